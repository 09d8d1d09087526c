import { el } from "../dom.js";
import { count } from "../format.js";
import { changesBetween } from "./diff.js";

const MAX_ROWS = 300;
const MAX_LINE_LENGTH = 1000;

/**
 * Says why a save was refused, and what the user can do.
 * @param {string} title
 * @param {import("../dom.js").Child[]} choices
 * @param {{ before: string, after: string }} [versions] The text as it was opened, and as it is on the node now.
 */
export function conflictView(title, choices, versions) {
  return el(
    "div",
    { class: "conflict", role: "alert" },
    el("strong", {}, title),
    el("p", {}, "Nothing was saved, and your edits are still below."),
    versions && changesView(versions.before.split("\n"), versions.after.split("\n")),
    el("div", { class: "tools" }, choices),
  );
}

/**
 * @param {string[]} before
 * @param {string[]} after
 */
function changesView(before, after) {
  const rows = changesBetween(before, after).flatMap(({ start, end, lines }) => [
    { tag: /** @type {const} */ ("span"), text: `Line ${start + 1}` },
    ...before.slice(start, end).map((text) => ({ tag: /** @type {const} */ ("del"), text })),
    ...lines.map((text) => ({ tag: /** @type {const} */ ("ins"), text })),
  ]);
  if (rows.length === 0) return el("p", {}, "Only its encoding or its line ends have changed.");
  const clip = (/** @type {string} */ text) => text.slice(0, MAX_LINE_LENGTH) + (text[MAX_LINE_LENGTH] ? "…" : "");
  return el(
    "pre",
    { class: "changes", role: "group", tabindex: "0", "aria-label": "Their changes" },
    rows.slice(0, MAX_ROWS).map(({ tag, text }) => el(tag, {}, clip(text))),
    rows.length > MAX_ROWS && el("span", {}, count(rows.length - MAX_ROWS, "more line")),
  );
}
