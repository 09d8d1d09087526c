import { el, segmented, uniqueId } from "./dom.js";
import { FieldError, formFor, parseTyped, pointerPath, showError } from "./fields.js";
import { isRecord, pretty, sortingKeys } from "./format.js";

const MAX_COMPLAINT = 1000;

/**
 * An operation's input, as a form or as JSON. What is typed in one carries over to the other.
 * @param {unknown} schema
 */
export function inputEditor(schema) {
  const form = formFor(schema);
  const errorId = uniqueId();
  const raw = el("textarea", {
    rows: "6",
    spellcheck: "false",
    "aria-label": "Input as JSON",
    "aria-describedby": errorId,
  });
  const rawError = el("p", { class: "field-error", id: errorId });
  const rawView = el("div", { class: "field", hidden: Boolean(form) }, raw, rawError);
  const element = el("div", {}, form?.element, rawView);
  raw.value = "{}";
  raw.addEventListener("input", () => showError(raw, rawError, ""));

  const focusError = () =>
    /** @type {HTMLElement | null} */ (element.querySelector("[aria-invalid]:not([hidden], [hidden] *)"))?.focus();

  /** @returns {unknown} Undefined if the input is faulty, which is then shown. */
  function read() {
    try {
      showError(raw, rawError, "");
      return form && rawView.hidden ? form.read(true) : parseTyped(raw.value.trim() || "{}");
    } catch (error) {
      if (!(error instanceof FieldError)) showError(raw, rawError, /** @type {Error} */ (error).message);
      focusError();
    }
  }

  /** @param {string} mode */
  function switchTo(mode) {
    const toJson = mode === "JSON";
    if (!form || toJson !== rawView.hidden) return true;
    if (toJson ? !copyToJson(form) : !copyToForm(form)) return false;
    form.element.hidden = toJson;
    rawView.hidden = !toJson;
    return true;
  }

  /** @param {import("./fields.js").Field} form */
  function copyToJson(form) {
    try {
      raw.value = pretty(form.read(false));
      return true;
    } catch {
      focusError();
      return false;
    }
  }

  /** @param {import("./fields.js").Field} form */
  function copyToForm(form) {
    const value = read();
    if (value === undefined) return false;
    form.write(value);
    if (holds(form, value)) return true;
    form.write(undefined);
    showError(raw, rawError, "The form cannot show all of this input, so it stays as JSON.");
    return false;
  }

  /**
   * Shows an objection of the head's or the handler's beside the field that it names, or else above them all.
   * @param {import("../client/alknet.js").CallError} error
   */
  function complain({ code, message, details }) {
    const named = isRecord(details) && typeof details.field === "string" ? details : undefined;
    if (!named && code !== "INVALID_INPUT") return;
    const clip = (/** @type {unknown} */ text) => String(text).slice(0, MAX_COMPLAINT);
    if (rawView.hidden) form?.complain(pointerPath(named?.field ?? ""), clip(named?.reason ?? message));
    else showError(raw, rawError, clip(message));
    // A slow answer must not take the keyboard from a search that has begun since.
    if (document.activeElement?.closest("main")) focusError();
  }

  const modes = form && segmented("Input mode", ["Form", "JSON"], switchTo);
  return { element, modes, read, complain, sent: () => form?.sent() };
}

/**
 * Whether the form gives back the value that was written to it.
 * @param {import("./fields.js").Field} form
 * @param {unknown} value
 */
function holds(form, value) {
  try {
    return JSON.stringify(form.read(false), sortingKeys) === JSON.stringify(value, sortingKeys);
  } catch {
    return false;
  }
}
