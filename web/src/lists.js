// Fetches the head's lists of operations and nodes, a page at a time.

import { CallError } from "./error.js";

const PAGE_SIZE = 1000;

/**
 * @param {(query: object) => Promise<any>} fetchPage
 * @param {"operations" | "nodes"} kind
 * @param {string[]} globs
 * @returns {Promise<any[]>}
 */
export async function listAll(fetchPage, kind, globs) {
  const entries = [];
  let after;
  do {
    /** @type {any} */
    const page = await fetchPage({ only: globs.length > 0 ? globs : undefined, limit: PAGE_SIZE, after });
    for (const entry of page[kind] ?? []) entries.push(entry);
    after = page.next;
  } while (after);
  if (globs.length === 0) return entries;
  // An older head ignores the globs, and answers everything.
  const patterns = globs.map(kind === "nodes" ? namePattern : pathPattern);
  return entries.filter(({ name }) => patterns.some((pattern) => pattern.test(name)));
}

/**
 * @param {(query: object) => Promise<any>} fetchPage
 * @param {import("./types.js").NodeQuery} query
 * @returns {Promise<import("./types.js").NodeInfo[]>}
 */
export async function selectNodes(fetchPage, { names = [], claims, offline }) {
  async function fetchSelected(/** @type {object} */ query) {
    const page = await fetchPage({ ...query, claims, offline });
    if (offline && !page.with_offline) throw new CallError("NOT_FOUND", "listing offline nodes needs a newer head");
    return page;
  }
  const nodes = await listAll(fetchSelected, "nodes", names);
  // An older head ignores the claims too.
  const wanted = Object.entries(claims ?? {});
  return nodes.filter((node) => wanted.every(([name, value]) => node.claims?.[name] === value));
}

/** @param {string} glob */
function namePattern(glob) {
  return new RegExp(`^${translate(glob)}$`);
}

/** A final star covers all the rest of a path. @param {string} glob */
function pathPattern(glob) {
  const path = glob.startsWith("/") ? glob : `/${glob}`;
  return new RegExp(`^${translate(path)}${path.endsWith("/*") ? ".*" : ""}$`);
}

/** Spells a glob as a regular expression. @param {string} glob */
function translate(glob) {
  let depth = 0;
  return glob.replace(/\\.|\[[^\]]*\]|\W/g, (token) => {
    if (token === "*") return "[^/]*";
    if (token === "?") return "[^/]";
    if (token.startsWith("[!")) return `[^/${token.slice(2)}`;
    if (token.length > 2) return token;
    if (token === "{") {
      depth++;
      return "(?:";
    }
    if (token === "," && depth > 0) return "|";
    if (token === "}" && depth > 0) {
      depth--;
      return ")";
    }
    return token.slice(-1).replace(/\W/, "\\$&");
  });
}
