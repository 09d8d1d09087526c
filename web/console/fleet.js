import { describeRules } from "./absence.js";
import { asWord, filterNodes, labelsOf, systemOf } from "./claims.js";
import { snippet } from "./copy.js";
import { button, el, emptyState, fill, segmented, setText, table } from "./dom.js";
import { count, duration, roundTrip, timeAgo } from "./format.js";
import { KeyedList } from "./keyed-list.js";
import { Roster } from "./roster.js";

/** @import { NodeInfo } from "../client/alknet.js" */

const PAGE_ROWS = 50;
const MAX_VERSIONS = 4;

/**
 * The first page: the nodes that the identity can see, online and offline.
 * @param {import("./workspace.js").Context} context
 * @param {AbortSignal} signal
 * @returns {import("./pages.js").Page}
 */
export function fleetPage(context, signal) {
  const element = el("div", { class: "page fleet" });
  const summary = el("p", { class: "muted" });
  const trouble = el("p", { class: "banner", role: "alert" });
  const filter = el("input", {
    "aria-label": "Filter nodes",
    placeholder: "Filter by name, label or version",
    autocapitalize: "off",
    spellcheck: "false",
    input: () => turnTo(0),
    keydown: openFirstByKey,
  });
  const states = segmented("State", ["All", "Online", "Offline"], chooseState);
  const versions = el("div", { class: "versions", role: "group", "aria-label": "Versions" });
  const versionTags = new KeyedList(versions, (version) => versionTag(version, narrowTo));
  const listing = table(["Node", "Labels", "System", "Version", "Link", "State"], []);
  const rows = new KeyedList(listing.tBodies[0], (name) => nodeRow(name, narrowTo));
  const nothing = emptyState("No node matches", el("p", {}, "Every word must be in a node's name, labels or version."));
  const range = el("span", { role: "status" });
  const previous = button("‹ Previous", () => turnTo(offset - PAGE_ROWS), "quiet");
  const next = button("Next ›", () => turnTo(offset + PAGE_ROWS), "quiet");
  const pager = el("div", { class: "card-foot pager" }, range, previous, next);
  const controls = el("div", { class: "fleet-bar" }, el("div", { "data-icon": "search" }, filter), states, versions);
  const card = el("div", { class: "card listing", tabindex: "-1" }, listing, nothing, pager);
  const nodesView = el("div", {}, el("h1", {}, "Nodes"), summary, trouble, controls, card);
  let state = "All";
  let offset = 0;
  /** @type {string[]} */
  let shown = [];
  const roster = new Roster(
    context,
    { isLooking: () => element.isConnected, shown: () => shown, changed: draw },
    signal,
  );

  /** @param {string} choice */
  function chooseState(choice) {
    state = choice;
    turnTo(0);
    return true;
  }

  /** @param {string} claim */
  function narrowTo(claim) {
    const word = asWord(claim);
    if (!` ${filter.value} `.includes(` ${word} `)) filter.value = `${filter.value} ${word}`.trim();
    turnTo(0);
  }

  /** @param {number} row */
  function turnTo(row) {
    offset = row;
    draw();
    controls.scrollIntoView({ block: "nearest" });
  }

  /** @param {KeyboardEvent} event */
  function openFirstByKey({ key, isComposing }) {
    if (key === "Enter" && !isComposing && shown.length > 0) location.hash = `#/${shown[0]}`;
  }

  /** @param {NodeInfo[]} nodes */
  function showNodes(nodes) {
    const offline = nodes.filter((node) => node.offline).length;
    const tally = `${(nodes.length - offline).toLocaleString("en")} online, ${offline.toLocaleString("en")} offline`;
    setText(summary, roster.isComplete ? tally : `${tally}, and more are loading…`);
    setText(trouble, roster.error ? `This list may be out of date: ${roster.error.message}` : "");
    trouble.hidden = !roster.error || context.peer.state !== "connected";

    const inState = (/** @type {NodeInfo} */ node) =>
      state === "All" || (state === "Offline") === Boolean(node.offline);
    const found = filterNodes(nodes, filter.value).filter(inState);
    const lastOffset = Math.floor((found.length - 1) / PAGE_ROWS) * PAGE_ROWS;
    offset = Math.max(Math.min(offset, lastOffset), 0);
    const page = found.slice(offset, offset + PAGE_ROWS);
    shown = page.map(({ name }) => name);
    rows.show(page.map((node) => [node.name, node]));
    versionTags.show(commonVersions(found));
    listing.hidden = found.length === 0;
    nothing.hidden = found.length > 0;
    pager.hidden = found.length <= PAGE_ROWS;
    const [from, to] = [offset + 1, offset + page.length].map((number) => number.toLocaleString("en"));
    setText(range, `${from}–${to} of ${count(found.length, "node")}`);
    previous.ariaDisabled = offset === 0 ? "true" : null;
    next.ariaDisabled = offset >= lastOffset ? "true" : null;
    return nodesView;
  }

  function currentView() {
    if (roster.nodes.size > 0) return showNodes([...roster.nodes.values()]);
    if (roster.error) {
      const retry = el("p", {}, "The page tries again by itself.");
      return emptyState("The nodes could not be listed", el("p", {}, roster.error.message), retry);
    }
    return roster.isComplete ? noNodes(context.catalog.identity) : el("p", { class: "placeholder" }, "Loading…");
  }

  function draw() {
    const view = currentView();
    if (view !== element.firstChild && !view.isEqualNode(element.firstChild)) fill(element, view);
  }

  return {
    element,
    refresh() {
      roster.catchUp();
      draw();
    },
  };
}

