// Editing a file. Every save names the version that it replaces, so nobody's change is overwritten unseen.

import { toBase64 } from "../../client/base64.js";
import { ask } from "../ask.js";
import { button, el, fill, setText } from "../dom.js";
import { conflictView } from "./conflict.js";
import { combine } from "./diff.js";
import { messageOf, nameOf } from "./disk.js";
import { saveAs } from "./download.js";
import { ENCODINGS } from "./encodings.js";
import { lineEditor } from "./lines.js";
import { readVersion } from "./read.js";
import { describeEnds, isLossless, readText, sameBytes, writeText } from "./text-file.js";

/** @import { CallError } from "../../client/alknet.js" */
/** @import { Version } from "./read.js" */
/** @import { TextFile } from "./text-file.js" */

const timeoutMs = 300_000;

/**
 * @param {import("./disk.js").Disk} disk
 * @param {string} path
 * @param {{ text: TextFile, sha256: string }} base The version that the edits are made to.
 * @param {() => void} closed
 * @param {AbortSignal} signal
 */
export function editing(disk, path, base, closed, signal) {
  const name = nameOf(path);
  const editor = lineEditor(base.text.text, showState);
  const state = el("span", { class: "outcome", role: "status" });
  const form = el("span", { class: "muted" });
  const saveButton = button("Save", () => save(), "primary");
  const tools = el("div", { class: "tools" }, button("Close", close, "quiet"), saveButton);
  const trouble = el("div");
  const element = el("div", {}, el("div", { class: "card-head" }, state, form, tools), trouble, editor.element);
  const life = new AbortController();
  let isSaving = false;
  let wasSaved = false;

  const isChanged = () => editor.area.value !== base.text.text;

  function showState() {
    const [text, tone] = stateOf();
    setText(state, text);
    state.dataset.tone = tone;
    const { encoding, hasMark } = base.text;
    setText(form, [ENCODINGS.get(encoding), describeEnds(base.text), hasMark && "BOM"].filter(Boolean).join(" · "));
    saveButton.ariaDisabled = isSaving || !isChanged() ? "true" : null;
    disk.markUnsaved(path, isSaving || isChanged());
  }

  function stateOf() {
    if (isSaving) return ["Saving…", "busy"];
    if (isChanged()) return trouble.hasChildNodes() ? ["Not saved", "bad"] : ["Unsaved", "busy"];
    return wasSaved ? ["Saved", "good"] : ["Editing", ""];
  }

  /** @param {{ ifSha256: string } | { createOnly: true }} [condition] By default, that the file is still the base. */
  async function save(condition) {
    if (isSaving || (!condition && !isChanged())) return;
    isSaving = true;
    showState();
    try {
      await write(writeText(base.text, editor.area.value), condition ?? { ifSha256: base.sha256 });
    } catch (error) {
      const remedy = error instanceof RangeError ? "Take it out, and save again." : "Your edits are kept.";
      const title = el("strong", {}, `${name} was not saved`);
      fill(trouble, el("div", { class: "failure", role: "alert" }, title, messageOf(error), el("p", {}, remedy)));
    }
    isSaving = false;
    showState();
  }

  /**
   * @param {Uint8Array} bytes
   * @param {object} condition
   */
  async function write(bytes, condition) {
    const input = { path, content: toBase64(bytes), encoding: "base64", ...condition };
    let sha256;
    try {
      sha256 = (await disk.call("/fs/writeFile", input, { signal, timeoutMs })).sha256;
    } catch (error) {
      if (!["HASH_MISMATCH", "FILE_NOT_FOUND", "ALREADY_EXISTS"].includes(codeOf(error))) throw error;
      const theirs = await readTheirs();
      // An earlier save can have arrived, though its answer did not.
      if (!theirs?.isWhole || !theirs.text || !sameBytes(theirs.text.bytes, bytes)) return showConflict(theirs);
      sha256 = theirs.sha256;
    }
    base = { text: /** @type {TextFile} */ (readText(bytes, { encoding: base.text.encoding })), sha256 };
    wasSaved = true;
    fill(trouble);
  }

  /** @returns {Promise<Version | undefined>} Undefined if the file is gone. */
  async function readTheirs() {
    try {
      const theirs = await readVersion(disk, path, {}, signal);
      // Where the bytes do not tell the encoding, the one that the user has been reading is the best guess.
      if (!theirs.text?.isGuess || base.text.encoding.startsWith("utf-")) return theirs;
      return { ...theirs, text: readText(theirs.text.bytes, { encoding: base.text.encoding }) };
    } catch (error) {
      if (codeOf(error) === "FILE_NOT_FOUND") return undefined;
      throw error;
    }
  }

  /** An editor without unsaved edits follows the file. If that fails, the next save shows the conflict. */
  async function catchUp() {
    const known = base;
    const isIdle = () => base === known && !isSaving && !isChanged() && !life.signal.aborted;
    const theirs = isIdle() ? await readTheirs().catch(() => undefined) : undefined;
    if (!isIdle() || !theirs || theirs.sha256 === base.sha256) return;
    const text = editableText(theirs);
    if (text) takeIn(text, theirs);
  }

  /** @param {Version | undefined} theirs */
  function showConflict(theirs) {
    const keepCopy = button("Download mine", downloadMine, "plain");
    if (!theirs) {
      const create = button("Create it again", () => save({ createOnly: true }), "plain");
      return fill(trouble, conflictView(`${name} was moved or deleted on ${disk.node}`, [create, keepCopy]));
    }
    const text = theirs.isWhole ? theirs.text : undefined;
    const editable = editableText(theirs);
    const canCombine = editable && combine(base.text.text, editor.area.value, editable.text) !== undefined;
    const choices = [
      canCombine && button("Combine both", () => takeIn(editable, theirs), "primary"),
      theirs.sha256 && button("Replace theirs", () => replaceTheirs(theirs), "danger"),
      button("Discard mine", close, "danger"),
      keepCopy,
    ];
    const versions = text && { before: base.text.text, after: text.text };
    fill(trouble, conflictView(`${name} has changed on ${disk.node} since you opened it`, choices, versions));
  }

  /**
   * Puts their changes into the editor, where the user can look before saving.
   * @param {TextFile} text
   * @param {Version} theirs
   */
  function takeIn(text, theirs) {
    const combined = combine(base.text.text, editor.area.value, text.text);
    // The user may have typed on.
    if (combined === undefined) return showConflict(theirs);
    base = { text, sha256: theirs.sha256 };
    fill(trouble);
    editor.replace(combined);
  }

  /** @param {Version} theirs */
  async function replaceTheirs({ sha256 }) {
    const question = { title: `Replace ${name} on ${disk.node}?`, text: "Their changes are lost.", action: "Replace" };
    if (await ask(question, signal)) await save({ ifSha256: sha256 });
  }

  function downloadMine() {
    const { value } = editor.area;
    try {
      saveAs(name, Uint8Array.from(writeText(base.text, value)));
    } catch {
      // The file's encoding lacks a character, and UTF-8 has them all.
      saveAs(name, value);
    }
  }

  async function close() {
    if (isSaving) return;
    const question = { title: `Discard your edits to ${name}?`, text: "They have not been saved.", action: "Discard" };
    if (isChanged() && !(await ask(question, signal))) return;
    life.abort();
    disk.markUnsaved(path, false);
    closed();
  }

  /** @param {KeyboardEvent} event */
  function saveByKey(event) {
    if (!element.isConnected || !(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "s") return;
    event.preventDefault();
    if (!document.querySelector("dialog")) void save();
  }

  addEventListener("keydown", saveByKey, { signal: AbortSignal.any([signal, life.signal]) });
  showState();
  return {
    element,
    goTo: editor.goTo,
    catchUp,
    /**
     * @param {number | undefined} line
     * @param {number} scrolled How far the reader had scrolled.
     */
    begin(line, scrolled) {
      editor.goTo(line);
      editor.area.focus({ preventScroll: true });
      editor.area.scrollTop = scrolled;
    },
  };
}

/** @param {Version} version */
function editableText({ text, isWhole, sha256 }) {
  return text && isWhole && sha256 && isLossless(text) ? text : undefined;
}

/** @param {unknown} error */
function codeOf(error) {
  return /** @type {CallError} */ (error).code;
}
