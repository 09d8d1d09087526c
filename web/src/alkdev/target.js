// The caller's side: the event target through which a PendingRequestMap reaches a head.

import { CallError } from "../error.js";
import { nextTask } from "../wait.js";
import { Backlog } from "./backlog.js";
import { theirError } from "./errors.js";
import { pathOf } from "./names.js";
import { toWire } from "./values.js";

/** @import { Peer } from "../alknet.js" */

/** Notices when a map stops reading results, as it does for good once that loop has thrown. */
class MapTarget extends EventTarget {
  /** @type {Set<unknown>} */
  #readers = new Set();

  /** Throws if a result would be lost, after which a stream's end must not look complete. */
  expectReader() {
    if (this.#readers.size > 0) return;
    throw new CallError("INTERNAL", "this PendingRequestMap has stopped reading results: make a new one");
  }

  /** @type {EventTarget["addEventListener"]} */
  addEventListener(type, listener, options) {
    if (type === "call.responded:") this.#readers.add(listener);
    super.addEventListener(type, listener, options);
  }

  /** @type {EventTarget["removeEventListener"]} */
  removeEventListener(type, listener, options) {
    if (type === "call.responded:") this.#readers.delete(listener);
    super.removeEventListener(type, listener, options);
  }
}

/**
 * Makes the target for `new PendingRequestMap(target)`, whose calls and subscriptions then go through the head.
 * @param {Peer} peer
 * @returns {EventTarget}
 */
export function createEventTarget(peer) {
  const target = new MapTarget();
  /** @type {Map<string, AbortController>} */
  const inFlight = new Map();
  target.addEventListener("call.requested:", async (event) => {
    const request = /** @type {CustomEvent} */ (event).detail.payload;
    const controller = new AbortController();
    inFlight.set(request.requestId, controller);
    await forward(peer, target, request, controller.signal);
    inFlight.delete(request.requestId);
  });
  target.addEventListener("call.aborted:", (event) => {
    inFlight.get(/** @type {CustomEvent} */ (event).detail.payload.requestId)?.abort();
  });
  return target;
}

/**
 * The request's `identity` is left behind: the head tells the worker who really calls.
 * @param {Peer} peer
 * @param {MapTarget} target
 * @param {{ requestId: string, operationId: string, input: unknown, deadline?: number, parentRequestId?: string }} request
 * @param {AbortSignal} signal
 */
async function forward(peer, target, { requestId, operationId, input, deadline, parentRequestId }, signal) {
  /**
   * Their map reads each type of event in a loop of its own. Unless each is given time to land, call.completed
   * overtakes the last items of a burst.
   * @param {string} type
   * @param {object} fields
   */
  const deliver = async (type, fields) => {
    await nextTask();
    if (type !== "call.error") target.expectReader();
    const detail = { type, id: "", payload: { requestId, ...fields } };
    if (!signal.aborted) target.dispatchEvent(new CustomEvent(`${type}:`, { detail }));
  };
  /** @param {unknown} data */
  const envelope = (data) => ({ data, meta: { source: "local", operationId, timestamp: Date.now() } });

  try {
    target.expectReader();
    const path = pathOf(operationId);
    const options = { signal, parentRequestId };
    // Only call() sets a deadline. Without one the request may be either kind, and subscribing suits both.
    if (deadline) {
      const data = await peer.call(path, toWire(input), { ...options, timeoutMs: Math.max(1, deadline - Date.now()) });
      await deliver("call.responded", { output: envelope(data) });
    } else {
      const backlog = new Backlog();
      for await (const item of peer.subscribe(path, toWire(input), options)) {
        await backlog.room(signal);
        await deliver("call.responded", { output: backlog.track(envelope(item)) });
      }
      await deliver("call.completed", {});
    }
  } catch (thrown) {
    await deliver("call.error", theirError(thrown));
  }
}
