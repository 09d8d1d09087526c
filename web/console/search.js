/** @import { OperationSpec } from "../client/alknet.js" */
/** @import { CatalogNode } from "./catalog.js" */

/** @typedef {{ operation: OperationSpec, path: string, description: string }} Entry In lower case. */

/** Worse than any number of words that are in the path. */
const IN_DESCRIPTION = 1000;

/** Each node's entries, made once for each list of its operations. @type {WeakMap<OperationSpec[], Entry[]>} */
const indexes = new WeakMap();

/**
 * The operations that have every word in their path or description, best first.
 * @param {Iterable<CatalogNode>} nodes
 * @param {string} query
 */
export function search(nodes, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [];
  for (const { operations } of nodes) {
    for (const entry of indexOf(operations)) {
      const distance = words.reduce((sum, word) => sum + distanceOf(entry, word), 0);
      if (distance < Infinity) found.push({ operation: entry.operation, distance });
    }
  }
  return found.sort((a, b) => a.distance - b.distance).map(({ operation }) => operation);
}

/** @param {OperationSpec[]} operations */
function indexOf(operations) {
  const entries =
    indexes.get(operations) ??
    operations.map((operation) => ({
      operation,
      path: `${operation.name.toLowerCase()}/`,
      description: operation.description?.toLowerCase() ?? "",
    }));
  indexes.set(operations, entries);
  return entries;
}

/**
 * A whole segment of the path is best, then the start of one, then any part of it, and the description last.
 * @param {Entry} entry
 * @param {string} word
 */
function distanceOf({ path, description }, word) {
  if (!path.includes(word)) return description.includes(word) ? IN_DESCRIPTION : Infinity;
  const start = word.startsWith("/") ? word : `/${word}`;
  if (path.includes(`${start}/`)) return 0;
  return path.includes(start) ? 1 : 2;
}
