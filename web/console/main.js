// The console is an ordinary client: it can do what its token's identity can, and no more.

import { connect } from "../client/alknet.js";
import { byId, el, fill } from "./dom.js";
import { keepLargeNumbers } from "./format.js";
import { signInView } from "./sign-in.js";
import { clearToasts } from "./toasts.js";
import { showWorkspace } from "./workspace.js";

// The token lasts as long as the tab does, and the theme for good.
const TOKEN_KEY = "alknet.token";
const THEME_KEY = "alknet.theme";

// The connection is as private as the page itself was, so plain ws needs no further consent.
const headUrl = new URL("alknet?plaintext=allow", location.href.replace(/^http/, "ws"));
// A whole window can arrive at once, and parsing the default one would hold up the page.
const limits = { window: 64 << 10 };
let session = new AbortController();

/** @param {string} token */
async function signIn(token) {
  const { signal } = newSession();
  fill(byId("app"), el("p", { class: "empty", role: "status" }, "Connecting…"));
  const dial = () => connect(headUrl, { token, signal, limits, reviver: keepLargeNumbers });
  try {
    const peer = await dial();
    signal.addEventListener("abort", () => void peer.close());
    const identity = await peer.whoAmI();
    store("sessionStorage", TOKEN_KEY, token);
    showWorkspace({ peer, identity, dial, signal, signOut });
    const error = await peer.done;
    if (error) throw error;
  } catch (error) {
    if (!signal.aborted) signOut(/** @type {import("../client/alknet.js").CallError} */ (error), token);
  }
}

/**
 * @param {import("../client/alknet.js").CallError} [error]
 * @param {string} [token] Offered again, unless it was refused.
 */
function signOut(error, token) {
  newSession();
  const worthKeeping = error !== undefined && error.code !== "UNAUTHENTICATED";
  if (!worthKeeping) store("sessionStorage", TOKEN_KEY, null);
  document.title = "Sign in · alknet";
  fill(byId("app"), signInView(signIn, error, worthKeeping ? token : ""));
  byId("app").querySelector("input")?.focus();
}

function newSession() {
  session.abort();
  session = new AbortController();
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
addEventListener("hashchange", () => {
  const token = takeLinkToken();
  if (token) void signIn(token);
});
const token = takeLinkToken() || store("sessionStorage", TOKEN_KEY);
if (token) void signIn(token);
else signOut();
