// A file as the text that a <textarea> can hold, and back. A textarea makes every line end LF, so the real ones are
// kept aside.

import { changesBetween } from "./diff.js";
import { BYTE_ORDER_MARK, decode, detect, encode } from "./encodings.js";

/**
 * @typedef {object} TextFile
 * @property {Uint8Array} bytes
 * @property {string} encoding
 * @property {boolean} isGuess Nothing in the file proves that encoding.
 * @property {boolean} hasMark It begins with a byte-order mark, which `text` leaves out.
 * @property {string} text With LF for every line end.
 * @property {string[]} ends What each of those is in the file.
 */

const LINE_END = /\r\n?|\n/g;
const END_NAMES = new Map([
  ["\n", "LF"],
  ["\r\n", "CRLF"],
  ["\r", "CR"],
]);

/**
 * @param {Uint8Array} bytes
 * @param {{ encoding?: string, isWhole?: boolean }} [options] By default the encoding is found from the bytes.
 * @returns {TextFile | undefined} Undefined if they are no text.
 */
export function readText(bytes, { encoding, isWhole = true } = {}) {
  const found = encoding ? { encoding, isGuess: false } : detect(bytes, isWhole);
  if (!found) return undefined;
  const decoded = decode(bytes, found.encoding);
  const hasMark = decoded.startsWith(BYTE_ORDER_MARK);
  const text = decoded.slice(hasMark ? 1 : 0).replace(LINE_END, "\n");
  return { bytes, ...found, hasMark, text, ends: decoded.match(LINE_END) ?? [] };
}

/**
 * The bytes of an edited text, in the file's own form. Throws if its encoding lacks a character.
 * @param {TextFile} file
 * @param {string} edited
 */
export function writeText(file, edited) {
  const lines = edited.split("\n");
  const ends = endsAfterEdit(file, lines);
  const text = lines.map((line, index) => (index < lines.length - 1 ? line + ends[index] : line)).join("");
  return encode((file.hasMark ? BYTE_ORDER_MARK : "") + text, file.encoding);
}

/** Whether saving leaves alone every byte that was not edited. Broken characters would not survive. @param {TextFile} file */
export function isLossless(file) {
  try {
    return sameBytes(writeText(file, file.text), file.bytes);
  } catch {
    return false;
  }
}

/**
 * @param {Uint8Array} a
 * @param {Uint8Array} b
 */
export function sameBytes(a, b) {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

/** @param {TextFile} file */
export function describeEnds({ ends }) {
  const names = [...new Set(ends)].map((end) => END_NAMES.get(end));
  return names.length > 1 ? `Mixed ${names.join(" and ")}` : (names[0] ?? "LF");
}

/**
 * The worker counts lines by LF alone, and an editor breaks them at a lone CR too.
 * @param {TextFile} file
 * @param {number} skipped How many lines to pass, by the worker's count.
 * @returns {number} The same by the editor's.
 */
export function linesShownFor({ ends }, skipped) {
  let shown = 0;
  for (let left = skipped; left > 0 && shown < ends.length; shown++) {
    if (ends[shown] !== "\r") left--;
  }
  return shown;
}

/**
 * A line keeps its end, also if it is edited or moved. A new line ends like the one before it.
 * @param {TextFile} file
 * @param {string[]} lines
 */
function endsAfterEdit(file, lines) {
  const old = file.text.split("\n");
  // The last line has no end, and gains one if more are added.
  const oldEnds = [...file.ends, file.ends.at(-1) ?? "\n"];
  const changes = changesBetween(old, lines);
  /** The ends of the lines that left their places, by their text, last first. @type {Map<string, string[]>} */
  const displaced = new Map();
  for (const { start, end } of changes.toReversed()) {
    for (let index = end - 1; index >= start; index--) {
      if (!displaced.has(old[index])) displaced.set(old[index], []);
      displaced.get(old[index])?.push(oldEnds[index]);
    }
  }

  const parts = [];
  let next = 0;
  for (const { start, end, lines: fresh } of changes) {
    const endInPlace = (/** @type {number} */ offset) => oldEnds[Math.max(Math.min(start + offset, end - 1), 0)];
    parts.push(oldEnds.slice(next, start));
    parts.push(fresh.map((line, offset) => displaced.get(line)?.pop() ?? endInPlace(offset)));
    next = end;
  }
  const ends = [...parts, oldEnds.slice(next)].flat();
  for (const [index, line] of lines.entries()) {
    // A CR and then an LF would be read as one line end.
    if (line === "" && ends[index] === "\n" && ends[index - 1] === "\r") ends[index] = "\r\n";
  }
  return ends;
}
