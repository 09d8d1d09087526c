// Says that the head is lost, why, and what to do about it.

import { el, fill, setText } from "./dom.js";
import { servedByCli } from "./served.js";

/** @import { CallError, Peer } from "../client/alknet.js" */
/** @import { Child } from "./dom.js" */

const PROBE_TIMEOUT_MS = 4000;
const STATUS = { connected: "Connected", connecting: "Reconnecting", closed: "Disconnected" };

/**
 * @param {Peer} peer
 * @param {HTMLElement} workspace It is dimmed while the head is lost.
 * @param {AbortSignal} signal
 */
export function connectionState(peer, workspace, signal) {
  const status = el("span", { class: "status", role: "status" });
  const outlook = el("span");
  const advice = el("span", { class: "advice" });
  const lost = el("strong", {}, "Disconnected from the head.");
  const banner = el(
    "p",
    { class: "banner", role: "alert" },
    lost,
    outlook,
    " What you see may be out of date.",
    advice,
  );
  /** In a row. The first is the loss itself, which often needs no more than a moment. */
  let failures = 0;
  const show = async () => {
    const connected = peer.state === "connected";
    status.textContent = STATUS[peer.state];
    status.classList.toggle("down", !connected);
    workspace.classList.toggle("stale", !connected);
    banner.hidden = connected;
    setText(outlook, peer.state === "closed" ? "" : " Reconnecting by itself.");
    failures = connected ? 0 : failures + 1;
    if (connected) fill(advice);
    if (peer.state === "closed" && peer.error) return fill(advice, adviceAfterRefusal(peer.error));
    if (failures < 2 || !peer.error) return;

    const diagnosis = await diagnose(peer.error);
    if (peer.state !== "connecting") return;
    const words = el("span", {}, diagnosis.advice);
    // A screen reader would repeat the same words at every attempt.
    if (words.textContent !== advice.textContent) fill(advice, words);
    if (diagnosis.final) void peer.close();
  };
  peer.addEventListener("statechange", show, { signal });
  void show();
  return { status, banner };
}

/**
 * A browser never tells a page why a WebSocket failed, so this asks whether a plain request gets through.
 * @param {CallError} error
 * @returns {Promise<{ advice: Child[], final?: boolean }>} `final` says to stop trying.
 */
export async function diagnose(error) {
  const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  const answer = await fetch("console/served.js", { method: "HEAD", cache: "no-store", signal }).catch(() => undefined);
  const cause = error.message.replace(/^cannot reach wss?:\S+ /, "");
  if (!servedByCli) return { advice: adviceForAHead(answer, cause) };
  if (answer) return { advice: [`The cause: ${cause}. `, code("alknet doctor"), " tries every way to the head."] };
  if (signal.aborted) return { advice: [code("alknet console"), " does not answer. Is it suspended?"] };
  // Its link has ended with it, and whoever takes the port next must not be taken for the head.
  return { advice: [code("alknet console"), " has stopped. Run it again, and open the new link."], final: true };
}

/** @param {CallError} error */
function adviceAfterRefusal({ message }) {
  const next = servedByCli ? ["open a new link from ", code("alknet console"), "."] : ["sign out and in again."];
  return [`The cause: ${message}. Copy what you have not saved, and then `, ...next];
}

/** @param {string} text */
function code(text) {
  return el("code", {}, text);
}

/**
 * @param {Response | undefined} answer To a plain request.
 * @param {string} cause Why the WebSocket failed.
 * @returns {Child[]}
 */
function adviceForAHead(answer, cause) {
  if (answer?.ok) {
    return [`The head answers, but: ${cause.replace(/\?$/, "")}. A proxy in between must let WebSockets through.`];
  }
  if (answer) return [`A proxy answers with status ${answer.status}. Check that the head is running behind it.`];
  const check = `${location.host} does not answer. Check your network, and that the head is running.`;
  if (location.protocol !== "https:") return [check];
  return [
    `${check} If it is, its certificate may have changed: `,
    el("a", { href: "healthz", target: "_blank" }, "open it in a new tab"),
    " to see the browser's warning, or run ",
    code("alknet console"),
    ", which needs no certificate.",
  ];
}
