import { el, emptyState, fill } from "../dom.js";
import { count } from "../format.js";
import { containing } from "../globs.js";
import { latestOnly } from "../latest.js";
import { failureView, loadingView } from "./disk.js";

/** @import { Disk, Entry } from "./disk.js" */

/** @typedef {{ path: string, line: number, text: string }} Match */

const MAX_NAMES = 50;
const MAX_MATCHES = 500;
/** How much of a long line is shown before its match. */
const LEAD = 60;
const OPTIONS = new Map([
  ["case", "Match case"],
  ["regex", "Regular expression"],
  ["all", "Hidden and ignored"],
]);

/**
 * The names and the lines that match, below a folder. The results are kept, so Back finds them as they were.
 * @param {import("./tab.js").Files} files
 * @param {string} folder
 * @param {URLSearchParams} query
 * @param {AbortSignal} signal
 * @returns {import("../pages.js").Page}
 */
export function searchPage({ disk }, folder, query, signal) {
  const text = query.get("find") ?? "";
  const [isExact, regex, all] = [...OPTIONS.keys()].map((key) => query.has(key));
  const path = `./${folder}`;
  const summary = el("span", { class: "muted", role: "status" });
  const body = el("div", { class: "results scrolls" });
  const options = [...OPTIONS].filter(([key]) => key !== "regex" || disk.may("/search/query"));
  const toggles = options.map(([key, label]) => {
    const href = disk.link(folder, { ...Object.fromEntries(query), [key]: query.has(key) ? undefined : 1 });
    const click = () => location.replace(href);
    return el("button", { type: "button", class: "quiet", "aria-pressed": String(query.has(key)), click }, label);
  });
  const head = el("div", { class: "card-head" }, summary, el("div", { class: "tools" }, toggles));
  const element = el("div", { class: "card" }, head, body);
  const nextSearch = latestOnly(signal);

  /** @param {AbortSignal} signal */
  async function findNames(signal) {
    if (regex || text.includes("/")) return { entries: [] };
    const input = { path, glob: containing(text, isExact), gitignore: !all, limit: MAX_NAMES };
    return disk.call("/fs/list", input, { signal });
  }

  /** @param {AbortSignal} signal */
  async function findLines(signal) {
    if (!disk.may("/search/query")) return { matches: [] };
    const input = { query: text, path, regex, hidden: all, noIgnore: all, limit: MAX_MATCHES };
    return disk.call("/search/query", { ...input, case: isExact ? "sensitive" : "insensitive" }, { signal });
  }

  async function search() {
    const searching = nextSearch();
    fill(summary, "Searching…");
    fill(body, loadingView());
    try {
      const [names, lines] = await Promise.all([findNames(searching), findLines(searching)]);
      const tally = (/** @type {unknown[]} */ found, /** @type {boolean} */ isCut, /** @type {string} */ noun) =>
        found.length > 0 && `${isCut ? "the first " : ""}${count(found.length, noun)}`;
      const tallies = [tally(names.entries, names.truncated, "name"), tally(lines.matches, lines.truncated, "line")];
      const found = tallies.filter(Boolean).join(" and ");
      const hint = !all && el("p", {}, "Hidden and ignored files were not searched.");
      fill(summary, found ? `Found ${found}` : "No results");
      fill(
        body,
        lines.skipped && el("p", { class: "notice" }, `Not searched: ${lines.skipped.join("; ")}`),
        names.entries.map((/** @type {Entry} */ entry) => fileLink(disk, entry)),
        matchRows(disk, lines.matches, regex ? "" : text, isExact),
        !found && emptyState(`Nothing matches “${text}”`, hint),
      );
    } catch (error) {
      if (searching.aborted) return;
      fill(summary, "No results");
      fill(body, failureView("The search failed", error, search));
    }
  }

  disk.addEventListener("change", () => element.isConnected && search(), { signal });
  void search();
  return { element, refresh() {} };
}

/**
 * @param {Disk} disk
 * @param {{ path: string, type: string }} entry
 */
function fileLink(disk, { path, type }) {
  return el("a", { class: "found-file", "data-icon": type, href: disk.link(path) }, path);
}

/**
 * @param {Disk} disk
 * @param {Match[]} matches
 * @param {string} literal What to mark in each line. A pattern is not marked: here it could run for minutes.
 * @param {boolean} isExact
 */
function matchRows(disk, matches, literal, isExact) {
  const pattern = literal && new RegExp(`(${literal.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")})`, isExact ? "u" : "iu");
  return matches.flatMap(({ path, line, text }, index) => {
    const [lead, ...rest] = pattern ? text.split(pattern) : [text];
    const start = lead.trimStart();
    const parts = [rest.length > 0 && start.length > LEAD ? `…${start.slice(-LEAD)}` : start, ...rest];
    const marked = parts.map((part, at) => (at % 2 === 1 ? el("mark", {}, part) : part));
    const href = disk.link(path, { match: line });
    const row = el("a", { class: "found-line", href }, el("span", {}, String(line)), el("code", {}, marked));
    return path === matches[index - 1]?.path ? [row] : [fileLink(disk, { path, type: "file" }), row];
  });
}
