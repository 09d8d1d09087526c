import { el, fillKeepingFocus } from "./dom.js";
import { count, roundTrip } from "./format.js";

/** @import { Catalog, CatalogNode } from "./catalog.js" */

/** More rows than this would slow the page, and are better found by searching. */
const MAX_NODES = 200;
const MAX_OPERATIONS = 200;

/**
 * The searchable list of nodes and their operations.
 * @param {Catalog} catalog
 * @param {AbortSignal} signal
 */
export function sidebar(catalog, signal) {
  const search = el("input", { type: "search", placeholder: "Search operations", "aria-label": "Search operations" });
  const list = el("div", { class: "tree" });
  const nav = el(
    "nav",
    { "aria-label": "Operations" },
    el("div", { class: "search" }, search, el("kbd", {}, "/")),
    list,
  );
  /** The nodes that the user has opened, folded or visited. @type {Map<string, boolean>} */
  const opened = new Map();
  let drawn = "";

  function update() {
    if (!catalog.nodes) return;
    const nodes = matching(catalog.nodes, search.value);
    // Most refreshes change a round-trip time and nothing else. Drawing again would disturb the pointer and focus.
    const content = JSON.stringify([search.value, nodes.map(({ name, operations }) => [name, operations])]);
    if (content !== drawn) draw(nodes);
    drawn = content;
    for (const [index, element] of list.querySelectorAll(".link-state").entries()) {
      const { info } = nodes[index];
      element.textContent = info && info.name !== "head" ? `${info.transport} · ${roundTrip(info)}` : "";
    }
    for (const link of list.querySelectorAll("a")) link.ariaCurrent = link.hash === location.hash ? "page" : null;
  }

  /** @param {CatalogNode[]} nodes */
  function draw(nodes) {
    const searching = search.value.trim() !== "";
    const workers = nodes.filter(({ name }) => name !== "head");
    const only = workers.length === 1 ? workers[0].name : undefined;
    const isOpen = (/** @type {string} */ name) => searching || (opened.get(name) ?? name === only);
    fillKeepingFocus(
      list,
      nodes.slice(0, MAX_NODES).map((node) => nodeGroup(node, isOpen(node.name), opened)),
      leftOut(nodes.length - MAX_NODES, "more node"),
      nodes.length === 0 &&
        el("p", { class: "hint" }, searching ? `Nothing matches “${search.value.trim()}”.` : "Nothing to call yet."),
    );
  }

  function revealAddress() {
    const [, node, service] = location.hash.split("/");
    if (service) opened.set(node, true);
    drawn = "";
    update();
    list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }

  search.addEventListener("input", update);
  catalog.addEventListener("change", update, { signal });
  addEventListener("hashchange", revealAddress, { signal });
  nav.addEventListener("keydown", (event) => moveByKey(event, search, list));
  addEventListener(
    "keydown",
    (event) => {
      if (event.key !== "/" || /** @type {Element} */ (event.target).matches("input, textarea, select")) return;
      event.preventDefault();
      search.focus();
      search.select();
    },
    { signal },
  );
  revealAddress();
  return nav;
}

/**
 * Every word must be in an operation's path or description. Paths that hold them all come first.
 * @param {CatalogNode[]} nodes
 * @param {string} query
 */
function matching(nodes, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return nodes;
  const matches = (/** @type {string} */ text) => words.every((word) => text.toLowerCase().includes(word));
  return nodes
    .map((node) => ({
      ...node,
      operations: node.operations
        .filter(({ name, description }) => matches(`${name} ${description ?? ""}`))
        .sort((a, b) => Number(matches(b.name)) - Number(matches(a.name))),
    }))
    .filter(({ operations }) => operations.length > 0);
}

/**
 * @param {CatalogNode} node
 * @param {boolean} open
 * @param {Map<string, boolean>} opened
 */
function nodeGroup({ name, operations }, open, opened) {
  const links = operations.slice(0, MAX_OPERATIONS).map(({ name: path, op_type, description }) => {
    const [, , service, operation] = path.split("/");
    return el(
      "a",
      { href: `#${path}`, title: description?.slice(0, 300), "aria-label": path },
      el("span", { class: "name" }, el("span", { class: "muted" }, `${service}/`), operation),
      op_type === "subscription" && el("span", { class: "tag" }, "stream"),
    );
  });
  const click = () => opened.set(name, !group.open);
  const group = el(
    "details",
    { open },
    el("summary", { click }, el("span", { class: "name" }, name), el("span", { class: "link-state" })),
    links,
    leftOut(operations.length - MAX_OPERATIONS, "more operation"),
    links.length === 0 && el("p", { class: "hint" }, "Nothing here that you may call."),
  );
  return group;
}

/**
 * @param {number} number
 * @param {string} noun
 */
function leftOut(number, noun) {
  return number > 0 && el("p", { class: "hint" }, `${count(number, noun)}: search to find them.`);
}

/**
 * @param {KeyboardEvent} event
 * @param {HTMLElement} search
 * @param {HTMLElement} list
 */
function moveByKey(event, search, list) {
  if (event.key === "Enter" && event.target === search) list.querySelector("a")?.click();
  if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
  event.preventDefault();
  const stops = /** @type {HTMLElement[]} */ ([search, ...list.querySelectorAll("summary, [open] > a")]);
  stops[stops.indexOf(/** @type {HTMLElement} */ (event.target)) + (event.key === "ArrowDown" ? 1 : -1)]?.focus();
}
