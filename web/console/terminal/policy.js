// xterm.js writes <style> elements and style attributes, which the page's content policy forbids. Styles that a
// script sets through the CSS object model are allowed, so both are sent that way, and the policy stays strict.
// Its documentOverride option cannot do this: the scroll bar and the rows use the page's document regardless.

/**
 * @param {import("@xterm/xterm").Terminal} terminal
 * @param {HTMLElement} parent
 * @param {AbortSignal} signal Removes the terminal's styles.
 */
export function openWithinPolicy(terminal, parent, signal) {
  // Cells are spans, and are made for as long as the terminal lives.
  HTMLSpanElement.prototype.setAttribute = setAttribute;
  const create = document.createElement.bind(document);
  const value = (/** @type {string} */ tag) =>
    tag === "style" ? asStyleSheet(create("template"), signal) : create(tag);
  // Every <style> is made within this one call.
  Object.defineProperty(document, "createElement", { value, configurable: true });
  try {
    terminal.open(parent);
  } finally {
    Reflect.deleteProperty(document, "createElement");
  }
}

/**
 * @param {HTMLElement} element
 * @param {AbortSignal} signal
 */
function asStyleSheet(element, signal) {
  const sheet = new CSSStyleSheet();
  document.adoptedStyleSheets = [...document.adoptedStyleSheets, sheet];
  signal.addEventListener("abort", () => {
    document.adoptedStyleSheets = document.adoptedStyleSheets.filter((other) => other !== sheet);
  });
  return Object.defineProperty(element, "textContent", { set: (rules) => sheet.replaceSync(rules) });
}

/**
 * @this {HTMLElement}
 * @param {string} name
 * @param {string} value
 */
function setAttribute(name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
}
