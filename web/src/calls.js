// The caller's half of a connection.

import { abortError, CallError, errorFromWire } from "./error.js";
import { refuseUnknownKeys } from "./options.js";
import { deferred, MAX_TIMER_MS, onAbort } from "./wait.js";

/**
 * @typedef {object} CallOptions
 * @property {AbortSignal} [signal] Ends the call, and its handler with it.
 * @property {number} [timeoutMs] Bounds the whole call or subscription.
 * @property {string} [traceparent] A W3C trace context, which the handler sees.
 * @property {string} [parentRequestId] Your own id for the request that caused this one, which the handler sees.
 */

const CALL_OPTIONS = ["signal", "timeoutMs", "traceparent", "parentRequestId"];

/** One call in flight: its outputs wait here until they are read, and reading them returns credit. */
export class OutgoingCall {
  /** @type {{ output: any, bytes: number }[]} */
  #arrived = [];
  /** The outputs that are read next, last first, so that taking one is a pop. @type {{ output: any, bytes: number }[]} */
  #reading = [];
  #consumedBytes = 0;
  #ended = false;
  /** @type {CallError | undefined} */
  #error;
  /** @type {ReturnType<typeof deferred<void>> | undefined} */
  #change;
  #send;
  #window;
  #forget;
  #stopWatching = () => {};

  /**
   * @param {(type: string, payload: unknown) => void} send Sends a frame with this call's id.
   * @param {number} window 0 for a call that takes one output.
   * @param {() => void} forget
   */
  constructor(send, window, forget) {
    this.#send = send;
    this.#window = window;
    this.#forget = forget;
  }

  /** Why the call ended, if it failed. */
  get error() {
    return this.#error;
  }

