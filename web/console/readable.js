// Lays a result out for a person, by its shape alone: text as text, lists as tables, the rest as facts.

import { el, table } from "./dom.js";
import { count, isRecord, isScalar, plain, pretty, withoutEscapes } from "./format.js";

/** Laying out more than this would stall the page. */
const MAX_TEXT = 200_000;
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
 * @param {string} name
 * @param {unknown} member
 * @returns {HTMLElement | undefined} Undefined for what fits on a line.
 */
function blockFor(name, member) {
  if (typeof member === "string") {
    const isText = member.length > 100 || member.includes("\n") || (member !== "" && TEXT_NAMES.includes(name));
    return isText ? textBlock(name.startsWith("std") ? withoutEscapes(member) : member) : undefined;
  }
  if (isScalar(member)) return undefined;
  const rows = Array.isArray(member) ? recordTable(member) : undefined;
  return rows ?? (plain(member).length > 60 ? textBlock(pretty(member)) : undefined);
}

/** @param {string} text */
export function textBlock(text) {
  const rest = text.length - MAX_TEXT;
  return el(
    "div",
    {},
    el(
      "pre",
      { class: text.trimEnd().includes("\n") ? "text" : "text one-line", tabindex: "0" },
      text.slice(0, MAX_TEXT),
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
