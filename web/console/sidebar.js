import { el, setText } from "./dom.js";
import { byName, count, roundTrip } from "./format.js";
import { KeyedList } from "./keyed-list.js";
import { latestOnly } from "./latest.js";
import { bestMatches, fetchCandidates } from "./search.js";

/** @import { NodeInfo, OperationSpec } from "../client/alknet.js" */
/** @import { Address } from "./address.js" */
/** @import { Catalog } from "./catalog.js" */

/** More rows than this would slow the page, and are better found by searching. */
const MAX_OPERATIONS = 200;
const MAX_MATCHES = 50;
/** The head is asked once the typing pauses. */
const PAUSE_MS = 120;

/**
 * The list of nodes and their operations, or of what matches a search.
 * @param {import("./workspace.js").Context} context
 * @param {() => void} runUnseen What Ctrl+Enter does to a page that the same key has opened.
 * @param {AbortSignal} signal
 */
export function sidebar(context, runUnseen, signal) {
  const { catalog } = context;
  const input = el("input", { type: "search", placeholder: "Search operations", "aria-label": "Search operations" });
  const [tree, matches, note] = [el("div"), el("div", { class: "matches" }), el("p", { class: "hint" })];
  const list = el("div", { class: "tree", tabindex: "-1" }, tree, note);
  const box = el("div", { class: "search" }, input, el("kbd", {}, "/"));
  const element = el("nav", { "aria-label": "Operations", keydown: onKey }, box, list);
  /** The nodes that the user has opened, folded or visited. @type {Map<string, boolean>} */
  const opened = new Map();
  const groups = new KeyedList(tree, (name) => nodeGroup(name, catalog, setOpen));
  const matchLinks = new KeyedList(matches, (path) => operationLink(path, 1));
  const nextSearch = latestOnly(signal);
  /** The head's last answer. @type {{ operations: OperationSpec[], hasMore?: boolean, error?: Error }} */
  let candidates = { operations: [] };
  /** Set until the head has answered about what is typed. @type {Promise<void> | undefined} */
  let searching;
  let searchedUnder = catalog.identity;
  let currentPath = "";

  function refresh() {
    if (!catalog.first) return;
    if (searchedUnder !== catalog.identity) return search();
    const query = input.value.trim();
    const shown = query ? matches : tree;
    if (list.firstChild !== shown) list.firstChild?.replaceWith(shown);
    setText(note, query ? showMatches(query) : showTree(catalog.first));
    for (const link of list.querySelectorAll("a")) link.ariaCurrent = link.hash === `#${currentPath}` ? "page" : null;
  }

  function search() {
    const [query, attempt] = [input.value.trim(), nextSearch()];
    const ask = async () => {
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
      if (attempt.aborted) return;
      const answer = await fetchCandidates(context, query, attempt).catch((error) => ({ operations: [], error }));
      if (attempt.aborted) return;
      candidates = answer;
      searching = undefined;
      refresh();
    };
    searchedUnder = catalog.identity;
    searching = query ? ask() : undefined;
    refresh();
  }

  /** @param {string} query */
  function showMatches(query) {
    // What the catalog has of a node is fresher.
    const others = candidates.operations.filter(({ name }) => !catalog.knows(name.split("/")[1]));
    const found = bestMatches([...others, ...[...catalog.nodes.values()].flatMap((node) => node.operations)], query);
    matchLinks.show(found.slice(0, MAX_MATCHES).map((operation) => [operation.name, operation]));
    if (searching) return found.length === 0 ? "Searching…" : "";
    if (candidates.error) return `The search failed: ${candidates.error.message}`;
    if (found.length === 0) return `Nothing matches “${query}”.`;
    return found.length > MAX_MATCHES || candidates.hasMore ? "There are more: add a word." : "";
  }

  /** @param {NodeInfo[]} first */
  function showTree(first) {
    // A lone worker is shown open, and stays so when others join.
    if (first.length === 1 && !opened.has(first[0].name)) remember(first[0].name, true);
    const visited = [...catalog.nodes.values()].flatMap(({ name, info }) => (info && opened.has(name) ? info : []));
    const infos = new Map([...first, ...visited].map((info) => [info.name, info]));
    // A part of the fleet keeps the head's order. Sorted by number, it would seem to have gaps.
    const names = [...[...infos.keys()].sort(catalog.moreAfter ? undefined : byName), "head"];
    groups.show(names.map((name) => [name, { info: infos.get(name), isOpen: opened.get(name) ?? false }]));
    return catalog.moreAfter ? "There are more nodes: search to find them." : "";
  }

  /**
   * @param {string} name
   * @param {boolean} isOpen
   */
  function remember(name, isOpen) {
    opened.set(name, isOpen);
    if (isOpen) void catalog.open(name);
  }

  /**
   * @param {string} name
   * @param {boolean} isOpen
   */
  function setOpen(name, isOpen) {
    remember(name, isOpen);
    refresh();
  }

  function openFirstMatch() {
    const first = matches.querySelector("a");
    if (first?.isConnected) location.hash = first.hash;
    return Boolean(first?.isConnected);
  }

  /** Enter may come before the head's answer, and is then meant for the best match in that. @param {KeyboardEvent} event */
  async function enter(event) {
    if (!searching) return void openFirstMatch();
    event.stopPropagation();
    const query = input.value;
    while (searching !== undefined && !signal.aborted) await searching;
    if (query === input.value && openFirstMatch() && (event.ctrlKey || event.metaKey)) runUnseen();
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    if (event.key === "Enter" && event.target === input) void enter(event);
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    const stops = /** @type {HTMLElement[]} */ ([input, ...list.querySelectorAll("summary, a")]);
    stops[stops.indexOf(/** @type {HTMLElement} */ (event.target)) + (event.key === "ArrowDown" ? 1 : -1)]?.focus();
  }

  input.addEventListener("input", search);
  return {
    element,
    input,
    refresh,
    /** @param {Address} address */
    reveal({ path, node, isOperation }) {
      currentPath = path;
      if (node && isOperation) remember(node, true);
      refresh();
      list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
    },
  };
}

