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
export async function ask({ title, text, action }, signal) {
  if (signal.aborted) return false;
  const decline = () => dialog.close();
  const agree = (/** @type {MouseEvent} */ event) => {
    // The second half of a double click was aimed at whatever opened the dialog.
    if (event.detail <= 1) dialog.close("yes");
  };
  const id = uniqueId();
  const dialog = el(
    "dialog",
    { class: "card", role: "alertdialog", "aria-labelledby": id, "aria-describedby": `${id}-text` },
    el("h2", { id }, title),
    el("p", { id: `${id}-text` }, text),
    el("div", {}, button("Cancel", decline), el("button", { class: "danger", click: agree }, action)),
  );
  const asking = new AbortController();
  addEventListener("hashchange", decline, { signal: asking.signal });
  signal.addEventListener("abort", decline, { signal: asking.signal });
  document.body.append(dialog);
  dialog.showModal();
  // So a second Enter declines.
  dialog.querySelector("button")?.focus();
  await new Promise((resolve) => dialog.addEventListener("close", resolve));
  asking.abort();
  dialog.remove();
  return dialog.returnValue === "yes";
}
