import { absenceView, nodeAbsence } from "./absence.js";
import { describeNode } from "./claims.js";
import { el, fill, setText } from "./dom.js";
import { filesTab } from "./files/tab.js";
import { jobsTab } from "./jobs/tab.js";
import { KeyedList } from "./keyed-list.js";
import { operationsTab } from "./operations-tab.js";
import { Pages } from "./pages.js";
import { terminalTab } from "./terminal/tab.js";

/** @import { Address } from "./address.js" */
/** @import { Page } from "./pages.js" */
/** @import { Context } from "./workspace.js" */

/**
 * @typedef {object} Tab
 * @property {string} name Its segment in the address.
 * @property {string} label
 * @property {string[]} needs It is offered only if the identity may call each of these "/service/op" on the node.
 * @property {boolean} [keepsPlace] From another tab, its link leads back to the address that it had last.
 * @property {(context: Context, node: string, signal: AbortSignal) => Page} make
 */

/** A node opens on the first that it offers. @type {Tab[]} */
const TABS = [
  { name: "files", label: "Files", needs: ["/fs/list", "/fs/stat", "/fs/readFile"], keepsPlace: true, make: filesTab },
  {
    name: "terminal",
    label: "Terminal",
    needs: ["/bash/spawn", "/bash/jobs", "/bash/jobOutput", "/bash/write", "/bash/resize"],
    make: terminalTab,
  },
  { name: "jobs", label: "Jobs", needs: ["/bash/jobs", "/bash/jobOutput"], make: jobsTab },
  { name: "operations", label: "Operations", needs: [], make: operationsTab },
];

/**
 * The page of one node: how it is connected, and a tab for each way to work on it. Tabs are pages too, and live on.
 * @param {Context} context
 * @param {string} name
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function nodePage(context, name, signal) {
  const facts = el("p", { class: "muted node-facts" });
  const waiting = el("p", { class: "placeholder" });
  const bar = el("div", { class: "tabs", hidden: true, role: "navigation", "aria-label": `Tabs of ${name}` });
  const links = new KeyedList(bar, (tab) => tabLink(name, tab));
  const [absent, body] = [el("div"), el("div")];
  const tabs = new Pages(body, signal);
  /** The query that each tab had last, if it keeps its place. @type {Map<Tab, string>} */
  const places = new Map();
  let shownTab = "";
  let shownAbsence = "";
  /** The rules under which the head refused to tell of the node. Asking again would only fill its audit log. */
  let refusedUnder = {};

  /** @param {Address} address */
  function refresh(address) {
    const { catalog } = context;
    const node = catalog.nodes.get(name);
    setText(facts, describeNode(node?.info ?? catalog.absent.get(name)));
    setText(waiting, catalog.error ? `${name} could not be loaded: ${catalog.error.message}` : "Loading…");
    waiting.hidden = catalog.knows(name) || Boolean(tabs.current);
    if (!catalog.knows(name)) return;
    if (!node && address.tab === shownTab && tabs.current?.awaitsNode?.()) {
      absent.hidden = true;
      bar.hidden = body.hidden = false;
      return tabs.current.refresh(address);
    }
    absent.hidden = Boolean(node);
    bar.hidden = !node;
    // Work that was under way stays in sight when the node goes.
    body.hidden = !node && !tabs.current?.hasWork?.();
    if (!node) return void explainAbsence();

    refusedUnder = {};
    const paths = new Set(node.operations.map((operation) => operation.name));
    const offered = TABS.filter(({ needs }) => needs.every((operation) => paths.has(`/${name}${operation}`)));
    const chosen = offered.find((tab) => tab.name === address.tab) ?? offered[0];
    if (chosen.keepsPlace) places.set(chosen, String(address.query));
    links.show(offered.map((tab) => [tab.name, { ...tab, isCurrent: tab === chosen, place: places.get(tab) }]));
    shownTab = chosen.name;
    tabs.show(chosen.name, (life) => chosen.make(context, name, life), address);
  }

  async function explainAbsence() {
    const { identity } = context.catalog;
    if (identity === refusedUnder) return;
    const absence = await nodeAbsence(context, name);
    if (absence?.isForbidden) refusedUnder = identity;
    if (JSON.stringify(absence ?? "") === shownAbsence) return;
    shownAbsence = JSON.stringify(absence ?? "");
    fill(absent, absence && absenceView(absence));
  }

  const back = el("a", { class: "back", href: "#/" }, "‹ All nodes");
  return {
    element: el("div", { class: "page" }, back, el("h1", {}, name), facts, waiting, bar, absent, body),
    refresh,
    hasWork: () => tabs.hasWork(),
    run: (seen) => tabs.current?.run?.(seen),
  };
}

/**
 * @param {string} node
 * @param {string} tab
 */
function tabLink(node, tab) {
  const element = el("a");
  return {
    element,
    update(/** @type {{ label: string, isCurrent: boolean, place?: string }} */ { label, isCurrent, place }) {
      element.href = `#/${node}/${tab}${place && !isCurrent ? `?${place}` : ""}`;
      setText(element, label);
      element.ariaCurrent = isCurrent ? "page" : null;
    },
  };
}
