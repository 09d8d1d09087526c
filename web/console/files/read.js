// Reads files for showing.

import { fromBase64, toBase64 } from "../../client/base64.js";
import { fetchFile } from "./download.js";
import { readText } from "./text-file.js";

/** @import { Disk } from "./disk.js" */
/** @import { TextFile } from "./text-file.js" */

/**
 * @typedef {object} Version A file as it was read.
 * @property {TextFile} [text] Missing if it is no text.
 * @property {boolean} isWhole
 * @property {string} sha256 Of all of it. Only that of a whole version may be relied on.
 */

/** A larger text is shown in parts, and cannot be edited: a textarea would lag behind the typing. */
export const MAX_TEXT_BYTES = 2 << 20;
export const PART_LINES = 2000;
const MAX_IMAGE_BYTES = 32 << 20;
/** Enough to tell a text's encoding. */
const SNIFF_BYTES = 64 << 10;
/** For a slow link, and for a line that is far into a file. */
const timeoutMs = 300_000;

const IMAGE_TYPES = new Map([
  ["avif", "image/avif"],
  ["bmp", "image/bmp"],
  ["gif", "image/gif"],
  ["ico", "image/x-icon"],
  ["jpeg", "image/jpeg"],
  ["jpg", "image/jpeg"],
  ["png", "image/png"],
  ["svg", "image/svg+xml"],
  ["webp", "image/webp"],
]);

/**
 * @param {Disk} disk
 * @param {string} path
 * @param {{ size?: number, encoding?: string }} known
 * @param {AbortSignal} signal
 * @returns {Promise<Version>}
 */
export async function readVersion(disk, path, { size = 0, encoding }, signal) {
  const length = size > MAX_TEXT_BYTES ? SNIFF_BYTES : MAX_TEXT_BYTES;
  const answer = await disk.call("/fs/readFile", { path, length, encoding: "base64" }, { signal, timeoutMs });
  const isWhole = !answer.truncated;
  return { text: readText(fromBase64(answer.content), { encoding, isWhole }), isWhole, sha256: answer.sha256 };
}

/**
 * Some lines of a large text.
 * @param {Disk} disk
 * @param {string} path
 * @param {{ startLine: number, encoding: string }} part
 * @param {AbortSignal} signal
 */
export async function readPart(disk, path, { startLine, encoding }, signal) {
  // Where a line end is no single byte, the worker must decode in order to count lines. It then answers in UTF-8.
  const charset = /^utf-(16|32)/.test(encoding) ? encoding : undefined;
  const input = { path, startLine, lineCount: PART_LINES, length: MAX_TEXT_BYTES, charset, encoding: "base64" };
  const answer = await disk.call("/fs/readFile", input, { signal, timeoutMs });
  const text = readText(fromBase64(answer.content), { encoding: answer.charset ? "utf-8" : encoding });
  return { text: /** @type {TextFile} */ (text), hasMore: Boolean(answer.truncated) };
}

/**
 * @param {string} path
 * @param {number} size
 * @returns {string | undefined} The media type, if the file can be shown as an image.
 */
export function imageType(path, size) {
  const extension = /\.(\w+)$/.exec(path)?.[1].toLowerCase() ?? "";
  return size <= MAX_IMAGE_BYTES ? IMAGE_TYPES.get(extension) : undefined;
}

/**
 * An SVG in an <img> runs no script and loads nothing. A data: URL, unlike a blob: one, does not have this page's
 * origin either, so it gains nothing if the user opens it in a tab of its own.
 * @param {Disk} disk
 * @param {string} path
 * @param {string} type
 * @param {AbortSignal} signal
 */
export async function readImageUrl(disk, path, type, signal) {
  const answer = await disk.call("/fs/readFile", { path, encoding: "base64" }, { signal, timeoutMs });
  if (!answer.truncated) return `data:${type};base64,${answer.content}`;
  const whole = await fetchFile(disk, path, () => {}, signal);
  return `data:${type};base64,${toBase64(new Uint8Array(await whole.arrayBuffer()))}`;
}
