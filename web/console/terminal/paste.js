/** The ASCII control characters, apart from tabs and line ends. */
const CONTROLS = /[^\t\n\r -~\x80-\uffff]/g;
const FIRST_SYMBOL = 0x2400;

/**
 * Pastes with each control character as its symbol, such as ␛. Hidden in a stranger's text, one could end the paste
 * early, and the shell would run the rest as if it were typed. xterm.js lets them through.
 * @param {import("@xterm/xterm").Terminal} terminal
 * @param {string} text
 */
export function pasteAsText(terminal, text) {
  const symbolOf = (/** @type {string} */ control) =>
    control === "\x7f" ? "␡" : String.fromCharCode(FIRST_SYMBOL + control.charCodeAt(0));
  terminal.paste(text.replace(CONTROLS, symbolOf));
}

/**
 * Takes the browser's pastes before xterm.js does.
 * @param {import("@xterm/xterm").Terminal} terminal
 * @param {HTMLElement} parent
 */
export function takePastes(terminal, parent) {
  const paste = (/** @type {ClipboardEvent} */ event) => {
    event.preventDefault();
    event.stopPropagation();
    pasteAsText(terminal, event.clipboardData?.getData("text/plain") ?? "");
  };
  parent.addEventListener("paste", paste, { capture: true });
}
