// One connection to a head, from its login to its end. It never reconnects: the Peer makes another.

import { toBase64 } from "./base64.js";
import { CALL_OPTIONS, Calls } from "./calls.js";
import { asCallError, CallError, errorFromWire, unavailable } from "./error.js";
import { encodeBinaryFrame, encodeFrame, FrameReader } from "./frames.js";
import { gatherWrites } from "./gather.js";
import { Handlers } from "./handlers.js";
import { refuseUnknownKeys } from "./options.js";
import { deferred, onAbort } from "./wait.js";

/** @import { Arrival, Bytes } from "./frames.js" */

/**
 * @typedef {object} Link A byte stream to a head.
 * @property {"websocket" | "webtransport" | "port"} transport
 * @property {(bytes: Bytes) => void} write Never throws or waits.
 * @property {() => number} backlog Bytes written that have not left yet.
 * @property {() => void} close Sends what was written first, if it can.
 */

/**
 * @typedef {object} Receiver
 * @property {(bytes: Uint8Array) => void} data
 * @property {(reason: string, code?: string) => void} closed With no code, connecting again may help.
 */

/** @typedef {(receiver: Receiver, signal: AbortSignal) => Promise<Link>} Dial Opens a link and presents the credential. */
/** @typedef {(type: string, id: string, payload: unknown) => void} Send */

/**
 * @typedef {object} Limits
 * @property {number} maxFrame The largest frame, in bytes.
 * @property {number} window How many bytes of a subscription, or of each direction of a stream, may be unread.
 * @property {number} handshakeTimeoutMs For each URL, to connect and log in.
 * @property {number} pingIntervalMs The silence after which the head is pinged.
 * @property {number} silenceTimeoutMs The silence after which it counts as lost.
 */

/** What this client knows beyond the five events and JSON. */
const FEATURES = ["input", "binary"];

/** @type {Limits} */
const DEFAULT_LIMITS = {
  maxFrame: 64 << 20,
  window: 1 << 20,
  handshakeTimeoutMs: 10_000,
  pingIntervalMs: 10_000,
  silenceTimeoutMs: 28_000,
};

/**
 * Checks the limits that were given, and fills in the rest.
 * @param {Partial<Limits>} [given]
 * @returns {Limits}
 */
export function settleLimits(given = {}) {
  refuseUnknownKeys("limits", given, Object.keys(DEFAULT_LIMITS));
  const limits = { ...DEFAULT_LIMITS, ...given };
  for (const [name, value] of Object.entries(limits)) checkLimit(`limits.${name}`, value);
  const { pingIntervalMs, silenceTimeoutMs } = limits;
  if (pingIntervalMs >= silenceTimeoutMs) {
    throw new CallError(
      "INVALID_INPUT",
      `limits.pingIntervalMs (${pingIntervalMs}) must be less than silenceTimeoutMs (${silenceTimeoutMs})`,
    );
  }
  return limits;
}

/**
 * @param {string} name
 * @param {number} value
 */
function checkLimit(name, value) {
  if (Number.isInteger(value) && value > 0 && value < 2 ** 31) return;
  throw new CallError("INVALID_INPUT", `${name} must be a whole number from 1 to 2³¹-1`);
}

export class Connection {
  calls = new Calls((type, id, payload) => this.send(type, id, payload));
  handlers = new Handlers(this);
  /** Why it ended. @type {CallError | undefined} */
  error;
  /** @type {Link | undefined} */
  #link;
  /** @type {ReturnType<typeof deferred<CallError>>} */
  #ended = deferred();
  #loggedIn = deferred();
  /** The features that the head knows. @type {string[]} */
  #accepted = [];
  #heardAt = 0;
  /** When the oldest unanswered ping left, or 0. */
  #pingedAt = 0;
  #lastBacklog = 0;
  /** @type {ReturnType<typeof setInterval> | undefined} */
  #watchdog;
  #limits;
  #reader;

  /**
   * @param {Limits} limits
   * @param {(json: string) => any} parse
   */
  constructor(limits, parse) {
    this.#limits = limits;
    this.#reader = new FrameReader(limits.maxFrame, parse);
  }

  /** Resolves with the reason when the connection ends. */
  get ended() {
    return this.#ended.promise;
  }

  get transport() {
    return this.#link?.transport;
  }

  get window() {
    return this.#limits.window;
  }

  /** @param {"input" | "binary"} feature */
  supports(feature) {
    return this.#accepted.includes(feature);
  }

  get backlog() {
    return this.#link?.backlog() ?? 0;
  }

  /**
   * Resolves once the head has accepted the credential.
   * @param {Dial} dial
   * @param {AbortSignal} signal Closes the connection, during the login or after it.
   */
  async open(dial, signal) {
    const { handshakeTimeoutMs, pingIntervalMs } = this.#limits;
    const timer = setTimeout(
      () => this.close(unavailable(`no answer in ${handshakeTimeoutMs} ms`)),
      handshakeTimeoutMs,
    );
    void this.ended.then(onAbort(signal, (error) => this.close(error)));
    void this.#dial(dial);
    try {
      await this.#loggedIn.promise;
    } finally {
      clearTimeout(timer);
    }
    if (this.error) throw this.error;
    this.#watchdog = setInterval(() => this.#checkLiveness(), pingIntervalMs / 10);
  }

