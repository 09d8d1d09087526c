import { currentAddress } from "../address.js";
import { button, el, emptyState, fill, setText } from "../dom.js";
import { byteSize, count } from "../format.js";
import { nameOf } from "./disk.js";
import { editing } from "./editing.js";
import { ENCODINGS } from "./encodings.js";
import { lineViewer } from "./lines.js";
import { imageType, MAX_TEXT_BYTES, PART_LINES, readImageUrl, readPart, readVersion } from "./read.js";
import { describeEnds, isLossless, linesShownFor } from "./text-file.js";

/** @import { Entry } from "./disk.js" */
/** @import { TextFile } from "./text-file.js" */

/** A part of a large text begins this far above the line that was asked for. */
const LINES_ABOVE = 100;

/**
 * A file: its text, its picture, or else only its size.
 * @param {import("./tab.js").Files} files
 * @param {string} path
 * @param {() => void} reload
 * @param {AbortSignal} signal
 * @returns {import("./path.js").View}
 */
export function fileView(files, path, reload, signal) {
  const { disk } = files;
  const facts = el("span", { class: "muted" });
  const choices = Array.from(ENCODINGS, ([value, label]) => el("option", { value }, label));
  const encodings = el("select", { "aria-label": "Encoding", change: chooseEncoding }, choices);
  const lineField = el("input", { "aria-label": "Go to line", placeholder: "Go to line", inputmode: "numeric" });
  const lineForm = el("form", { submit: goToTypedLine }, lineField);
  const flip = button("", flipImageAndSource, "quiet");
  const download = button("Download", () => files.download(path), "quiet");
  const edit = button("Edit", () => startEditing(), "primary");
  const tools = el("div", { class: "tools" }, lineForm, flip, download, edit);
  const notice = el("p", { class: "notice" });
  const body = el("div");
  const reading = el("div", {}, el("div", { class: "card-head" }, facts, encodings, tools), notice, body);
  const element = el("div", { class: "file" }, reading);
  /** What Edit opens. @type {{ text: TextFile, sha256: string } | undefined} */
  let editable;
  /** @type {ReturnType<typeof editing> | undefined} */
  let session;
  /** @type {ReturnType<typeof lineViewer> | undefined} */
  let viewer;
  /** What the body shows. If that is read again unchanged, the body stays, with its selection and scroll position. */
  let shown = "";
  /** The line that the address names, as it is numbered on the screen. @type {number | undefined} */
  let line;
  /** @type {string | undefined} */
  let chosenEncoding;
  let wantsSource = false;

  function chooseEncoding() {
    chosenEncoding = encodings.value;
    reload();
  }

  function flipImageAndSource() {
    wantsSource = !wantsSource;
    reload();
  }

  /** @param {Event} event */
  function goToTypedLine(event) {
    event.preventDefault();
    const typed = positive(lineField.value.replace(/\D/g, ""));
    if (typed === line) viewer?.goTo(line);
    else if (typed) location.replace(disk.link(path, { line: typed }));
  }

  function startEditing() {
    if (!editable) return;
    const scrolled = viewer?.element.scrollTop ?? 0;
    session = editing(disk, path, editable, stopEditing, signal);
    fill(element, session.element);
    // The page may not be in the document yet.
    requestAnimationFrame(() => session?.begin(line, scrolled));
  }

  function stopEditing() {
    session = undefined;
    edit.hidden = true;
    fill(element, reading);
    reload();
  }

  /**
   * @param {string} key
   * @param {() => (HTMLElement | undefined)[]} draw
   */
  function show(key, draw) {
    if (key !== shown) fill(body, draw());
    shown = key;
  }

  /**
   * @param {TextFile} text
   * @param {number} first The number of its first line.
   * @param {URLSearchParams} query
   * @param {HTMLElement} [pager]
   */
  function showLines(text, first, query, pager) {
    show(`${first} ${text.text}`, () => {
      viewer = lineViewer(text.text, first);
      if (text.text !== "") return [viewer.element, pager];
      return [emptyState(first > 1 ? "The file has fewer lines than that" : "This file is empty"), pager];
    });
    const match = positive(query.get("match"));
    line = match ? first + linesShownFor(text, match - first) : positive(query.get("line"));
    requestAnimationFrame(() => viewer?.goTo(line));
  }

  /**
   * @param {Entry} entry
   * @param {URLSearchParams} query
   * @param {AbortSignal} loading
   */
  async function loadText({ size }, query, loading) {
    const { text, isWhole, sha256 } = await readVersion(disk, path, { size, encoding: chosenEncoding }, loading);
    if (!text) {
      show("binary", () => [
        emptyState("This file is not text", el("p", {}, "It holds NUL or other bytes that no text has.")),
      ]);
      return { facts: [] };
    }
    const form = [describeEnds(text), text.hasMark && "BOM"];
    if (!isWhole) {
      const wanted = positive(query.get("match") ?? query.get("line")) ?? 1;
      const startLine = positive(query.get("from")) ?? Math.max(wanted - LINES_ABOVE, 1);
      const part = await readPart(disk, path, { startLine, encoding: text.encoding }, loading);
      showLines(part.text, startLine, query, partPager(disk, path, startLine, part));
      const isCut = part.hasMore && !part.text.text.endsWith("\n");
      const limit = `A file over ${byteSize(MAX_TEXT_BYTES)} is shown in parts, and cannot be edited here.`;
      return { text, facts: form, note: limit + (isCut ? " The last line of this part is cut short." : "") };
    }
    showLines(text, 1, query);
    const facts = [size > 0 && count(viewer?.length ?? 0, "line"), ...form];
    const name = ENCODINGS.get(text.encoding);
    if (!isLossless(text)) {
      return {
        text,
        facts,
        note: `Some of this file is not ${name}. Saving would change that, so it cannot be edited.`,
      };
    }
    if (!sha256) {
      const note =
        "The node gave no hash of this file. A save could overwrite another's change, so it cannot be edited.";
      return { text, facts, note };
    }
    const guess = `This file is not UTF-8, and ${name} is a guess. If it looks wrong, choose another encoding.`;
    return { text, facts, note: text.isGuess ? guess : "", editable: { text, sha256 } };
  }

  /**
   * @param {string} type
   * @param {AbortSignal} loading
   */
  async function loadImage(type, loading) {
    const src = await readImageUrl(disk, path, type, loading);
    const image = el("img", { src, alt: nameOf(path) });
    try {
      await image.decode();
    } catch {
      return undefined;
    }
    loading.throwIfAborted();
    show(src, () => [el("div", { class: "picture" }, image)]);
    return { facts: [image.naturalWidth > 0 && `${image.naturalWidth} × ${image.naturalHeight}`] };
  }

  return {
    element,
    resume(query) {
      const wanted = positive(query.get("match") ?? query.get("line"));
      if (session && wanted !== line) requestAnimationFrame(() => session?.goTo(wanted));
      if (session) line = wanted;
      void session?.catchUp();
      return Boolean(session);
    },
    async load(entry, query, loading) {
      const type = imageType(path, entry.size);
      const asImage = type && !wantsSource && !["line", "match", "edit"].some((key) => query.has(key));
      // What the browser cannot draw may still be text.
      const picture = asImage ? await loadImage(type, loading) : undefined;
      /** @type {{ facts: unknown[], text?: TextFile, note?: string, editable?: typeof editable }} */
      const found = picture ?? (await loadText(entry, query, loading));
      editable = disk.may("/fs/writeFile") ? found.editable : undefined;
      setText(facts, [byteSize(entry.size), ...found.facts].filter(Boolean).join(" · "));
      setText(notice, found.note ?? "");
      setText(flip, picture ? "Source" : "Picture");
      flip.hidden = type !== "image/svg+xml" || !(picture || wantsSource);
      encodings.value = found.text?.encoding ?? "";
      encodings.hidden = !found.text;
      lineForm.hidden = !found.text?.text;
      download.hidden = !disk.may("/fs/download");
      edit.hidden = !editable;
      // The user may have moved on while the file was read.
      if (query.has("edit") && String(query) === String(currentAddress().query) && !session) {
        startEditing();
        location.replace(disk.link(path));
      }
    },
  };
}

/** @param {string | null} text */
function positive(text) {
  const number = Number(text);
  return Number.isSafeInteger(number) && number > 0 ? number : undefined;
}

/**
 * @param {import("./disk.js").Disk} disk
 * @param {string} path
 * @param {number} startLine
 * @param {{ text: TextFile, hasMore: boolean }} part
 */
function partPager(disk, path, startLine, { text, hasMore }) {
  const link = (/** @type {string} */ label, /** @type {number | false} */ from) =>
    el("a", { href: from !== false && disk.link(path, { from }) }, label);
  const lines = text.ends.filter((end) => end !== "\r").length;
  return el(
    "div",
    { class: "card-foot pager" },
    link("First", startLine > 1 && 1),
    link("‹ Previous", startLine > 1 && Math.max(startLine - PART_LINES, 1)),
    link("Next ›", hasMore && startLine + Math.max(lines, 1)),
  );
}
