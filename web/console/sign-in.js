import { snippet } from "./copy.js";
import { el, emptyState } from "./dom.js";

/**
 * @param {(token: string) => void} signIn
 * @param {import("../client/alknet.js").CallError} [error] Why the user is here.
 * @param {string} [token]
 */
export function signInView(signIn, error, token = "") {
  const input = el("input", {
    id: "token",
    type: "password",
    required: true,
    autocomplete: "off",
    placeholder: "alk_…",
    "aria-describedby": "token-error",
  });
  input.value = token;
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    const text = input.value.trim();
    signIn(/:\/\/([^@/]+)@/.exec(text)?.[1] ?? /[#?&]token=([^&]+)/.exec(text)?.[1] ?? text);
  };
  const problem = error?.code === "UNAUTHENTICATED" ? "The head refused this token" : "Could not connect";
  return el(
    "main",
    { class: "sign-in" },
    el(
      "form",
      { class: "card", submit },
      el("h1", {}, "Sign in"),
      el(
        "p",
        { class: "muted" },
        "Browse and call the operations of every node connected to ",
        el("code", {}, location.host),
        ".",
      ),
      error &&
        el("p", { id: "token-error", class: "failure", role: "alert" }, el("strong", {}, problem), error.message),
      el("label", { for: "token" }, "API key or invitation URL"),
      input,
      el("button", { class: "primary" }, "Sign in"),
      el("p", { class: "hint" }, "The key is kept in this tab until you close it."),
    ),
    el("p", { class: "muted" }, "No key yet? On the head's machine, run:"),
    snippet("alknet-head invite me --role admin"),
    el("p", { class: "muted" }, "Where the alknet command is logged in, this needs no key and no certificate:"),
    snippet("alknet console"),
  );
}

/**
 * Stands in for the form when `alknet console` serves the page, which must never be given a key.
 * @param {import("../client/alknet.js").CallError} [error]
 */
export function needsLinkView(error) {
  return el(
    "main",
    { class: "sign-in" },
    el(
      "section",
      { class: "card" },
      el("h1", {}, "Open your link"),
      error && el("p", { class: "failure", role: "alert" }, el("strong", {}, "Could not sign in"), error.message),
      el("p", { class: "muted" }, "This page works only through the link that this command prints, anew at each run:"),
      snippet("alknet console"),
    ),
  );
}

/**
 * @param {import("./dom.js").Child[]} advice
 * @param {boolean} keepsTrying
 */
export function waitingView(advice, keepsTrying) {
  const state = emptyState(
    "Cannot reach the head",
    el("p", { role: "status" }, advice),
    keepsTrying && el("p", {}, "This page keeps trying."),
  );
  return el("main", { class: "sign-in" }, state);
}
