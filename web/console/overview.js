import { el, emptyState, fill, fillKeepingFocus, snippet, table } from "./dom.js";
import { count, duration, roundTrip } from "./format.js";

/** @import { Identity, NodeInfo } from "../client/alknet.js" */

const MAX_ROWS = 500;

/**
 * The page that shows when no operation is chosen.
 * @param {import("./catalog.js").Catalog} catalog
 * @param {Identity & { allow?: string[] }} identity
 * @param {AbortSignal} signal
 */
export function overview(catalog, identity, signal) {
  const view = el("div", { class: "page overview" });
  const none = noNodes(identity);
  const draw = () => {
    const nodes = catalog.nodes?.flatMap(({ name, info }) => (info && name !== "head" ? [info] : []));
    if (nodes?.length) fillKeepingFocus(view, nodesView(nodes));
    else if (nodes) view.contains(none) || fill(view, none);
    else if (catalog.error) fill(view, emptyState("The nodes could not be listed", el("p", {}, catalog.error.message)));
  };
  catalog.addEventListener("change", draw, { signal });
  draw();
  return view;
}

/** @param {NodeInfo[]} nodes */
function nodesView(nodes) {
  const operations = nodes.reduce((sum, node) => sum + node.operations, 0);
  const columns = ["Node", "Identity", "Transport", "Round trip", "Operations", "Connected for"];
  const rows = nodes
    .slice(0, MAX_ROWS)
    .map((node) => [
      [
        el("a", { class: "status", href: `#/${node.name}` }, node.name),
        node.replicas > 1 && el("span", { class: "tag" }, count(node.replicas, "replica")),
      ],
      node.identity,
      el("span", { class: "tag" }, node.transport),
      roundTrip(node),
      String(node.operations),
      age(node.connected_at),
    ]);
  return [
    el("h1", {}, "Nodes"),
    el("p", { class: "muted" }, `${count(nodes.length, "node")} connected, with ${count(operations, "operation")}.`),
    el("div", { class: "card listing scrolls" }, table(columns, rows)),
    nodes.length > MAX_ROWS && el("p", { class: "hint" }, `The first ${MAX_ROWS} are shown.`),
    el("p", { class: "hint" }, "Choose a node to see what it offers, or press ", el("kbd", {}, "/"), " to search."),
  ];
}

/** @param {string} since */
function age(since) {
  const ms = Date.now() - Date.parse(since);
  return ms >= 60_000 ? duration(ms) : "under a minute";
}

/** @param {Identity & { allow?: string[] }} identity */
function noNodes({ id, allow = [] }) {
  if (!allow.includes("/*")) {
    return emptyState(
      "No nodes that you can see",
      el("p", {}, `${id} may call ${allow.join(", ") || "nothing"}. A node that matches shows here once it connects.`),
    );
  }
  return emptyState(
    "No nodes are connected yet",
    el("p", {}, "A worker dials out to this head, so it needs no open port. It shows here the moment it joins."),
    el(
      "ol",
      { class: "steps" },
      el("li", {}, "On the head's machine, make an invitation:", snippet("alknet-head invite dev1 --role worker")),
      el(
        "li",
        {},
        "On the machine to reach, use the URL that it prints:",
        snippet("alknet-worker --head URL --root ."),
      ),
    ),
    el("p", {}, "Or switch on “Serve this tab” above, and this page becomes your first node."),
  );
}
