// The signed-in page: it puts the views together and follows the address, #/node or #/node/service/op.

import { Catalog } from "./catalog.js";
import { button, byId, el, fill } from "./dom.js";
import { nodeView } from "./node.js";
import { operationView } from "./operation.js";
import { overview } from "./overview.js";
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

/** @param {Session} session */
export function showWorkspace(session) {
  const { peer, identity, signal } = session;
  const catalog = new Catalog(peer, signal);
  const status = el("span", { class: "status", role: "status" });
  const banner = el(
    "p",
    { class: "banner", role: "alert" },
    el("strong", {}, "Disconnected from the head."),
    " Reconnecting by itself. What you see may be out of date.",
  );
  const main = el("main", { tabindex: "-1" });
  const navigation = sidebar(catalog, signal);
  const workspace = el("div", { class: "workspace" }, navigation, main);

  const showState = () => {
    const connected = peer.state === "connected";
    status.textContent = connected ? "Connected" : "Reconnecting";
    status.classList.toggle("down", !connected);
    workspace.classList.toggle("stale", !connected);
    banner.hidden = connected;
  };
  peer.addEventListener("statechange", showState, { signal });
  showState();

  let view = new AbortController();
  const showAddress = () => {
    view.abort();
    view = new AbortController();
    const [, path, node, operation] = /^#(\/([\w-]+)(\/[\w-]+\/[\w.-]+)?)$/.exec(location.hash) ?? [];
    document.title = path ? `${path} · alknet` : "alknet";
    workspace.classList.toggle("has-page", Boolean(path));
    if (operation) fill(main, operationView(peer, catalog, path, view.signal));
    else fill(main, node ? nodeView(catalog, node, view.signal) : overview(catalog, identity, view.signal));
    workspace.scrollTop = 0;
    main.scrollTop = 0;
  };
  addEventListener("hashchange", showAddress, { signal });
  addEventListener("hashchange", () => main.focus({ preventScroll: true }), { signal });
  signal.addEventListener("abort", () => view.abort());
  showAddress();

  fill(
    byId("session"),
    status,
    tabWorkerSwitch(session),
    el("span", { class: "who", title: `Scopes: ${identity.scopes?.join(", ") || "none"}` }, identity.id),
    button("Sign out", () => session.signOut(), "quiet"),
  );
  fill(byId("app"), banner, workspace);
}
