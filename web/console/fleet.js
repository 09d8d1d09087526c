import { describeRules } from "./absence.js";
import { snippet } from "./copy.js";
import { el, emptyState, fill, setText, table } from "./dom.js";
import { count, duration, roundTrip } from "./format.js";
import { KeyedList } from "./keyed-list.js";

/** @import { NodeInfo } from "../client/alknet.js" */

const MAX_ROWS = 500;

/**
 * The first page: the nodes that the identity can see.
 * @param {import("./workspace.js").Context} context
 * @returns {import("./pages.js").Page}
 */
export function fleetPage({ catalog }) {
  const element = el("div", { class: "page fleet" });
  const summary = el("p", { class: "muted" });
  const listing = table(["Node", "Identity", "Transport", "Round trip", "Operations", "Connected for"], []);
  const rows = new KeyedList(listing.tBodies[0], nodeRow);
  const nodesView = el(
    "div",
    {},
    el("h1", {}, "Nodes"),
    summary,
    el("div", { class: "card listing scrolls" }, listing),
    el("p", { class: "hint" }, "Choose a node to see what it offers, or press ", el("kbd", {}, "/"), " to search."),
  );

  /** @param {NodeInfo[]} nodes */
  function showNodes(nodes) {
    const operations = nodes.reduce((sum, node) => sum + node.operations, 0);
    const cut = nodes.length > MAX_ROWS ? ` The first ${MAX_ROWS} are shown.` : "";
    setText(summary, `${count(nodes.length, "node")} connected, with ${count(operations, "operation")}.${cut}`);
    rows.show(nodes.slice(0, MAX_ROWS).map((node) => [node.name, node]));
    return nodesView;
  }

  function currentView() {
    if (catalog.nodes) {
      const nodes = [...catalog.nodes.values()].flatMap(({ info }) => info ?? []);
      return nodes.length > 0 ? showNodes(nodes) : noNodes(catalog.identity);
    }
    if (catalog.error) return emptyState("The nodes could not be listed", el("p", {}, catalog.error.message));
    return el("p", { class: "placeholder" }, "Loading…");
  }

  return {
    element,
    refresh() {
      const view = currentView();
      if (!view.isEqualNode(element.firstChild)) fill(element, view);
    },
  };
}

/** @param {string} name */
function nodeRow(name) {
  const [replicas, transport] = [el("span", { class: "tag" }), el("span", { class: "tag" })];
  const [identity, latency, operations, since] = [el("td"), el("td"), el("td"), el("td")];
  const link = el("td", {}, el("a", { class: "status", href: `#/${name}` }, name), replicas);
  return {
    element: el("tr", {}, link, identity, el("td", {}, transport), latency, operations, since),
    update(/** @type {NodeInfo} */ node) {
      replicas.hidden = !(node.replicas > 1);
      setText(replicas, count(node.replicas, "replica"));
      setText(identity, node.identity);
      setText(transport, node.transport);
      setText(latency, roundTrip(node));
      setText(operations, String(node.operations));
      setText(since, age(node.connected_at));
    },
  };
}

/** @param {string} since */
function age(since) {
  const ms = Date.now() - Date.parse(since);
  return ms >= 60_000 ? duration(ms) : "under a minute";
}

/** @param {import("./catalog.js").Rules} identity */
function noNodes(identity) {
  const seesEverything = identity.allow?.includes("/*") && identity.scopes.includes("*") && !identity.deny?.length;
  if (!seesEverything) {
    return emptyState(
      "No nodes that you can see",
      el("p", {}, describeRules(identity)),
      el("p", {}, "A node shows here once it offers something within those rules. Others may be connected."),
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
