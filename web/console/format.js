// Values as text. Nothing here touches the page.

/** JSON.rawJSON, where the browser has it, keeps a number that a double cannot hold. */
const json = /** @type {JSON & { rawJSON?(text: string): unknown, isRawJSON?(value: unknown): boolean }} */ (JSON);

/**
 * A reviver under which 9007199254740993 is shown and sent as it was written.
 * @param {string} _key
 * @param {unknown} value
 * @param {{ source: string }} [context]
 */
export function keepLargeNumbers(_key, value, context) {
  const inexact = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return inexact && context && json.rawJSON ? json.rawJSON(context.source) : value;
}

/** @param {string} text */
export function parseJson(text) {
  return JSON.parse(text, keepLargeNumbers);
}

/** @param {unknown} value */
export function pretty(value) {
  return JSON.stringify(value, null, 2);
}

/** @param {unknown} value */
export function isScalar(value) {
  return typeof value !== "object" || value === null || Boolean(json.isRawJSON?.(value));
}

/**
 * @param {unknown} value
 * @returns {value is Record<string, any>}
 */
export function isRecord(value) {
  return !isScalar(value) && !Array.isArray(value);
}

/**
 * A replacer under which equal values have equal JSON.
 * @param {string} _key
 * @param {unknown} value
 */
export function sortingKeys(_key, value) {
  return isRecord(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

/** @param {unknown} value */
export function plain(value) {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1000) return `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h`;
}

/** @param {{ rtt_ms: number }} node */
export function roundTrip({ rtt_ms }) {
  return rtt_ms > 0 ? duration(Math.max(rtt_ms, 0.1)) : "unknown";
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's escape sequences begin with one
const escapeSequence = /\x1b\[[0-?]{0,64}[ -/]{0,4}[@-~]|\x1b\][^\x07\x1b]{0,512}(?:\x07|\x1b\\)/g;

/** @param {string} text A command's output. */
export function withoutEscapes(text) {
  return text.replace(escapeSequence, "");
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: as above
const escapeStart = /\x1b(?:\[[0-?]*)?$/;

/** @param {string} text A piece of a command's output, which may end within an escape sequence. */
export function unfinishedEscape(text) {
  return escapeStart.exec(text.slice(-64))?.[0] ?? "";
}

/**
 * Cuts text after a line where it can, and never within a character.
 * @param {string} text
 * @param {number} maxLength
 */
export function* inPieces(text, maxLength) {
  for (let start = 0; start < text.length; ) {
    let piece = text.slice(start, start + maxLength);
    if (start + piece.length < text.length) {
      piece = piece.slice(0, piece.lastIndexOf("\n") + 1) || piece.replace(/[\ud800-\udbff]$/, "");
    }
    start += piece.length;
    yield piece;
  }
}
