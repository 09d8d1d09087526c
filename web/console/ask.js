import { button, el, uniqueId } from "./dom.js";

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {string} text What would be lost.
 * @property {string} action The label of the button that goes ahead.
 */

/**
 * Asks before something is lost. Escape, leaving the page and the signal all mean no.
 * @param {Question} question
 * @param {AbortSignal} signal
 * @returns {Promise<boolean>}
 */
export function ask({ title, text, action }, signal) {
  const description = el("p", { id: uniqueId() }, text);
  const dialog = el("dialog", { role: "alertdialog", "aria-describedby": description.id }, description);
  const agree = (/** @type {MouseEvent} */ event) => {
    // The second half of a double click was aimed at whatever opened the dialog.
    if (event.detail <= 1) dialog.close("yes");
  };
  return showDialog(dialog, title, el("button", { class: "danger", click: agree }, action), signal);
}

/**
 * Asks for a line of text.
 * @param {{ title: string, label: string, value?: string, action: string }} question
 * @param {AbortSignal} signal
 * @returns {Promise<string>} "" if the user declines.
 */
export async function askText({ title, label, value = "", action }, signal) {
  const agree = () => input.value !== "" && dialog.close("yes");
  const keydown = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    // Otherwise the same key would press the button that gets the focus back.
    event.preventDefault();
    agree();
  };
  const input = el("input", { value, keydown, spellcheck: "false", autocapitalize: "off" });
  const dialog = el("dialog", {}, el("label", {}, label, input));
  input.select();
  return (await showDialog(dialog, title, button(action, agree, "primary"), signal)) ? input.value : "";
}

/**
 * Gives a dialog its heading and its buttons, and waits until it closes.
 * @param {HTMLDialogElement} dialog
 * @param {string} title
 * @param {HTMLElement} goAhead The button that closes it with "yes".
 * @param {AbortSignal} signal
 */
async function showDialog(dialog, title, goAhead, signal) {
  if (signal.aborted) return false;
  const decline = () => dialog.close();
  const heading = el("h2", { id: uniqueId() }, title);
  dialog.className = "card";
  dialog.setAttribute("aria-labelledby", heading.id);
  dialog.prepend(heading);
  dialog.append(el("div", {}, button("Cancel", decline), goAhead));
  const asking = new AbortController();
  addEventListener("hashchange", decline, { signal: asking.signal });
  signal.addEventListener("abort", decline, { signal: asking.signal });
  document.body.append(dialog);
  dialog.showModal();
  // Without a field that is Cancel, so a second Enter declines.
  /** @type {HTMLElement | null} */ (dialog.querySelector("input, button"))?.focus();
  await new Promise((resolve) => dialog.addEventListener("close", resolve));
  asking.abort();
  dialog.remove();
  return dialog.returnValue === "yes";
}
