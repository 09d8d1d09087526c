import { fromBase64 } from "../client/base64.js";
import { el, fill, lazyPiece } from "./dom.js";
import { inPieces, plain, unfinishedEscape, withoutEscapes } from "./format.js";

/** Only the end of a stream is kept, so an endless one costs the page the same as a short one. */
const MAX_CHARACTERS = 100_000;
const MAX_LINES = 1000;
/** The browser lays out only the rows that are in sight. A longer line takes several, so each of them is cheap. */
const MAX_ROW = 1000;
const RETRY_MS = 200;
/** A stream is read for this long at a stretch. The pauses leave the page its time, and slow the producer. */
const READ_MS = 10;

/** @typedef {{ kind: "stdout" | "stderr" | "note" | "item", text: string }} Entry */

/**
 * @template Item
 * @param {AsyncIterable<Item>} items
 */
export async function* paced(items) {
  let pausedAt = performance.now();
  for await (const item of items) {
    yield item;
    if (performance.now() - pausedAt < READ_MS || document.hidden) continue;
    await new Promise((resolve) => setTimeout(resolve));
    pausedAt = performance.now();
  }
}

/** The tail of a stream. Adding an item is cheap; the page changes only on draw(), and never under a reader's hands. */
export class StreamLog {
  count = 0;
  /** What has not been drawn. @type {Entry[]} */
  #pending = [];
  #pendingCharacters = 0;
  /** Whether output was dropped between what is drawn and what is pending. */
  #gap = false;
  #drawnCharacters = 0;
  #endsLine = true;
  /** The start of an escape sequence whose rest is in the next item. */
  #escape = "";
  #pressed = false;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #retry;
  #rows = el("div");
  #view = el("pre", { class: "text log", tabindex: "0", "aria-label": "Items" }, this.#rows);
  #trimmed = el("p", { class: "hint", hidden: true }, "Only the latest output is kept.");
  #paused = el("p", { class: "hint", hidden: true }, "More output waits while you select or scroll back.");
  element = el("div", {}, this.#view, this.#paused, this.#trimmed);

  constructor() {
    const release = () => {
      this.#pressed = false;
    };
    this.#view.addEventListener("pointerdown", ({ button }) => {
      this.#pressed = button === 0;
      for (const type of ["pointerup", "pointercancel"]) addEventListener(type, release, { once: true });
    });
  }

  /** @param {unknown} item */
  add(item) {
    this.count++;
    this.#add(describe(item));
  }

  /** @param {string} line The console's own words, between the items. */
  note(line) {
    this.#add({ kind: "note", text: `${line}\n` });
  }

  /** @param {Entry} entry */
  #add({ kind, text: raw }) {
    const whole = (kind === "note" ? "" : this.#escape) + raw;
    this.#escape = unfinishedEscape(whole);
    const lineBreak = kind === "note" && !this.#endsLine ? "\n" : "";
    const text = lineBreak + withoutEscapes(whole.slice(0, whole.length - this.#escape.length));
    if (text === "") return;
    this.#endsLine = text.endsWith("\n");
    this.#pending.push({ kind, text });
    this.#pendingCharacters += text.length;
    if (this.#pending.length > 4 * MAX_LINES || this.#pendingCharacters > 4 * MAX_CHARACTERS) this.#trimPending();
  }

  text() {
    return (this.#gap ? "" : this.#rows.textContent) + this.#pending.map(({ text }) => text).join("");
  }

  draw() {
    clearTimeout(this.#retry);
    if (this.#pending.length === 0) return;
    this.#paused.hidden = !this.#isBeingRead();
    if (!this.#paused.hidden) {
      this.#retry = setTimeout(() => this.draw(), RETRY_MS);
      return;
    }
    this.#trimPending();
    if (this.#gap) {
      fill(this.#rows);
      this.#drawnCharacters = 0;
    }
    for (const { kind, text } of this.#pending) {
      for (const line of text.split(/(?<=\n)/)) {
        for (const piece of inPieces(line, MAX_ROW)) this.#append(kind, piece);
      }
    }
    this.#pending = [];
    this.#pendingCharacters = 0;
    this.#gap = false;
    this.#trimDrawn();
  }

  /** The view is laid out from its end, so scrollTop is 0 there, and negative above it. */
  #isBeingRead() {
    const selection = getSelection();
    const hasSelection = selection?.type === "Range" && this.#view.contains(selection.anchorNode);
    return this.#pressed || hasSelection || this.#view.scrollTop < -24;
  }

  /**
   * @param {Entry["kind"]} kind
   * @param {string} piece At most one line.
   */
  #append(kind, piece) {
    const last = this.#rows.lastElementChild;
    const soFar = last?.textContent ?? "\n";
    const span = el("span", { class: kind }, piece);
    if (soFar.endsWith("\n") || soFar.length >= MAX_ROW) this.#rows.append(lazyPiece(span, true));
    else last?.append(span);
    this.#drawnCharacters += piece.length;
  }

  #trimDrawn() {
    for (let rows = this.#rows.childElementCount; rows > MAX_LINES || this.#drawnCharacters > MAX_CHARACTERS; rows--) {
      const first = /** @type {Element} */ (this.#rows.firstElementChild);
      this.#drawnCharacters -= first.textContent.length;
      first.remove();
      this.#trimmed.hidden = false;
    }
  }

  /** Joins neighbours of one kind, and keeps as much of the end as the page would. */
  #trimPending() {
    /** @type {Entry[]} */
    const runs = [];
    for (const { kind, text } of this.#pending) {
      const last = runs.at(-1);
      if (last?.kind === kind) last.text += text;
      else runs.push({ kind, text });
    }
    /** @type {Entry[]} */
    const kept = [];
    let characters = 0;
    let lines = 0;
    for (const { kind, text } of runs.reverse()) {
      if (characters >= MAX_CHARACTERS || lines >= MAX_LINES) break;
      const pieces = text
        .slice(-(MAX_CHARACTERS - characters))
        .split("\n")
        .slice(-(MAX_LINES - lines + 1));
      const tail = pieces.join("\n");
      kept.push({ kind, text: tail });
      characters += tail.length;
      lines += Math.max(1, pieces.length - 1);
    }
    if (characters < this.#pendingCharacters) {
      this.#gap = true;
      this.#trimmed.hidden = false;
    }
    this.#pending = kept.reverse();
    this.#pendingCharacters = characters;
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

/**
 * Text with a stray byte stays text. Of binary data only the ASCII is shown: the rest would decode to characters of
 * every script, and finding a font for each holds up the page.
 * @param {string} base64
 */
function decode(base64) {
  try {
    const text = new TextDecoder().decode(fromBase64(base64));
    const sample = text.slice(0, 1000);
    const isBinary = sample.includes("\0") || sample.split("\ufffd").length > 4 + sample.length / 4;
    return isBinary ? text.slice(-MAX_CHARACTERS).replace(/[^\t\n -~]/g, "·") : text;
  } catch {
    return base64;
  }
}