/**
 * A folded group holds no links, and its operations are not fetched.
 * @param {string} name
 * @param {Catalog} catalog
 * @param {(name: string, isOpen: boolean) => void} setOpen
 */
function nodeGroup(name, catalog, setOpen) {
  const [state, body, note] = [el("span", { class: "link-state" }), el("div"), el("p", { class: "hint" })];
  const links = new KeyedList(body, (path) => operationLink(path, 2));
  const click = (/** @type {Event} */ event) => {
    event.preventDefault();
    setOpen(name, !element.open);
  };
  const element = el("details", {}, el("summary", { click }, el("span", { class: "name" }, name), state), body, note);
  return {
    element,
    update(/** @type {{ info?: NodeInfo, isOpen: boolean }} */ { info, isOpen }) {
      const operations = catalog.nodes.get(name)?.operations ?? [];
      element.open = isOpen && catalog.knows(name);
      setText(state, info ? `${info.transport} · ${roundTrip(info)}` : "");
      links.show(operations.slice(0, element.open ? MAX_OPERATIONS : 0).map((each) => [each.name, each]));
      const leftOut = operations.length - MAX_OPERATIONS;
      const rest = leftOut > 0 ? `${count(leftOut, "more operation")}: search to find them.` : "";
      setText(note, operations.length === 0 ? "Nothing here that you may call." : rest);
    },
  };
}

/**
 * @param {string} path
 * @param {1 | 2} firstSegment 1 shows the node's name too.
 */
function operationLink(path, firstSegment) {
  const segments = path.split("/").slice(firstSegment);
  const operation = segments.pop();
  const tag = el("span", { class: "tag" }, "stream");
  const name = el("span", { class: "name" }, el("span", { class: "muted" }, `${segments.join("/")}/`), operation);
  const element = el("a", { href: `#${path}`, "aria-label": path }, name, tag);
  return {
    element,
    update(/** @type {OperationSpec} */ { op_type, description }) {
      element.title = description?.slice(0, 300) ?? "";
      tag.hidden = !["subscription", "pub", "duplex"].includes(op_type ?? "");
    },
  };
}
