// A frame is a big-endian u32 length, then that many bytes of UTF-8 JSON: {type, id, payload}.
// An item that is bytes may have a binary frame instead: a kind, the length of its call's id, that id, and the bytes.

import { stringifyWithBigInts } from "./bigints.js";
import { CallError } from "./error.js";

/** @typedef {{ type: string, id: string, payload: any }} Envelope */
/**
 * @typedef {Envelope & { failure?: CallError, raw?: Uint8Array }} Arrival With `failure`, a call's frame whose payload
 *   was lost. With `raw`, a binary frame.
 */
/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

export const PREFIX_BYTES = 4;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true });

/** A head begins a call's frames like this, so one that cannot be read can still be traced to its call. */
const callFrameStart = /^\{"type":"(call\.(?:requested|published|responded|error))","id":"([^"\\]+)"/;
const START_BYTES = 320;
/** By a binary frame's first byte, with which no JSON begins. */
const BINARY_TYPES = [undefined, "call.published", "call.responded"];

// JSON.stringify escapes a surrogate only when it is unpaired. The first branch steps over escaped backslashes.
const unpairedSurrogate = /(\\\\)|\\ud[89a-f][0-9a-f]{2}/g;

/**
 * @param {Envelope} envelope
 * @param {number} maxFrame
 * @returns {Bytes}
 */
export function encodeFrame(envelope, maxFrame) {
  // The spaces keep room for the prefix, which saves a copy.
  return withLength(encoder.encode(" ".repeat(PREFIX_BYTES) + stringify(envelope)), maxFrame);
}

/**
 * @param {string} type
 * @param {string} id Short, and printable ASCII, as the ids of this client and of a head are.
 * @param {Uint8Array} bytes
 * @param {number} maxFrame
 */
export function encodeBinaryFrame(type, id, bytes, maxFrame) {
  const start = encoder.encode(
    " ".repeat(PREFIX_BYTES) + String.fromCharCode(BINARY_TYPES.indexOf(type), id.length) + id,
  );
  return withLength(concat([start, bytes], start.length + bytes.length), maxFrame);
}

/**
 * Fills in the prefix.
 * @param {Bytes} frame
 * @param {number} maxFrame
 */
function withLength(frame, maxFrame) {
  const length = frame.length - PREFIX_BYTES;
  if (length > maxFrame) {
    throw new CallError(
      "TOO_LARGE",
      `a frame of ${length} bytes is over the limit of ${maxFrame}: send the data in pieces`,
    );
  }
  new DataView(frame.buffer, frame.byteOffset).setUint32(0, length);
  return frame;
}

/** @param {Envelope} envelope */
function stringify(envelope) {
  let json;
  try {
    json = toJson(envelope);
  } catch (cause) {
    throw new CallError("INVALID_INPUT", `the value cannot be written as JSON: ${cause}`, { cause });
  }
  // Half a character is not Unicode, so a head would refuse it. Replace it, as fetch and WebSocket do.
  return json.includes("\\ud") ? json.replace(unpairedSurrogate, (_, backslash) => backslash ?? "\ufffd") : json;
}

/** @param {Envelope} envelope */
function toJson(envelope) {
  try {
    return JSON.stringify(envelope);
  } catch {
    // Looking for bigints is slower, and few frames have one. Any other fault is thrown again.
    return stringifyWithBigInts(envelope);
  }
}

/**
 * @param {Uint8Array[]} chunks
 * @param {number} length Of them all.
 * @returns {Bytes}
 */
export function concat(chunks, length) {
  const joined = new Uint8Array(length);
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}

/** Finds the frames in a byte stream, wherever its chunks begin and end. */
export class FrameReader {
  /** @type {Uint8Array[]} */
  #chunks = [];
  #buffered = 0;
  /** The length of the body being read, or -1 while its prefix is. */
  #length = -1;
  /** How much of a frame over the limit is yet to be thrown away. */
  #skipping = 0;
  #maxFrame;
  #parse;

  /**
   * @param {number} maxFrame
   * @param {(json: string) => any} [parse]
   */
  constructor(maxFrame, parse = JSON.parse) {
    this.#maxFrame = maxFrame;
    this.#parse = parse;
  }

  /**
   * Yields each envelope that the chunk completes, with the size of its JSON. A call's frame that is too large or
   * cannot be decoded has a `failure`. Any other such frame throws, and then the stream is lost.
   * @param {Uint8Array} chunk
   * @returns {Generator<[Arrival, number]>}
   */
  *read(chunk) {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    for (;;) {
      if (this.#skipping > 0) {
        const skipped = Math.min(this.#skipping, this.#buffered);
        if (skipped > 0) this.#take(skipped);
        this.#skipping -= skipped;
      }
      if (this.#length < 0) {
        if (this.#buffered < PREFIX_BYTES) return;
        this.#length = this.#take(PREFIX_BYTES).reduce((length, byte) => length * 256 + byte, 0);
      }
      const length = this.#length;
      const tooLarge = length > this.#maxFrame;
      const wanted = tooLarge ? Math.min(length, START_BYTES) : length;
      if (this.#buffered < wanted) return;
      const body = this.#take(wanted);
      this.#length = -1;
      this.#skipping = length - wanted;
      if (tooLarge) {
        const message = `a frame of ${length} bytes arrived, and this peer's maxFrame is ${this.#maxFrame}`;
        yield [failedFrame(body, new CallError("TOO_LARGE", message)), length];
      } else yield [this.#decode(body), length];
    }
  }

  /**
   * @param {Uint8Array} body
   * @returns {Arrival}
   */
  #decode(body) {
    const binary = binaryStart(body);
    // The bytes are copied, so that whoever reads them may keep or transfer their buffer.
    if (binary) return { ...binary, raw: new Uint8Array(body.subarray(2 + body[1])) };
    let envelope;
    try {
      envelope = this.#parse(decoder.decode(body));
    } catch (cause) {
      return failedFrame(body, new CallError("INTERNAL", `a frame could not be decoded: ${cause}`, { cause }));
    }
    if (typeof envelope?.type !== "string") throw new Error("it sent a frame with no type");
    return { type: envelope.type, id: envelope.id, payload: envelope.payload };
  }

  /** @param {number} count No more than is buffered. */
  #take(count) {
    if ((this.#chunks[0]?.length ?? -1) < count) this.#chunks = [concat(this.#chunks, this.#buffered)];
    const first = this.#chunks[0];
    this.#buffered -= count;
    if (first.length === count) this.#chunks.shift();
    else this.#chunks[0] = first.subarray(count);
    return first.subarray(0, count);
  }
}

/**
 * @param {Uint8Array} body
 * @returns {Envelope | undefined} Nothing for a frame that is not binary.
 */
function binaryStart(body) {
  const type = BINARY_TYPES[body[0]];
  return type ? { type, id: String.fromCharCode(...body.subarray(2, 2 + body[1])), payload: undefined } : undefined;
}

/**
 * Lays a failure on the call that the frame belongs to, or throws it if the frame names none.
 * @param {Uint8Array} body At least its start.
 * @param {CallError} failure
 * @returns {Arrival}
 */
function failedFrame(body, failure) {
  const binary = binaryStart(body);
  if (binary) return { ...binary, failure };
  const start = callFrameStart.exec(String.fromCharCode(...body.subarray(0, START_BYTES)));
  if (!start) throw failure;
  return { type: start[1], id: start[2], payload: undefined, failure };
}
