// Finds operations. The head is asked for the paths that match. It cannot search descriptions, so those are searched
// on the nodes that the catalog has open.

import { byName } from "./format.js";
import { containing } from "./globs.js";
import { isNodeName } from "./pulse.js";

/** @import { OperationSpec } from "../client/alknet.js" */
/** @import { Context } from "./workspace.js" */

/** Worse than any number of words that are in the path. */
const IN_DESCRIPTION = 1000;
const MAX_ASKED = 300;
/** Each word can be in any of a path's three segments, and the head takes 32 globs of 256 characters. */
const MAX_WORDS = 3;
const MAX_WORD_LENGTH = 18;
/** A fleet's nodes are mostly alike, so a few of them have most of its descriptions. */
const SAMPLE_NODES = 8;

/**
 * Asks the head for operations that may match.
 * @param {Context} context
 * @param {string} query
 * @param {AbortSignal} signal
 * @returns {Promise<{ operations: OperationSpec[], hasMore: boolean }>}
 */
export async function fetchCandidates({ peer, catalog }, query, signal) {
  /** @param {string[]} only */
  const list = async (only) =>
    only.length > 0 ? peer.call("/services/list", { only, limit: MAX_ASKED }, { signal }) : {};
  const words = query.split(/[\s/]+/).filter((word) => /^[\w.-]+$/.test(word));
  const chosen = words.slice(0, MAX_WORDS);
  const sample = ["head", ...(catalog.first ?? []).slice(0, SAMPLE_NODES).map(({ name }) => name)];
  const [named, matching] = await Promise.all([
    list(chosen.filter(isNodeName).map((name) => `/${name}/*`)),
    list(pathGlobs(chosen)),
    ...sample.map((name) => catalog.open(name)),
  ]);
  return { operations: [...(named.operations ?? []), ...(matching.operations ?? [])], hasMore: Boolean(matching.next) };
}

/**
 * Every way to spread words over the segments of a path. Those in one segment keep their order.
 * @param {string[]} words
 */
function pathGlobs(words) {
  let spreads = words.length > 0 ? [["*", "*", "*"]] : [];
  for (const word of words) {
    const glob = containing(word.slice(0, MAX_WORD_LENGTH)).slice(1);
    // Only the last segment can hold a dot.
    const places = word.includes(".") ? [2] : [0, 1, 2];
    spreads = spreads.flatMap((segments) => places.map((place) => segments.with(place, segments[place] + glob)));
  }
  return spreads.map((segments) => `/${segments.join("/")}`);
}

/**
 * The operations that have every word in their path or description, best first, and each once.
 * @param {OperationSpec[]} operations
 * @param {string} query
 */
export function bestMatches(operations, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [];
  for (const operation of new Map(operations.map((each) => [each.name, each])).values()) {
    const distance = words.reduce((sum, word) => sum + distanceOf(operation, word), 0);
    if (distance < Infinity) found.push({ operation, distance });
  }
  found.sort((a, b) => a.distance - b.distance || byName(a.operation.name, b.operation.name));
  return found.map(({ operation }) => operation);
}

/**
 * A whole segment of the path is best, then the start of one, then any part of it, and the description last.
 * @param {OperationSpec} operation
 * @param {string} word
 */
function distanceOf({ name, description = "" }, word) {
  const path = `${name.toLowerCase()}/`;
  if (!path.includes(word)) return description.toLowerCase().includes(word) ? IN_DESCRIPTION : Infinity;
  const start = word.startsWith("/") ? word : `/${word}`;
  if (path.includes(`${start}/`)) return 0;
  return path.includes(start) ? 1 : 2;
}
