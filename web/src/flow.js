// The two ends of one direction of a call: items, and the credit that paces them.

import { fromBase64, toBase64 } from "./base64.js";
import { CallError } from "./error.js";
import { PREFIX_BYTES } from "./frames.js";
import { deferred, nextTask, sleep } from "./wait.js";

/** A producer gives the event loop a turn after this much, so that aborts and other calls are heard. */
const BYTES_PER_TURN = 64 << 10;
/** A producer that was given no window waits while the link holds this much. */
const MAX_BACKLOG_BYTES = 1 << 20;

/** Items wait here until they are read, and reading them returns credit. */
export class Inbox {
  /** @type {{ item: any, bytes: number }[]} */
  #arrived = [];
  /** The items that are read next, last first, so that taking one is a pop. @type {{ item: any, bytes: number }[]} */
  #reading = [];
  #consumedBytes = 0;
  /** @type {ReturnType<typeof deferred<void>> | undefined} */
  #change;
  #window;
  #sendCredit;
  ended = false;
  /** Why it ended, if it failed. @type {CallError | undefined} */
  error;
  /** Called when the reader has come to the end. */
  onDrained = () => {};

  /**
   * @param {number} window
   * @param {(bytes: number) => void} sendCredit
   */
  constructor(window, sendCredit) {
    this.#window = window;
    this.#sendCredit = sendCredit;
  }

  /**
   * @param {unknown} item
   * @param {number} bytes What it took of the sender's window.
   */
  add(item, bytes) {
    if (this.ended) return;
    this.#arrived.push({ item, bytes });
    this.#change?.resolve();
  }

  /**
   * Takes no more. What has arrived is still read, before the error.
   * @param {CallError} [error]
   */
  end(error) {
    if (this.ended) return;
    this.ended = true;
    this.error = error;
    this.#change?.resolve();
  }

  /**
   * Ends with this error, whatever has arrived and however it had ended.
   * @param {CallError} [error]
   */
  discard(error) {
    this.end();
    this.error = error;
    this.#arrived = [];
    this.#reading = [];
  }

  /** @returns {Promise<IteratorResult<any, undefined>>} */
  async next() {
    for (;;) {
      if (this.#reading.length === 0) [this.#reading, this.#arrived] = [this.#arrived.reverse(), this.#reading];
      const next = this.#reading.pop();
      // The sender may be waiting for room for a large item, so all is returned before this side waits too.
      if (!next || this.#consumedBytes >= this.#window / 4) this.#returnCredit();
      if (next) {
        this.#consumedBytes += next.bytes;
        return { done: false, value: next.item };
      }
      if (this.ended) break;
      this.#change ??= deferred();
      await this.#change.promise;
      this.#change = undefined;
    }
    this.onDrained();
    if (this.error) throw this.error;
    return { done: true, value: undefined };
  }

  #returnCredit() {
    if (this.#consumedBytes > 0 && !this.ended) this.#sendCredit(this.#consumedBytes);
    this.#consumedBytes = 0;
  }
}

/** Sends one frame at a time, as the receiver's credit allows. */
export class Outbox {
  #unacknowledged = 0;
  #sentThisTurn = 0;
  #closed = false;
  #room = deferred();
  #connection;
  #window;

  /**
   * @param {import("./connection.js").Connection} connection
   * @param {number | undefined} window
   */
  constructor(connection, window) {
    this.#connection = connection;
    this.#window = window || Infinity;
  }

  /** @param {any} grant The payload of a credit frame. */
  credit(grant) {
    if (grant?.window > 0 && this.#window !== Infinity) this.#window = grant.window;
    if (grant?.bytes > 0) this.#unacknowledged = Math.max(0, this.#unacknowledged - grant.bytes);
    this.#room.resolve();
  }

  close() {
    this.#closed = true;
    this.#room.resolve();
  }

  /**
   * Resolves with false if the outbox was closed first.
   * @param {import("./frames.js").Bytes} frame
   */
  async send(frame) {
    const cost = frame.length - PREFIX_BYTES;
    while (this.#unacknowledged > 0 && this.#unacknowledged + cost > this.#window && !this.#closed) {
      this.#room = deferred();
      await this.#room.promise;
    }
    if (this.#closed) return false;
    this.#unacknowledged += cost;
    this.#connection.write(frame);

    this.#sentThisTurn += cost;
    if (this.#sentThisTurn < BYTES_PER_TURN) return true;
    this.#sentThisTurn = 0;
    await nextTask();
    while (this.#window === Infinity && this.#connection.backlog > MAX_BACKLOG_BYTES && !this.#closed) await sleep(10);
    return true;
  }
}

/**
 * Bytes and a base64 string are the same item, and either may arrive. A reader gets the form that it asked for.
 * @param {import("./frames.js").Arrival} arrival
 * @param {unknown} value The item, if it came as JSON.
 * @param {boolean} [wantsBytes]
 */
export function itemOf({ raw }, value, wantsBytes) {
  if (raw) return wantsBytes ? raw : toBase64(raw);
  if (!wantsBytes || typeof value !== "string") return value ?? null;
  try {
    return fromBase64(value);
  } catch (cause) {
    throw new CallError("INVALID_INPUT", "with bytes: true, an item that is a string must be base64", { cause });
  }
}

/**
 * A stream that takes an item only when it is read, so that its reader sets the sender's pace.
 * @param {{ next(): Promise<IteratorResult<any, undefined>> }} source
 * @param {() => void} [onCancel]
 * @returns {ReadableStream<any>}
 */
export function readableOf(source, onCancel) {
  let cancelled = false;
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await source.next();
        if (cancelled) return;
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel() {
        cancelled = true;
        onCancel?.();
      },
    },
    { highWaterMark: 0 },
  );
}
