// A frame is a big-endian u32 length, then that many bytes of UTF-8 JSON: {type, id, payload}.

import { CallError } from "./error.js";

/** @typedef {{ type: string, id: string, payload: any }} Envelope */
/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

export const PREFIX_BYTES = 4;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true });

// JSON.stringify escapes a surrogate only when it is unpaired. The first branch steps over escaped backslashes.
const unpairedSurrogate = /(\\\\)|\\ud[89a-f][0-9a-f]{2}/g;

/**
 * @param {Envelope} envelope
 * @param {number} maxFrame
 * @returns {Bytes}
 */
export function encodeFrame(envelope, maxFrame) {
  // The spaces keep room for the prefix, which saves a copy.
  const frame = encoder.encode(" ".repeat(PREFIX_BYTES) + stringify(envelope));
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
    json = JSON.stringify(envelope);
  } catch (cause) {
    throw new CallError("INVALID_INPUT", `the value cannot be written as JSON: ${cause}`, { cause });
  }
  // Half a character is not Unicode, so a head would refuse it. Replace it, as fetch and WebSocket do.
  return json.includes("\\ud") ? json.replace(unpairedSurrogate, (_, backslash) => backslash ?? "\ufffd") : json;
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
  #maxFrame;
  #reviver;

  /**
   * @param {number} maxFrame
   * @param {Parameters<JSON["parse"]>[1]} [reviver]
   */
  constructor(maxFrame, reviver) {
    this.#maxFrame = maxFrame;
    this.#reviver = reviver;
  }

  /**
   * Yields each envelope that the chunk completes, with the size of its JSON. After a throw the stream is lost.
   * @param {Uint8Array} chunk
   * @returns {Generator<[Envelope, number]>}
   */
  *read(chunk) {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    for (;;) {
      if (this.#length < 0) {
        if (this.#buffered < PREFIX_BYTES) return;
        this.#length = this.#take(PREFIX_BYTES).reduce((length, byte) => length * 256 + byte, 0);
        if (this.#length > this.#maxFrame) {
          throw new Error(`it sent a frame of ${this.#length} bytes, and maxFrame is ${this.#maxFrame}`);
        }
      }
      if (this.#buffered < this.#length) return;
      const body = this.#take(this.#length);
      this.#length = -1;
      const envelope = JSON.parse(decoder.decode(body), this.#reviver);
      if (typeof envelope?.type !== "string") throw new Error("it sent a frame with no type");
      yield [envelope, body.length];
    }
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
