import { el, fill } from "./dom.js";
import { plain, withoutEscapes } from "./format.js";

/** Only the end of a stream is kept, so an endless one costs the page the same as a short one. */
const MAX_CHARACTERS = 100_000;
const MAX_LINES = 1000;

/** @typedef {{ kind: "stdout" | "stderr" | "note" | "item", text: string }} Entry */

/** The tail of a stream. Adding an item is cheap; the page changes only on draw(). */
export class StreamLog {
  count = 0;
  /** @type {Entry[]} */
  #entries = [];
  #characters = 0;
  #drawnCount = 0;
  #lines = el("pre", { class: "text log", tabindex: "0", "aria-label": "Items" });
  #trimmed = el("p", { class: "hint", hidden: true }, "Only the latest output is kept.");
  element = el("div", {}, this.#lines, this.#trimmed);

  /** @param {unknown} item */
  add(item) {
    const { kind, text } = describe(item);
    const midLine = kind === "note" && this.#entries.at(-1)?.text.endsWith("\n") === false;
    this.count++;
    this.#entries.push({ kind, text: midLine ? `\n${text}` : text });
    this.#characters += text.length;
    if (this.#entries.length > 4 * MAX_LINES || this.#characters > 4 * MAX_CHARACTERS) this.#trim();
  }

  text() {
    return this.#entries.map(({ text }) => text).join("");
  }

  draw() {
    if (this.#drawnCount === this.count) return;
    this.#drawnCount = this.count;
    this.#trim();
    /** @type {Entry[]} */
    const runs = [];
    for (const { kind, text } of this.#entries) {
      const last = runs.at(-1);
      if (last?.kind === kind) last.text += text;
      else runs.push({ kind, text });
    }
    const lines = this.#lines;
    const following = lines.scrollHeight - lines.scrollTop - lines.clientHeight < 24;
    fill(
      lines,
      runs.map(({ kind, text }) => el("span", { class: kind }, withoutEscapes(text))),
    );
    if (following) lines.scrollTop = lines.scrollHeight;
  }

  #trim() {
    /** @type {Entry[]} */
    const kept = [];
    let characters = 0;
    let lines = 0;
    let whole = true;
    for (const { kind, text } of this.#entries.toReversed()) {
      const pieces = text
        .slice(-(MAX_CHARACTERS - characters))
        .split("\n")
        .slice(-(MAX_LINES - lines + 1));
      const tail = pieces.join("\n");
      kept.push({ kind, text: tail });
      characters += tail.length;
      lines += Math.max(1, pieces.length - 1);
      whole = tail.length === text.length;
      if (!whole || characters >= MAX_CHARACTERS || lines >= MAX_LINES) break;
    }
    if (!whole || kept.length < this.#entries.length) this.#trimmed.hidden = false;
    this.#entries = kept.reverse();
    this.#characters = characters;
  }
}

/**
 * A process's items read as its terminal would. Any other item is a line of JSON.
 * @param {any} item
 * @returns {Entry}
 */
function describe(item) {
  if ((item?.type === "stdout" || item?.type === "stderr") && typeof item.data === "string") {
    return { kind: item.type, text: item.encoding === "base64" ? decode(item.data) : item.data };
  }
  if (item?.type === "start" && item.pid)
    return { kind: "note", text: `Started: pid ${plain(item.pid)}, id ${plain(item.id)}\n` };
  if (item?.type === "exit" && typeof item.exitCode === "number") {
    const cause = [item.signal && ` (${plain(item.signal)})`, item.timedOut && ", out of time"]
      .filter(Boolean)
      .join("");
    return { kind: "note", text: `Exited with code ${item.exitCode}${cause}\n` };
  }
  return { kind: "item", text: `${plain(item)}\n` };
}

/** @param {string} base64 */
function decode(base64) {
  try {
    return new TextDecoder().decode(Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)));
  } catch {
    return base64;
  }
}