  /**
   * @param {string} path
   * @param {CallOptions} options
   */
  watch(path, { signal, timeoutMs }) {
    // The head keeps the time too, and its error knows whether a retry is safe. Ours is for a head gone silent.
    const expire = () => this.abort(new CallError("TIMEOUT", `${path} did not finish within ${timeoutMs} ms`));
    const patience = (timeoutMs ?? Infinity) + 250;
    const timer = patience <= MAX_TIMER_MS ? setTimeout(expire, patience) : undefined;
    const stopListening = onAbort(signal, (error) => this.cancel(error));
    this.#stopWatching = () => {
      clearTimeout(timer);
      stopListening();
    };
  }

  /**
   * @param {import("./frames.js").Envelope} envelope
   * @param {number} bytes
   */
  receive({ type, payload }, bytes) {
    if (type === "call.responded") {
      this.#arrived.push({ output: payload?.output ?? null, bytes });
      if (this.#window === 0) this.end();
      else this.#change?.resolve();
    } else if (type === "call.completed") this.end();
    else if (type === "call.error") this.end(errorFromWire(payload));
    else if (type === "call.aborted") this.end(new CallError("ABORTED", "the other side aborted the call"));
  }

  /**
   * Takes no more output. What has arrived is still read, before the error.
   * @param {CallError} [error]
   */
  end(error) {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    this.#forget();
    this.#change?.resolve();
  }

  /**
   * Ends the call for a reader who wants no more of it, not even what has arrived.
   * @param {CallError} [error]
   */
  cancel(error) {
    this.abort(error);
    this.#error = error;
    this.#arrived = [];
    this.#reading = [];
    this.#stopWatching();
  }

  /**
   * Stops the handler too. What has arrived is still read, before the error.
   * @param {CallError} [error]
   */
  abort(error) {
    if (!this.#ended) this.#send("call.aborted", {});
    this.end(error);
  }

  /** @returns {Promise<IteratorResult<any, undefined>>} */
  async next() {
    for (;;) {
      if (this.#reading.length === 0) [this.#reading, this.#arrived] = [this.#arrived.reverse(), this.#reading];
      const item = this.#reading.pop();
      // The sender may be waiting for room for a large item, so all is returned before this side waits too.
      if (!item || this.#consumedBytes >= this.#window / 4) this.#returnCredit();
      if (item) {
        this.#consumedBytes += item.bytes;
        return { done: false, value: item.output };
      }
      if (this.#ended) break;
      this.#change ??= deferred();
      await this.#change.promise;
      this.#change = undefined;
    }
    this.#stopWatching();
    if (this.#error) throw this.#error;
    return { done: true, value: undefined };
  }

  /** Leaving a for-await loop early ends up here. @returns {Promise<IteratorResult<any, undefined>>} */
  async return() {
    this.cancel();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator]() {
    return this;
  }

  #returnCredit() {
    if (this.#consumedBytes > 0 && !this.#ended) this.#send("call.credit", { bytes: this.#consumedBytes });
    this.#consumedBytes = 0;
  }
}

/** The calls that one connection has placed. Their ids begin with a prefix that no head's own ids do. */
export class Calls {
  /** @type {Map<string, OutgoingCall>} */
  #inFlight = new Map();
  #count = 0;
  /** @type {CallError | undefined} */
  #closedWith;
  #send;

  /** @param {import("./connection.js").Send} send */
  constructor(send) {
    this.#send = send;
  }

  /**
   * @param {string} path
   * @param {unknown} input
   * @param {CallOptions} [options]
   */
  async call(path, input, options) {
    const call = this.start(path, input, options, 0);
    try {
      return (await call.next()).value ?? null;
    } finally {
      call.cancel();
    }
  }

  /**
   * Sends the request, or throws with nothing sent.
   * @param {string} path
   * @param {unknown} input
   * @param {CallOptions | undefined} options
   * @param {number} window 0 for a call, or a subscription's credit.
   */
  start(path, input, options = {}, window = 0) {
    refuseUnknownKeys("a call's options", options, CALL_OPTIONS);
    const { signal, timeoutMs, traceparent, parentRequestId } = options;
    if (signal && !signal.addEventListener) {
      throw new CallError("INVALID_INPUT", "signal must be an AbortSignal, such as controller.signal");
    }
    if (signal?.aborted) throw abortError(signal);
    if (typeof path !== "string") throw new CallError("INVALID_INPUT", "the path must be a string: /node/service/op");
    if (timeoutMs !== undefined && !(typeof timeoutMs === "number" && timeoutMs > 0)) {
      throw new CallError("INVALID_INPUT", `timeoutMs is ${timeoutMs}: give a number above 0, or leave it out`);
    }
    if (this.#closedWith) throw this.#closedWith;
    const id = `js-${++this.#count}`;
    this.#send("call.requested", id, {
      operationId: path,
      input: input === undefined ? {} : input,
      mode: window ? "subscribe" : "call",
      window: window || undefined,
      timeout_ms: timeoutMs && Math.ceil(Math.min(timeoutMs, MAX_TIMER_MS)),
      traceparent,
      parentRequestId,
    });
    const call = new OutgoingCall(
      (type, payload) => this.#send(type, id, payload),
      window,
      () => this.#inFlight.delete(id),
    );
    this.#inFlight.set(id, call);
    call.watch(path, options);
    return call;
  }

  /**
   * @param {import("./frames.js").Envelope} envelope
   * @param {number} bytes
   */
  receive(envelope, bytes) {
    this.#inFlight.get(envelope.id)?.receive(envelope, bytes);
  }

  /**
   * @param {string} id
   * @param {CallError} error
   */
  abort(id, error) {
    this.#inFlight.get(id)?.abort(error);
  }

  /**
   * @param {CallError} lost For the calls in flight.
   * @param {CallError} unsent For any that are made later.
   */
  close(lost, unsent) {
    this.#closedWith = unsent;
    for (const call of this.#inFlight.values()) call.end(lost);
  }
}

/**
 * An async generator would do this too, but its return() waits behind a pending next().
 * @param {() => OutgoingCall} start
 * @returns {AsyncIterableIterator<any>}
 */
export function startWhenRead(start) {
  /** @type {AsyncIterator<any> | undefined} */
  let call;
  let over = false;
  return {
    async next() {
      if (over) return { done: true, value: undefined };
      call ??= start();
      return call.next();
    },
    async return() {
      over = true;
      await call?.return?.();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
