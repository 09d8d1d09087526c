/** @import { CallError, Identity, Peer } from "../client/alknet.js" */

/** @typedef {Identity & { allow?: string[], deny?: string[] }} Rules */

/**
 * @typedef {object} Listener
 * @property {(name: string) => void} nodeChanged It has joined, changed or left.
 * @property {() => void} tick It is time to ask about what no event announces, such as a round trip or a rule.
 * @property {() => void} lostTrack Events may have been missed, so anything may have changed.
 */

const TICK_MS = 5000;
/** Many nodes that join at once cost one question. */
const SETTLE_MS = 100;

/** Whether a node could have this name. The head refuses a whole question over one that it could not. @param {string} name */
export function isNodeName(name) {
  return /^[\w-]{1,64}$/.test(name);
}

/** Says when to ask the head about its nodes again. An identity that may not subscribe to events gets only ticks. */
export class Pulse {
  /** @type {Set<Listener>} */
  #listeners = new Set();
  #following = false;
  /**
   * The rules under which the head refused to send events.
   * Each refusal is a line in its audit log, so it is not asked again until they change.
   * @type {Rules | undefined}
   */
  #refusedUnder;
  #peer;
  #rules;

  /**
   * @param {Peer} peer
   * @param {() => Rules} rules Gives the same object until they change.
   * @param {AbortSignal} signal
   */
  constructor(peer, rules, signal) {
    this.#peer = peer;
    this.#rules = rules;
    const tick = () => document.hidden || this.#catchUp("tick");
    const timer = setInterval(tick, TICK_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    document.addEventListener("visibilitychange", tick, { signal });
    peer.addEventListener("statechange", () => this.#catchUp("lostTrack"), { signal });
    void this.#follow();
  }

  /**
   * @param {Listener} listener
   * @param {AbortSignal} signal
   */
  listen(listener, signal) {
    this.#listeners.add(listener);
    signal.addEventListener("abort", () => this.#listeners.delete(listener));
  }

  /** @param {"tick" | "lostTrack"} news */
  #catchUp(news) {
    if (this.#peer.state !== "connected") return;
    const resumes = !this.#following && this.#refusedUnder !== this.#rules();
    if (resumes) void this.#follow();
    for (const listener of this.#listeners) listener[resumes ? "lostTrack" : news]();
  }

  /** The head takes requests in order, so nothing falls between this subscription and a list that is asked for next. */
  async #follow() {
    this.#following = true;
    try {
      for await (const { topic } of await this.#peer.events("node.*")) {
        if (isNodeName(topic)) for (const listener of this.#listeners) listener.nodeChanged(topic);
      }
    } catch (error) {
      // The next tick tries again.
      if (/** @type {CallError} */ (error).code === "FORBIDDEN") this.#refusedUnder = this.#rules();
    }
    this.#following = false;
  }
}

/**
 * Makes work run once at a time. All who ask for it meanwhile share the next run.
 * @param {() => Promise<void>} work It must not fail.
 * @returns {() => Promise<void>} Resolves when a run that began after the call has ended.
 */
export function coalesced(work) {
  let idle = Promise.resolve();
  /** @type {Promise<void> | undefined} */
  let next;
  return () => {
    if (next) return next;
    next = idle.then(() => {
      next = undefined;
      return work();
    });
    idle = next.then(() => new Promise((resolve) => setTimeout(resolve, SETTLE_MS)));
    return next;
  };
}
