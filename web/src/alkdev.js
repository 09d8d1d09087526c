// Joins programs written for @alkdev/operations to a head. It imports nothing of that package.

import { Backlog } from "./backlog.js";
import { asCallError, CallError } from "./error.js";
import { nextTask } from "./wait.js";

/** @import { Context, Operation, Peer, Registration, ServeOptions } from "./alknet.js" */

/**
 * @typedef {object} OperationRegistry The part of that package's registry that is used.
 * @property {() => any[]} list
 * @property {(operationId: string, input: any, context: any) => Promise<unknown>} execute
 */

/** @typedef {(registry: any, operationId: string, input: any, context: any) => AsyncIterable<unknown>} Subscribe */

/** Our codes and theirs. Where two of ours share one of theirs, the later is the way back. */
const CODES = /** @type {const} */ ([
  ["UNAUTHENTICATED", "ACCESS_DENIED"],
  ["FORBIDDEN", "ACCESS_DENIED"],
  ["NOT_FOUND", "OPERATION_NOT_FOUND"],
  ["INVALID_INPUT", "VALIDATION_ERROR"],
  ["INTERNAL", "EXECUTION_ERROR"],
]);
/** @type {Map<string, string>} */
const THEIR_CODE = new Map(CODES);
/** @type {Map<string, string>} */
const OUR_CODE = new Map(CODES.map(([ours, theirs]) => [theirs, ours]));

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
 * @param {{ requestId: string, operationId: string, input: unknown, deadline?: number }} request
 * @param {AbortSignal} signal
 */
async function forward(peer, target, { requestId, operationId, input, deadline }, signal) {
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
    // Only call() sets a deadline. Without one the request may be either kind, and subscribing suits both.
    if (deadline) {
      const data = await peer.call(operationId, input, { signal, timeoutMs: Math.max(1, deadline - Date.now()) });
      await deliver("call.responded", { output: envelope(data) });
    } else {
      const backlog = new Backlog();
      for await (const item of peer.subscribe(operationId, input, { signal })) {
        await backlog.room(signal);
        await deliver("call.responded", { output: backlog.track(envelope(item)) });
      }
      await deliver("call.completed", {});
    }
  } catch (thrown) {
    const { code, message, details } = asCallError(thrown);
    await deliver("call.error", { code: THEIR_CODE.get(code) ?? code, message, details });
  }
}

/**
 * Serves every operation of an OperationRegistry that has a handler, `namespace.name` as /NODE/namespace/name.
 * @param {Peer} peer
 * @param {string} node
 * @param {OperationRegistry} registry
 * @param {ServeOptions & { subscribe?: Subscribe }} [options] Given the package's `subscribe` function, subscriptions
 *   pass its checks as well as the head's.
 * @returns {Promise<Registration>}
 */
export function serveRegistry(peer, node, registry, { subscribe, ...options } = {}) {
  const operations = registry
    .list()
    .filter(({ handler }) => handler)
    .map((spec) => [`/${spec.namespace}/${spec.name}`, adapt(registry, spec, subscribe)]);
  return peer.serve(node, Object.fromEntries(operations), options);
}

/**
 * @param {OperationRegistry} registry
 * @param {any} spec
 * @param {Subscribe | undefined} subscribe
 * @returns {Operation}
 */
function adapt(registry, spec, subscribe) {
  const id = `${spec.namespace}.${spec.name}`;

  /** @type {Operation["handler"]} */
  async function answer(input, context) {
    try {
      return unwrap(await registry.execute(id, input, theirContext(context)));
    } catch (thrown) {
      throw ourError(thrown, spec);
    }
  }

  /**
   * Their generators never look for an abort. They stop all the same, because this loop returns them.
   * @param {unknown} input
   * @param {Context} ours
   */
  async function* stream(input, ours) {
    const context = theirContext(ours);
    try {
      const items = subscribe ? subscribe(registry, id, input, context) : spec.handler(input, context);
      for await (const item of items) yield unwrap(item);
    } catch (thrown) {
      throw ourError(thrown, spec);
    }
  }

  const { type, description, inputSchema, outputSchema, accessControl } = spec;
  return {
    type,
    description,
    inputSchema,
    outputSchema,
    accessControl,
    handler: type === "subscription" ? stream : answer,
  };
}

/**
 * Their handlers believe `identity`, and `trusted` would turn their checks off, so nothing here comes from the caller.
 * @param {Context} context
 */
function theirContext({ caller, signal, traceparent }) {
  // Not randomUUID, which insecure pages lack.
  const requestId = crypto.getRandomValues(new Uint32Array(4)).join("-");
  return { requestId, identity: caller, metadata: traceparent ? { traceparent } : {}, signal };
}

/** @param {any} result A response envelope, or a bare value. */
function unwrap(result) {
  return ["local", "http", "mcp"].includes(result?.meta?.source) && "data" in result ? result.data : result;
}

/**
 * @param {any} thrown
 * @param {{ errorSchemas?: { code: string }[] }} spec
 */
function ourError(thrown, { errorSchemas = [] }) {
  if (thrown instanceof CallError) return thrown;
  const { message } = asCallError(thrown);
  if (thrown?.name === "CallError") {
    return new CallError(OUR_CODE.get(thrown.code) ?? thrown.code, message, { details: thrown.details });
  }
  // Their convention: a plain error names a declared code by beginning with it.
  const declared = errorSchemas.find(({ code }) => `${message}:`.startsWith(`${code}:`));
  return new CallError(declared?.code ?? "INTERNAL", message, { cause: thrown });
}
