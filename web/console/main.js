// The console is an ordinary client: it can do what its token's identity can, and no more.

import { connect } from "../client/alknet.js";
import { diagnose } from "./connection-state.js";
import { byId, el, fill } from "./dom.js";
import { keepLargeNumbers } from "./format.js";
import { servedByCli } from "./served.js";
import { needsLinkView, signInView, waitingView } from "./sign-in.js";
import { clearToasts } from "./toasts.js";
import { showWorkspace } from "./workspace.js";

/** @import { CallError } from "../client/alknet.js" */

// A head's token lasts as long as the tab does. A link's secret is worthless once `alknet console` has ended, so it may be
// kept where further tabs find it. Unlike a cookie, neither store is shared with other ports.
const TOKEN_AREA = servedByCli ? "localStorage" : "sessionStorage";
const TOKEN_KEY = "alknet.token";
const THEME_KEY = "alknet.theme";
const RETRY_MS = 2000;

// The connection is as private as the page itself was, so plain ws needs no further consent.
const headUrl = new URL("alknet?plaintext=allow", location.href.replace(/^http/, "ws"));
// A whole window can arrive at once, and parsing the default one would hold up the page.
// `alknet console` may have to wait for a silent head before it tries the next, or for a key to be touched.
const limits = { window: 64 << 10, ...(servedByCli && { handshakeTimeoutMs: 60_000 }) };
let session = new AbortController();
/** @type {import("./workspace.js").Workspace | undefined} */
let workspace;

/**
 * @param {string} token
 * @param {HTMLElement} [meanwhile] What to show until the head has answered.
 */
async function signIn(token, meanwhile = el("p", { class: "empty", role: "status" }, "Connecting…")) {
  const { signal } = newSession();
  if (!meanwhile.isConnected) fill(byId("app"), meanwhile);
  // The link is gone from the address bar, so a reload must find its secret even while the head is down.
  if (servedByCli && !store(TOKEN_AREA, TOKEN_KEY)) store(TOKEN_AREA, TOKEN_KEY, token);
  const dial = () => connect(headUrl, { token, signal, limits, reviver: keepLargeNumbers });
  try {
    const peer = await dial();
    signal.addEventListener("abort", () => void peer.close());
    const identity = await peer.whoAmI();
    store(TOKEN_AREA, TOKEN_KEY, token);
    // A further connection must not go on dialling once the first has given up.
    const dialAnother = async () => {
      const another = await dial();
      void peer.done.then(() => another.close());
      return another;
    };
    workspace = showWorkspace({ peer, identity, dial: dialAnother, signal, signOut: () => signOut(token) });
    const error = await peer.done;
    // What the user has typed stays in sight, under a banner that says why the session is over.
    if (error && !workspace?.hasWork()) throw error;
  } catch (thrown) {
    const error = /** @type {CallError} */ (thrown);
    if (signal.aborted) return;
    if (servedByCli && error.code === "UNAVAILABLE") await tryAgain(token, error, signal);
    else signOut(token, error);
  }
}

/**
 * @param {string} token
 * @param {CallError} error
 * @param {AbortSignal} signal
 */
async function tryAgain(token, error, signal) {
  const { advice, final } = await diagnose(error);
  if (signal.aborted) return;
  const view = waitingView(advice, !final);
  fill(byId("app"), view);
  if (!final) setTimeout(() => signal.aborted || signIn(token, view), RETRY_MS);
}

/**
 * @param {string} [token] Offered again after an error, unless it was refused.
 * @param {CallError} [error]
 */
function signOut(token, error) {
  newSession();
  const worthKeeping = error !== undefined && error.code !== "UNAUTHENTICATED";
  // Another tab may have stored a newer link's secret.
  const isAnothers = servedByCli && store(TOKEN_AREA, TOKEN_KEY) !== token;
  if (!worthKeeping && !isAnothers) store(TOKEN_AREA, TOKEN_KEY, null);
  document.title = "Sign in · alknet";
  fill(byId("app"), servedByCli ? needsLinkView(error) : signInView(signIn, error, worthKeeping ? token : ""));
  byId("app").querySelector("input")?.focus();
}

function newSession() {
  session.abort();
  session = new AbortController();
  workspace = undefined;
  fill(byId("session"));
  clearToasts();
  return session;
}

/** Takes the token out of a sign-in link, so that it is not left in the address bar or a bookmark. */
function takeLinkToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) history.replaceState(null, "", "#/");
  return token;
}

/**
 * Reads a key, or with a value writes it. A browser that blocks storage throws, and the console then just forgets.
 * @param {"sessionStorage" | "localStorage"} area
 * @param {string} key
 * @param {string | null} [value]
 */
function store(area, key, value) {
  try {
    if (value === null) window[area].removeItem(key);
    else if (value !== undefined) window[area].setItem(key, value);
    return window[area].getItem(key);
  } catch {
    return null;
  }
}

function setUpTheme() {
  const { dataset } = document.documentElement;
  dataset.theme = store("localStorage", THEME_KEY) ?? "";
  byId("theme").addEventListener("click", () => {
    const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = dark ? "light" : "dark";
    store("localStorage", THEME_KEY, dataset.theme);
  });
}

setUpTheme();
addEventListener("hashchange", async () => {
  const token = takeLinkToken();
  if (!token) return;
  if (!workspace || (await workspace.mayEnd("Sign in with this link?", "Sign in"))) void signIn(token);
});
const token = takeLinkToken() || store(TOKEN_AREA, TOKEN_KEY);
if (token) void signIn(token);
else signOut();
