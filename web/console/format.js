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

/** @param {number} bytes */
export function byteSize(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  const number = bytes / 1024 ** power;
  return `${number.toFixed(power > 0 && number < 100 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

const dates = new Intl.DateTimeFormat("en", { dateStyle: "medium" });

/**
 * How long ago, or else the date.
 * @param {string} time In RFC 3339.
 */
export function timeAgo(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (Number.isNaN(minutes)) return "";
  // The other machine's clock may be a little ahead.
  if (minutes < -5 || minutes >= 48 * 60) return dates.format(new Date(time));
  return minutes < 1 ? "just now" : `${duration(minutes * 60_000)} ago`;
}

/** Puts web-2 before web-10. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;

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
