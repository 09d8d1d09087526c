import { el } from "../dom.js";
import { toast } from "../toasts.js";
import { pasteAsText } from "./paste.js";

const PLAIN = { Esc: "\x1b", Tab: "\t" };
const ARROWS = [
  ["←", "Left", "D"],
  ["↓", "Down", "B"],
  ["↑", "Up", "A"],
  ["→", "Right", "C"],
];

/**
 * The keys that a phone's keyboard lacks.
 * @param {import("@xterm/xterm").Terminal} terminal
 * @returns {{ element: HTMLElement, modify(typed: string): string }} `modify` applies a pressed Ctrl, once.
 */
export function extraKeys(terminal) {
  /**
   * @param {string} label
   * @param {() => void} act
   * @param {string} [name]
   */
  const key = (label, act, name) => {
    const click = () => {
      act();
      terminal.focus();
    };
    // A key that took the focus would close the phone's keyboard.
    const mousedown = (/** @type {Event} */ event) => event.preventDefault();
    return el("button", { type: "button", "aria-label": name, click, mousedown }, label);
  };
  const control = key("Ctrl", () => {
    control.ariaPressed = String(control.ariaPressed !== "true");
  });
  control.ariaPressed = "false";
  const arrow = (/** @type {string} */ letter) =>
    `\x1b${terminal.modes.applicationCursorKeysMode ? "O" : "["}${letter}`;

  async function paste() {
    try {
      pasteAsText(terminal, await navigator.clipboard.readText());
    } catch {
      toast("Not pasted", "This browser keeps the clipboard from the page. Use your keyboard's own way to paste.");
    }
  }

  const element = el(
    "div",
    { class: "extra-keys", role: "group", "aria-label": "Keys" },
    Object.entries(PLAIN).map(([label, text]) => key(label, () => terminal.input(text))),
    control,
    ARROWS.map(([label, name, letter]) => key(label, () => terminal.input(arrow(letter)), name)),
    key("Paste", paste),
  );
  return {
    element,
    modify(typed) {
      // Longer input is a paste, an arrow, or the terminal's answer to a program.
      if (control.ariaPressed !== "true" || typed.length !== 1) return typed;
      control.ariaPressed = "false";
      return /[ @-_a-z]/.test(typed) ? String.fromCharCode(typed.charCodeAt(0) & 0x1f) : typed;
    },
  };
}
