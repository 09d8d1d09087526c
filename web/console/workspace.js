// The signed-in console: it puts the parts together, follows the address, and owns the keys that work everywhere.

import { Activity } from "./activity.js";
import { currentAddress } from "./address.js";
import { ask } from "./ask.js";
import { Catalog } from "./catalog.js";
import { connectionState } from "./connection-state.js";
import { button, byId, el, fill } from "./dom.js";
import { fleetPage } from "./fleet.js";
import { nodePage } from "./node.js";
import { operationPage } from "./operation.js";
import { Pages } from "./pages.js";
import { sidebar } from "./sidebar.js";
import { tabWorkerSwitch } from "./tab-worker.js";

/** @import { Identity, Peer } from "../client/alknet.js" */

/**
 * @typedef {object} Session
 * @property {Peer} peer
 * @property {Identity} identity
 * @property {() => Promise<Peer>} dial Another connection with the same token.
 * @property {AbortSignal} signal Fires at sign-out.
 * @property {() => void} signOut
 */

/** @typedef {{ peer: Peer, catalog: Catalog, activity: Activity }} Context What every page is given. */

/**
 * @typedef {object} Workspace
 * @property {() => boolean} hasWork
 * @property {(title: string, action: string) => Promise<boolean>} mayEnd Asks the user, if anything would be lost.
 */

/**
 * @param {Session} session
 * @returns {Workspace}
 */
export function showWorkspace(session) {
  const { peer, identity, signal } = session;
  const catalog = new Catalog(peer, identity, signal);
  const activity = new Activity();
  const main = el("main", { tabindex: "-1" });
  const pages = new Pages(main, signal);
  const context = { peer, catalog, activity };
  const navigation = sidebar(context, runUnseen, signal);
  const workspace = el("div", { class: "workspace" }, navigation.element, main);
  const who = el("span", { class: "who" }, identity.id);
  const { status, banner } = connectionState(peer, workspace, signal);
  /** @type {string | undefined} */
  let shownHash;

  /**
   * A key may be pressed before "hashchange" fires, so keys call this too.
   * @returns {boolean} Whether the address had changed.
   */
  function followAddress() {
    if (location.hash === shownHash) return false;
    shownHash = location.hash;
    const address = currentAddress();
    const before = pages.current;
    document.title = address.node ? `${address.path} · alknet` : "alknet";
    workspace.classList.toggle("has-page", Boolean(address.node));
    showPage(pages, context, address);
    activity.draw();
    navigation.reveal(address);
    if (before && before !== pages.current) main.focus({ preventScroll: true });
    return true;
  }

  function runUnseen() {
    followAddress();
    pages.current?.run?.(false);
  }

  function refresh() {
    if (!followAddress()) showPage(pages, context, currentAddress());
    navigation.refresh();
    who.title = `Scopes: ${catalog.identity.scopes?.join(", ") || "none"}`;
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    const target = /** @type {Element} */ (event.target);
    const withCommandKey = event.ctrlKey || event.metaKey;
    if (document.querySelector("dialog")) return;
    if (event.key === "Enter" && withCommandKey) {
      event.preventDefault();
      const openedByThisKey = followAddress();
      if (!event.repeat) pages.current?.run?.(!openedByThisKey);
    } else if (event.key === "/" && !withCommandKey && !target.matches("input, textarea, select")) {
      event.preventDefault();
      // A phone shows the search on the first page only.
      if (navigation.input.offsetParent === null) location.hash = "#/";
      followAddress();
      navigation.input.focus();
      navigation.input.select();
    }
  }

  /** @type {Workspace["mayEnd"]} */
  async function mayEnd(title, action) {
    const text = "Calls that are running are stopped. Unsaved edits and input that was not sent are lost.";
    return !pages.hasWork() || ask({ title, text, action }, signal);
  }

  async function signOut() {
    if (await mayEnd("Sign out?", "Sign out")) session.signOut();
  }

  addEventListener("hashchange", followAddress, { signal });
  // Before the key does anything, so that afterwards a new address is known to be this key's doing.
  addEventListener("keydown", followAddress, { signal, capture: true });
  addEventListener("keydown", onKey, { signal });
  addEventListener("beforeunload", (event) => pages.hasWork() && event.preventDefault(), { signal });
  catalog.addEventListener("change", refresh, { signal });
  fill(byId("session"), status, tabWorkerSwitch(session), who, button("Sign out", signOut, "quiet"));
  fill(byId("app"), banner, workspace, activity.element);
  refresh();
  return { hasWork: () => pages.hasWork(), mayEnd };
}

/**
 * @param {Pages} pages
 * @param {Context} context
 * @param {import("./address.js").Address} address
 */
function showPage(pages, context, address) {
  const { path, node, isOperation } = address;
  if (node) void context.catalog.open(node);
  if (!node) pages.show("/", (signal) => fleetPage(context, signal), address);
  else if (isOperation) pages.show(path, (signal) => operationPage(context, path, signal), address);
  else pages.show(`/${node}`, (signal) => nodePage(context, node, signal), address);
}
