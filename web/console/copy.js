import { button, el } from "./dom.js";
import { flash, toast } from "./toasts.js";

/**
 * Text that the user may run or paste, with a button that copies it.
 * @param {string} text
 */
export function snippet(text) {
  const copy = copyButton("Copy", () => text);
  return el("div", { class: "snippet" }, el("pre", {}, text), copy);
}

/**
 * @param {string} label
 * @param {() => string | undefined} textOf
 */
export function copyButton(label, textOf) {
  const copy = async () => {
    const text = textOf();
    if (text === undefined) return;
    try {
      await writeClipboard(text);
      flash("Copied");
    } catch {
      toast("Not copied", "This browser keeps the clipboard from the page. Select the text and copy it.");
    }
  };
  return button(label, copy, "quiet");
}

/** @param {string} text */
async function writeClipboard(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // A page on plain http, other than on loopback, has only the older way.
  const supply = (/** @type {ClipboardEvent} */ event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", supply);
  const copied = document.execCommand("copy");
  document.removeEventListener("copy", supply);
  if (!copied) throw new Error("the browser refused to copy");
}
