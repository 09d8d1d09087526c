// The worker's half of a connection.

import { startWhenRead } from "./calls.js";
import { asCallError, asMutationError, CallError } from "./error.js";
import { Inbox, itemOf, Outbox, readableOf } from "./flow.js";
import { takesStream } from "./operations.js";
import { deferred, onAbort } from "./wait.js";

/** @import { CallOptions } from "./calls.js" */
/** @import { Connection } from "./connection.js" */
/** @import { Context, Operation } from "./operations.js" */

/** Runs the calls that arrive on one connection. */
export class Handlers {
  /** @type {Map<string, Operation>} */
  operations = new Map();
  /** @type {Map<string, IncomingCall>} */
  #running = new Map();
  /** @type {ReturnType<typeof deferred<void>> | undefined} */
  #idle;
  #connection;

  /** @param {Connection} connection */
  constructor(connection) {
    this.#connection = connection;
  }

  /**
   * @param {import("./frames.js").Arrival} arrival
   * @param {number} bytes
   */
  receive(arrival, bytes) {
    const { type, id, payload } = arrival;
    if (type === "call.requested") void this.#run(id, payload);
    else if (type === "call.aborted") this.#end(id, new CallError("ABORTED", "the call was aborted or timed out"));
    else this.#running.get(id)?.receive(arrival, bytes);
  }

  get busy() {
    return this.#running.size > 0;
  }

  /** Resolves when no call is running. */
  async idle() {
    if (!this.busy) return;
    this.#idle ??= deferred();
    await this.#idle.promise;
  }

  /** @param {CallError} reason */
  endAll(reason) {
    for (const id of this.#running.keys()) this.#end(id, reason);
  }

  /**
   * @param {string} id
   * @param {any} request
   */
  async #run(id, request) {
    const call = new IncomingCall(this.#connection, id, request?.window);
    this.#running.set(id, call);
    const operation = this.operations.get(request?.operationId);
    try {
      if (!operation) throw new CallError("NOT_FOUND", `this node has no operation ${request?.operationId}`);
      const context = this.#context(call.signal, request);
      if (takesStream(operation)) context.items = call.openItems(request.input_window, operation.bytes);
      const result = await operation.handler(request.input, context);
      if (operation.type === "subscription" || operation.type === "duplex") await call.stream(result);
      else call.respond(result);
    } catch (thrown) {
      const error = asCallError(thrown);
      const acts = operation && (operation.type === "mutation" || operation.sideEffects || takesStream(operation));
      call.fail(acts ? asMutationError(error) : error);
    }
    if (this.#running.get(id) === call) this.#end(id, FINISHED);
  }

  /**
   * @param {string} id
   * @param {CallError} reason
   */
  #end(id, reason) {
    const call = this.#running.get(id);
    this.#running.delete(id);
    call?.abort(reason);
    if (this.busy) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  /**
   * @param {AbortSignal} signal
   * @param {any} request
   * @returns {Context}
   */
  #context(signal, { forwarded_for, traceparent, parentRequestId }) {
    const connection = this.#connection;
    /** @param {CallOptions} [options] */
    const nested = (options) => ({
      traceparent,
      ...options,
      signal: options?.signal ? AbortSignal.any([signal, options.signal]) : signal,
    });
    return {
      caller: { id: "", scopes: [], ...forwarded_for },
      signal,
      traceparent,
      parentRequestId,
      call: (path, input, options) => connection.calls.call(path, input, nested(options)),
      subscribe: (path, input, options) => startWhenRead(() => connection.subscribe(path, input, nested(options))),
    };
  }
}

/**
 * A ReadableStream is read directly: not every browser can iterate one, and its iterator stops only after a read.
 * @param {any} items
 */
function iteratorOf(items) {
  if (!(items instanceof ReadableStream))
    return (items?.[Symbol.asyncIterator] ?? items?.[Symbol.iterator])?.call(items);
  const reader = items.getReader();
  return { next: () => reader.read(), return: () => reader.cancel() };
}

const FINISHED = new CallError("ABORTED", "the call is over");

/** One running call. Nothing more is sent for it once its signal has fired. */
class IncomingCall {
  #controller = new AbortController();
  #connection;
  #id;
  #answers;
  /** Set if the input is streamed. @type {Inbox | undefined} */
  #items;
  #wantsBytes = false;

