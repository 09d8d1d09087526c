// The caller's half of a connection.

import { abortError, asCallError, CallError, errorFromWire } from "./error.js";
import { Inbox, itemOf } from "./flow.js";
import { refuseUnknownKeys } from "./options.js";
import { MAX_TIMER_MS, onAbort } from "./wait.js";

/**
 * @typedef {object} CallOptions
 * @property {AbortSignal} [signal] Ends the call, and its handler with it.
 * @property {number} [timeoutMs] Bounds the whole call or subscription.
 * @property {string} [traceparent] A W3C trace context, which the handler sees.
 * @property {string} [parentRequestId] Your own id for the request that caused this one, which the handler sees.
 */

/** @typedef {CallOptions & { window?: number }} SubscribeOptions `window` takes the place of the peer's limit. */

/**
 * @typedef {object} StreamedInput What a call with streamed input adds.
 * @property {boolean} [bytes] Whether its answers are read as bytes.
 * @property {(grant: unknown) => void} credit
 * @property {(error: CallError | undefined) => void} ended
 */

export const CALL_OPTIONS = ["signal", "timeoutMs", "traceparent", "parentRequestId"];

/** One call in flight. */
export class OutgoingCall {
  #answers;
  #send;
  #single;
  #forget;
  #streamed;
  #stopWatching = () => {};

  /**
   * @param {string} id
   * @param {import("./connection.js").Send} send
   * @param {number} window 0 for a call that takes one output.
   * @param {() => void} forget
   * @param {StreamedInput} [streamed]
   */
  constructor(id, send, window, forget, streamed) {
    this.id = id;
    this.#send = send;
    this.#single = window === 0;
    this.#forget = forget;
    this.#streamed = streamed;
    this.#answers = new Inbox(window, (bytes) => send("call.credit", id, { bytes }));
    this.#answers.onDrained = () => this.#stopWatching();
  }

  /** Why the call ended, if it failed. */
  get error() {
    return this.#answers.error;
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
   * @param {import("./frames.js").Arrival} arrival
   * @param {number} bytes
   */
  receive(arrival, bytes) {
    const { type, payload } = arrival;
    if (type === "call.responded") this.#take(arrival, bytes);
    else if (type === "call.input_credit") this.#streamed?.credit(payload);
    else if (type === "call.completed") this.end();
    else if (type === "call.error") this.end(errorFromWire(payload));
    else if (type === "call.aborted") this.end(new CallError("ABORTED", "the other side aborted the call"));
  }

  /**
   * @param {import("./frames.js").Arrival} arrival
   * @param {number} bytes
   */
  #take(arrival, bytes) {
    try {
      this.#answers.add(itemOf(arrival, arrival.payload?.output, this.#streamed?.bytes), bytes);
    } catch (thrown) {
      this.abort(asCallError(thrown));
    }
    if (this.#single) this.end();
  }

  completeInput() {
    if (!this.#answers.ended) this.#send("call.completed", this.id, {});
  }

  /**
   * Takes no more output. What has arrived is still read, before the error.
   * @param {CallError} [error]
   */
  end(error) {
    if (this.#answers.ended) return;
    this.#answers.end(error);
    this.#forget();
    if (!this.#streamed) return;
    this.#streamed.ended(error);
    this.#stopWatching(); // its caller may read the one answer, and never ask for the end
  }

  /**
   * Ends the call for a reader who wants no more of it, not even what has arrived.
   * @param {CallError} [error]
   */
  cancel(error) {
    this.abort(error);
    this.#answers.discard(error);
    this.#stopWatching();
  }

  /**
   * Stops the handler too. What has arrived is still read, before the error.
   * @param {CallError} [error]
   */
  abort(error) {
    if (!this.#answers.ended) this.#send("call.aborted", this.id, {});
    this.end(error);
  }

  /** @returns {Promise<IteratorResult<any, undefined>>} */
  next() {
    return this.#answers.next();
  }

  /** Leaving a for-await loop early ends up here. @returns {Promise<IteratorResult<any, undefined>>} */
  async return() {
    this.cancel();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator]() {
    return this;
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
   * @param {StreamedInput} [streamed]
   */
  start(path, input, options = {}, window = 0, streamed = undefined) {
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
      input_window: streamed && window,
      timeout_ms: timeoutMs && Math.ceil(Math.min(timeoutMs, MAX_TIMER_MS)),
      traceparent,
      parentRequestId,
    });
    const call = new OutgoingCall(id, this.#send, window, () => this.#inFlight.delete(id), streamed);
    this.#inFlight.set(id, call);
    call.watch(path, options);
    return call;
  }

  /**
   * @param {import("./frames.js").Arrival} envelope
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
