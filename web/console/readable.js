// Lays a result out for a person, by its shape alone: text as text, lists as tables, the rest as facts.

import { el, lazyPiece, table } from "./dom.js";
import { count, inPieces, isRecord, isScalar, plain, pretty, withoutEscapes } from "./format.js";

/** Laying out more than this would stall the page. */
const MAX_TEXT = 200_000;
/** Text is laid out a piece at a time, as each comes into sight. */
const MAX_PIECE = 4000;
const MAX_ROWS = 500;
const MAX_COLUMNS = 12;
const MAX_CELL = 500;
const MAX_MEMBERS = 50;
const TEXT_NAMES = ["content", "stdout", "stderr"];

/** @param {unknown} value */
export function readable(value) {
  if (Array.isArray(value)) return [recordTable(value) ?? textBlock(pretty(value))];
  if (!isRecord(value)) return [textBlock(plain(value))];
  const members = Object.entries(value);
  if (members.length === 0) return [el("p", { class: "placeholder" }, "Done. There is nothing to report.")];
  if (members.length > MAX_MEMBERS) return [textBlock(pretty(value))];

  const blocks = [];
  const facts = [];
  for (const [name, member] of members) {
    const block = blockFor(name, member);
    const base64 = value[name === "content" ? "encoding" : `${name}Encoding`] === "base64";
    if (block)
      blocks.push(el("div", { class: "block" }, el("h3", {}, name.slice(0, 100), base64 && " (base64)"), block));
    else facts.push(el("div", {}, el("dt", {}, name.slice(0, 100)), el("dd", {}, plain(member) || "empty")));
  }
  return [...blocks, facts.length > 0 && el("dl", { class: "facts" }, facts)];
}

/**
 * What Copy takes from the readable view: a file's or a command's text, or else the JSON.
 * @param {unknown} value
 */
export function readableText(value) {
  if (typeof value === "string") return value;
  const members = isRecord(value) ? value : {};
  const names = TEXT_NAMES.filter((name) => typeof members[name] === "string");
  return names.length > 0 ? names.map((name) => shownText(name, members[name])).join("") : pretty(value);
}

/**
 * @param {string} name
 * @param {string} text
 */
function shownText(name, text) {
  return name.startsWith("std") ? withoutEscapes(text) : text;
}

/**
 * @param {string} name
 * @param {unknown} member
 * @returns {HTMLElement | undefined} Undefined for what fits on a line.
 */
function blockFor(name, member) {
  if (typeof member === "string") {
    const isText = member.length > 100 || member.includes("\n") || (member !== "" && TEXT_NAMES.includes(name));
    return isText ? textBlock(shownText(name, member)) : undefined;
  }
  if (isScalar(member)) return undefined;
  const rows = Array.isArray(member) ? recordTable(member) : undefined;
  return rows ?? (plain(member).length > 60 ? textBlock(pretty(member)) : undefined);
}

/** @param {string} text */
export function textBlock(text) {
  const rest = text.length - MAX_TEXT;
  const wraps = !text.trimEnd().includes("\n");
  return el(
    "div",
    {},
    el(
      "pre",
      { class: wraps ? "text one-line" : "text", tabindex: "0" },
      Array.from(inPieces(text.slice(0, MAX_TEXT), MAX_PIECE), (piece) => lazyPiece(new Text(piece), wraps)),
    ),
    rest > 0 && el("p", { class: "hint" }, `${count(rest, "more character")} not shown. Copy takes them all.`),
  );
}

/** @param {unknown[]} items */
function recordTable(items) {
  const rows = items.slice(0, MAX_ROWS);
  if (rows.length === 0 || !rows.every(isRecord)) return undefined;
  const columns = [...new Set(rows.flatMap(Object.keys))];
  if (columns.length === 0 || columns.length > MAX_COLUMNS) return undefined;
  /** @param {unknown} cell */
  const clip = (cell) => (plain(cell).length > MAX_CELL ? `${plain(cell).slice(0, MAX_CELL)}…` : plain(cell));
  const cells = rows.map((row) => columns.map((name) => Object.hasOwn(row, name) && clip(row[name])));
  return el(
    "div",
    {},
    el("div", { class: "rows scrolls", tabindex: "0" }, table(columns.map(clip), cells)),
    items.length > MAX_ROWS && el("p", { class: "hint" }, `${count(items.length - MAX_ROWS, "more row")} not shown.`),
  );
}
