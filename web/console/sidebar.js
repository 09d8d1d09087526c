import { el, setText } from "./dom.js";
import { count, roundTrip } from "./format.js";
import { KeyedList } from "./keyed-list.js";
import { search } from "./search.js";

/** @import { OperationSpec } from "../client/alknet.js" */
/** @import { Address } from "./address.js" */
/** @import { Catalog, CatalogNode } from "./catalog.js" */

/** More rows than this would slow the page, and are better found by searching. */
const MAX_NODES = 200;
const MAX_OPERATIONS = 200;
const MAX_MATCHES = 50;

/**
 * The list of nodes and their operations, or of what matches a search.
 * @param {Catalog} catalog
 */
export function sidebar(catalog) {
  const input = el("input", { type: "search", placeholder: "Search operations", "aria-label": "Search operations" });
  const [tree, matches, note] = [el("div"), el("div", { class: "matches" }), el("p", { class: "hint" })];
  const list = el("div", { class: "tree", tabindex: "-1" }, tree, note);
  const box = el("div", { class: "search" }, input, el("kbd", {}, "/"));
  const element = el("nav", { "aria-label": "Operations", keydown: moveByKey }, box, list);
  /** The nodes that the user has opened, folded or visited. @type {Map<string, boolean>} */
  const opened = new Map();
  const groups = new KeyedList(tree, (name) => nodeGroup(name, opened, refresh));
  const matchLinks = new KeyedList(matches, (path) => operationLink(path, 1));
  let currentPath = "";

  function refresh() {
    if (!catalog.nodes) return;
    const nodes = [...catalog.nodes.values()];
    const query = input.value.trim();
    const shown = query ? matches : tree;
    if (list.firstChild !== shown) list.firstChild?.replaceWith(shown);
    setText(note, query ? showMatches(nodes, query) : showTree(nodes));
    for (const link of list.querySelectorAll("a")) link.ariaCurrent = link.hash === `#${currentPath}` ? "page" : null;
  }

  /**
   * @param {CatalogNode[]} nodes
   * @param {string} query
   */
  function showMatches(nodes, query) {
    const found = search(nodes, query);
    matchLinks.show(found.slice(0, MAX_MATCHES).map((operation) => [operation.name, operation]));
    if (found.length === 0) return `Nothing matches “${query}”.`;
    return found.length > MAX_MATCHES ? `${count(found.length - MAX_MATCHES, "more operation")}: add a word.` : "";
  }

  /** @param {CatalogNode[]} nodes The head is the last. */
  function showTree(nodes) {
    // A lone worker is shown open, and stays so when others join.
    if (nodes.length === 2 && !opened.has(nodes[0].name)) opened.set(nodes[0].name, true);
    const listed = nodes.filter(({ name }, index) => index < MAX_NODES || opened.has(name) || name === "head");
    groups.show(listed.map((node) => [node.name, node]));
    return leftOut(nodes.length - listed.length, "more node");
  }

  /** @param {KeyboardEvent} event */
  function moveByKey(event) {
    const first = matches.querySelector("a");
    if (event.key === "Enter" && event.target === input && first?.isConnected) location.hash = first.hash;
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    const stops = /** @type {HTMLElement[]} */ ([input, ...list.querySelectorAll("summary, a")]);
    stops[stops.indexOf(/** @type {HTMLElement} */ (event.target)) + (event.key === "ArrowDown" ? 1 : -1)]?.focus();
  }

  input.addEventListener("input", refresh);
  return {
    element,
    input,
    refresh,
    /** @param {Address} address */
    reveal({ path, node, isOperation }) {
      currentPath = path;
      if (node && isOperation) opened.set(node, true);
      refresh();
      list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
    },
  };
}

/**
 * A folded group holds no links, so that many nodes cost little.
 * @param {string} name
 * @param {Map<string, boolean>} opened
 * @param {() => void} refresh
 */
function nodeGroup(name, opened, refresh) {
  const [state, body, note] = [el("span", { class: "link-state" }), el("div"), el("p", { class: "hint" })];
  const links = new KeyedList(body, (path) => operationLink(path, 2));
  const click = (/** @type {Event} */ event) => {
    event.preventDefault();
    opened.set(name, !element.open);
    refresh();
  };
  const element = el("details", {}, el("summary", { click }, el("span", { class: "name" }, name), state), body, note);
  return {
    element,
    update(/** @type {CatalogNode} */ { info, operations }) {
      element.open = opened.get(name) ?? false;
      setText(state, info ? `${info.transport} · ${roundTrip(info)}` : "");
      links.show(operations.slice(0, element.open ? MAX_OPERATIONS : 0).map((each) => [each.name, each]));
      const rest = leftOut(operations.length - MAX_OPERATIONS, "more operation");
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

/**
 * @param {number} number
 * @param {string} noun
 */
function leftOut(number, noun) {
  return number > 0 ? `${count(number, noun)}: search to find them.` : "";
}
