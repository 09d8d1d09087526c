// The worker's half of a connection.

import { startWhenRead } from "./calls.js";
import { asCallError, asMutationError, CallError } from "./error.js";
import { PREFIX_BYTES } from "./frames.js";
import { deferred, nextTask, onAbort, sleep } from "./wait.js";

/** @import { CallOptions } from "./calls.js" */
/** @import { Connection } from "./connection.js" */
/** @import { Context, Operation } from "./operations.js" */

/** A producer gives the event loop a turn after this much, so that aborts and other calls are heard. */
const BYTES_PER_TURN = 64 << 10;
/** A producer that was given no window waits while the link holds this much. */
const MAX_BACKLOG_BYTES = 1 << 20;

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

  /** @param {import("./frames.js").Envelope} envelope */
  receive({ type, id, payload }) {
    if (type === "call.requested") void this.#run(id, payload);
    else if (type === "call.credit") this.#running.get(id)?.credit(payload?.bytes);
    else if (type === "call.aborted") this.#end(id, new CallError("ABORTED", "the call was aborted or timed out"));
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
      const result = await operation.handler(request.input, this.#context(call.signal, request));
      if (operation.type === "subscription") await call.stream(result);
      else call.respond(result);
    } catch (thrown) {
      const error = asCallError(thrown);
      call.fail(operation?.type === "mutation" || operation?.sideEffects ? asMutationError(error) : error);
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

const FINISHED = new CallError("ABORTED", "the call is over");

/** One running call. Nothing more is sent for it once its signal has fired. */
class IncomingCall {
  #controller = new AbortController();
  #unacknowledged = 0;
  #sentThisTurn = 0;
  #room = deferred();
  #connection;
  #id;
  #window;

  /**
   * @param {Connection} connection
   * @param {string} id
   * @param {number | undefined} window
   */
  constructor(connection, id, window) {
    this.#connection = connection;
    this.#id = id;
    this.#window = window || Infinity;
  }

  get signal() {
    return this.#controller.signal;
  }

  /** @param {CallError} reason */
  abort(reason) {
    this.#controller.abort(reason);
    this.#room.resolve();
  }

  /** @param {unknown} bytes */
  credit(bytes) {
    if (typeof bytes !== "number" || bytes <= 0) return;
    this.#unacknowledged = Math.max(0, this.#unacknowledged - bytes);
    this.#room.resolve();
  }

  /** @param {any} output */
  respond(output) {
    // As JSON a generator is {}, so its items would be lost in silence.
    if (output?.[Symbol.asyncIterator] || typeof output?.next === "function") {
      throw new CallError("INTERNAL", 'the handler returned an iterator: give its operation the type "subscription"');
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
    const iterator = (items?.[Symbol.asyncIterator] ?? items?.[Symbol.iterator])?.call(items);
    if (!iterator) throw new CallError("INTERNAL", "a subscription's handler must return an iterable");
    // Not for-await: a source that is waiting for its next item must be told to stop now, not after that item.
    // The signal fires however the call ends, and by then nobody is left to hear of a failed clean-up.
    onAbort(this.signal, () => void (async () => iterator.return?.())().catch(() => {}));
    while (!this.signal.aborted) {
      const { done, value } = await iterator.next();
      if (this.signal.aborted) return;
      if (done) return this.#connection.send("call.completed", this.#id, {});
      await this.#sendItem(this.#frame(value));
    }
  }

  /** @param {import("./frames.js").Bytes} frame */
  async #sendItem(frame) {
    const cost = frame.length - PREFIX_BYTES;
    while (this.#unacknowledged > 0 && this.#unacknowledged + cost > this.#window && !this.signal.aborted) {
      this.#room = deferred();
      await this.#room.promise;
    }
    if (this.signal.aborted) return;
    this.#unacknowledged += cost;
    this.#connection.write(frame);

    this.#sentThisTurn += cost;
    if (this.#sentThisTurn < BYTES_PER_TURN) return;
    this.#sentThisTurn = 0;
    await nextTask();
    while (this.#window === Infinity && this.#connection.backlog > MAX_BACKLOG_BYTES && !this.signal.aborted) {
      await sleep(10);
    }
  }

  /** @param {unknown} output */
  #frame(output) {
    try {
      return this.#connection.encode("call.responded", this.#id, { output: output ?? null });
    } catch (thrown) {
      const { code, message } = asCallError(thrown);
      throw new CallError(code === "TOO_LARGE" ? code : "INTERNAL", `the handler's output was not sent: ${message}`);
    }
  }
}