/**
 * How far an upgrade has come. Where all have one version, the rows say enough.
 * @param {NodeInfo[]} nodes
 */
function commonVersions(nodes) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const { claims } of nodes) {
    if (claims?.version) counts.set(claims.version, (counts.get(claims.version) ?? 0) + 1);
  }
  return counts.size > 1 ? [...counts].sort((a, b) => b[1] - a[1]).slice(0, MAX_VERSIONS) : [];
}

/**
 * @param {string} version
 * @param {(claim: string) => void} narrowTo
 */
function versionTag(version, narrowTo) {
  const number = el("strong");
  const click = () => narrowTo(`version=${version}`);
  return {
    element: el("button", { type: "button", class: "tag", click }, el("span", {}, version), number),
    update: (/** @type {number} */ nodes) => setText(number, nodes.toLocaleString("en")),
  };
}

/**
 * @param {string} name
 * @param {(claim: string) => void} narrowTo
 */
function nodeRow(name, narrowTo) {
  const link = el("a", { class: "status", href: `#/${name}` }, el("span", {}, name));
  const [replicas, host, tags] = [
    el("span", { class: "tag" }),
    el("div", { class: "host" }),
    el("div", { class: "tags" }),
  ];
  const labels = new KeyedList(tags, (label) => ({
    element: button(label, () => narrowTo(label), "tag"),
    update() {},
  }));
  const [system, version, connection, state] = [el("td"), el("td"), el("td"), el("td")];
  const element = el(
    "tr",
    {},
    el("td", {}, link, replicas, host),
    el("td", {}, tags),
    system,
    version,
    connection,
    state,
  );
  return {
    element,
    update(/** @type {NodeInfo} */ node) {
      const { claims = {}, identity, offline } = node;
      element.classList.toggle("offline", Boolean(offline));
      replicas.hidden = !(node.replicas > 1);
      setText(replicas, count(node.replicas, "replica"));
      const details = [claims.host !== name && claims.host, identity !== name && `as ${identity}`];
      setText(host, details.filter(Boolean).join(" · "));
      labels.show(labelsOf(node).map((label) => [label, label]));
      setText(system, systemOf(node));
      setText(version, claims.version ?? "");
      version.title = claims.version ?? "";
      setText(connection, offline ? "" : `${node.transport} · ${roundTrip(node)}`);
      setText(state, stateOf(node));
    },
  };
}

/** @param {NodeInfo} node */
function stateOf({ offline, last_seen, connected_at = "" }) {
  if (offline) return last_seen ? `Offline, seen ${timeAgo(last_seen)}` : "Never connected";
  const ms = Date.now() - Date.parse(connected_at);
  return ms >= 60_000 ? `Online for ${duration(ms)}` : "Online";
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