  /** @param {Dial} dial */
  async #dial(dial) {
    const dialing = new AbortController();
    void this.ended.then(() => this.#link ?? dialing.abort());
    /** @type {Receiver} */
    const receiver = {
      data: (bytes) => this.#read(bytes),
      closed: (reason, code) => this.close(code ? new CallError(code, reason) : unavailable(reason)),
    };
    try {
      this.#link = gatherWrites(await dial(receiver, dialing.signal));
    } catch (thrown) {
      return this.close(thrown instanceof CallError ? thrown : unavailable(asCallError(thrown).message, thrown));
    }
    if (this.error) return this.#link.close();
    // A login is not acknowledged, so the pong stands for that. The ping also asks the head to watch this peer.
    this.send("__ping", "", { features: FEATURES });
  }

  /**
   * @param {string} path
   * @param {unknown} input
   * @param {import("./calls.js").SubscribeOptions} [options]
   */
  subscribe(path, input, options = {}) {
    refuseUnknownKeys("a call's options", options, [...CALL_OPTIONS, "window"]);
    const { window = this.#limits.window, ...callOptions } = options;
    checkLimit("window", window);
    return this.calls.start(path, input, callOptions, window);
  }

  /** Asks the head to send no new calls, and resolves once it has the answers to those that it did send. */
  async drain() {
    // The head takes frames in order, so even a refusal shows that it has read what went before.
    const roundTrip = () => this.calls.call("/head/services/whoami", {}).catch(() => {});
    this.send("__drain", "", {});
    await roundTrip();
    do {
      await this.handlers.idle();
      await roundTrip();
    } while (this.handlers.busy);
  }

  /** @type {Send} */
  send(type, id, payload) {
    this.write(this.encode(type, id, payload));
  }

  /**
   * @param {string} type
   * @param {string} id
   * @param {unknown} payload
   */
  encode(type, id, payload) {
    return encodeFrame({ type, id, payload }, this.#limits.maxFrame);
  }

  /**
   * Encodes an item of a call with streamed input, where a buffer or a view of one stands for its bytes.
   * @param {"call.published" | "call.responded"} type
   * @param {string} id
   * @param {any} item
   */
  encodeItem(type, id, item) {
    const view = item instanceof ArrayBuffer ? new DataView(item) : item;
    const bytes = ArrayBuffer.isView(view) && new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    if (bytes && this.supports("binary")) return encodeBinaryFrame(type, id, bytes, this.#limits.maxFrame);
    const value = bytes ? toBase64(bytes) : (item ?? null);
    return this.encode(type, id, type === "call.published" ? { input: value } : { output: value });
  }

  /** @param {Bytes} frame */
  write(frame) {
    if (!this.error) this.#link?.write(frame);
  }

  /**
   * Ends every call in both directions. Only the first reason counts.
   * @param {CallError} error
   */
  close(error) {
    if (this.error) return;
    this.error = error;
    clearInterval(this.#watchdog);
    this.#link?.close();
    this.#loggedIn.reject(error);
    // This side does not know which calls are queries, so it promises of none that a retry is safe.
    const lost = error.retryable
      ? new CallError("UNAVAILABLE", `lost the head during the call, which may have run: ${error.message}`)
      : error;
    this.calls.close(lost, error);
    this.handlers.endAll(lost);
    this.#ended.resolve(error);
  }

  /** @param {Uint8Array} chunk */
  #read(chunk) {
    this.#noteLife();
    try {
      for (const [envelope, bytes] of this.#reader.read(chunk)) {
        if (this.error) return;
        this.#dispatch(envelope, bytes);
      }
    } catch (thrown) {
      this.close(unavailable(`cannot read the head's frames: ${asCallError(thrown).message}`, thrown));
    }
  }

  /**
   * @param {Arrival} envelope
   * @param {number} bytes
   */
  #dispatch(envelope, bytes) {
    const { type, id, payload, failure } = envelope;
    if (failure && type === "call.requested") this.send("call.error", id, failure);
    else if (failure && type === "call.published") this.handlers.receive(envelope, bytes);
    else if (failure) this.calls.abort(id, failure);
    else if (type === "__ping") this.send("__pong", id, {});
    else if (type === "__pong") this.#ponged(payload);
    else if (type === "call.error" && id === "") this.close(errorFromWire(payload));
    else {
      this.calls.receive(envelope, bytes);
      this.handlers.receive(envelope, bytes);
    }
  }

  /** @param {any} payload */
  #ponged(payload) {
    if (Array.isArray(payload?.accepted)) this.#accepted = payload.accepted;
    this.#loggedIn.resolve();
  }

  #noteLife() {
    this.#heardAt = performance.now();
    this.#pingedAt = 0;
  }

  // Silence is judged from the ping, not from the last frame: in a hidden tab or after sleep this may run
  // minutes late, and the head has then been asked nothing.
  #checkLiveness() {
    const { pingIntervalMs, silenceTimeoutMs } = this.#limits;
    // A slow link that is still taking a large frame is alive, though the ping waits behind that frame.
    if (this.backlog > 0 && this.backlog < this.#lastBacklog) this.#noteLife();
    this.#lastBacklog = this.backlog;

    const now = performance.now();
    if (this.#pingedAt === 0 && now - this.#heardAt >= pingIntervalMs) {
      this.#pingedAt = now;
      this.send("__ping", "", {});
    } else if (this.#pingedAt > 0 && now - this.#pingedAt >= silenceTimeoutMs - pingIntervalMs) {
      this.close(unavailable(`the head was silent for ${Math.round(now - this.#heardAt)} ms`));
    }
  }
}