  /**
   * @param {Connection} connection
   * @param {string} id
   * @param {number | undefined} window
   */
  constructor(connection, id, window) {
    this.#connection = connection;
    this.#id = id;
    this.#answers = new Outbox(connection, window);
  }

  get signal() {
    return this.#controller.signal;
  }

  /**
   * Starts to take streamed input.
   * @param {number} firstWindow The head's, which is small. Reading widens it.
   * @param {boolean} [wantsBytes]
   */
  openItems(firstWindow, wantsBytes = false) {
    const connection = this.#connection;
    const window = connection.window;
    this.#wantsBytes = wantsBytes;
    this.#items = new Inbox(Math.min(firstWindow, window), (bytes) => {
      connection.send("call.input_credit", this.#id, { bytes, window });
    });
    return readableOf(this.#items);
  }

  /**
   * @param {import("./frames.js").Arrival} arrival
   * @param {number} bytes
   */
  receive(arrival, bytes) {
    const { type, payload, failure } = arrival;
    try {
      if (failure) throw failure;
      if (type === "call.credit") this.#answers.credit(payload);
      else if (type === "call.published") this.#items?.add(itemOf(arrival, payload?.input, this.#wantsBytes), bytes);
      else if (type === "call.completed") this.#items?.end();
    } catch (thrown) {
      this.#items?.end(asCallError(thrown));
    }
  }

  /** @param {CallError} reason */
  abort(reason) {
    this.#controller.abort(reason);
    this.#answers.close();
    this.#items?.discard(reason);
  }

  /** @param {any} output */
  respond(output) {
    // As JSON a generator is {}, so its items would be lost in silence.
    if (output?.[Symbol.asyncIterator] || output instanceof ReadableStream || typeof output?.next === "function") {
      const type = this.#items ? "duplex" : "subscription";
      throw new CallError("INTERNAL", `the handler returned an iterator: give its operation the type "${type}"`);
    }
    if (!this.signal.aborted) this.#connection.write(this.#frame(output));
  }

  /** @param {CallError} error */
  fail(error) {
    if (this.signal.aborted) return;
    try {
      this.#connection.send("call.error", this.#id, error);
    } catch {
      // The details are too large or are not JSON. The caller must still hear of the failure.
      const brief = new CallError(String(error.code), error.message.slice(0, 512), { retryable: error.retryable });
      this.#connection.send("call.error", this.#id, brief);
    }
  }

  /** @param {any} items What a subscription's handler returned. */
  async stream(items) {
    const iterator = iteratorOf(items);
    if (!iterator) throw new CallError("INTERNAL", "the handler of a subscription or duplex must return an iterable");
    // Not for-await: a source that is waiting for its next item must be told to stop now, not after that item.
    // The signal fires however the call ends, and by then nobody is left to hear of a failed clean-up.
    onAbort(this.signal, () => void (async () => iterator.return?.())().catch(() => {}));
    while (!this.signal.aborted) {
      const { done, value } = await iterator.next();
      if (this.signal.aborted) return;
      if (done) return this.#connection.send("call.completed", this.#id, {});
      await this.#answers.send(this.#frame(value));
    }
  }

  /** @param {unknown} output */
  #frame(output) {
    try {
      if (this.#items) return this.#connection.encodeItem("call.responded", this.#id, output);
      return this.#connection.encode("call.responded", this.#id, { output: output ?? null });
    } catch (thrown) {
      const { code, message } = asCallError(thrown);
      throw new CallError(code === "TOO_LARGE" ? code : "INTERNAL", `the handler's output was not sent: ${message}`);
    }
  }
}
