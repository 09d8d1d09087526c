import { el, segmented } from "./dom.js";
import { FieldError, formFor, parseTyped, pointerPath, showError } from "./fields.js";
import { isRecord, pretty } from "./format.js";

/**
 * An operation's input, as a form or as JSON. What is typed in one carries over to the other.
 * @param {unknown} schema
 */
export function inputEditor(schema) {
  const form = formFor(schema);
  const raw = el("textarea", {
    rows: "6",
    spellcheck: "false",
    "aria-label": "Input as JSON",
    "aria-describedby": "raw-error",
  });
  const rawError = el("p", { class: "field-error", id: "raw-error" });
  const rawView = el("div", { class: "field", hidden: Boolean(form) }, raw, rawError);
  const element = el("div", {}, form?.element, rawView);
  raw.value = "{}";
  raw.addEventListener("input", () => showError(raw, rawError, ""));

  const focusError = () => /** @type {HTMLElement | null} */ (element.querySelector("[aria-invalid]"))?.focus();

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
   * Shows the head's objection beside the field that it names.
   * @param {import("../client/alknet.js").CallError} error
   */
  function complain({ code, message, details }) {
    if (code !== "INVALID_INPUT") return;
    if (!rawView.hidden) showError(raw, rawError, message);
    else if (isRecord(details) && typeof details.field === "string") {
      form?.complain(pointerPath(details.field), String(details.reason ?? message));
    }
    focusError();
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
  /** @param {unknown} each */
  const canonical = (each) =>
    JSON.stringify(each, (_, member) =>
      isRecord(member) ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1))) : member,
    );
  try {
    return canonical(form.read(false)) === canonical(value);
  } catch {
    return false;
  }
}
