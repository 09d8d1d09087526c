// Names, descriptions and outputs come from strangers. They enter the page here, and only ever as text nodes.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | boolean | undefined | ((event: any) => void)>} attributes A function is a listener.
 * @param {(Child | Child[])[]} children
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (typeof value === "string") element.setAttribute(name, value);
    else if (value) element.setAttribute(name, "");
  }
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {(Child | Child[])[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(.../** @type {(Node | string)[]} */ (children.flat().filter(Boolean)));
}

/**
 * Leaves text that has not changed alone, and with it a selection.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * @param {string[]} columns
 * @param {(Child | Child[])[][]} rows
 */
export function table(columns, rows) {
  const headings = columns.map((name) => el("th", { scope: "col" }, name));
  const body = rows.map((cells) => el("tr", {}, ...cells.map((cell) => el("td", {}, cell))));
  return el("table", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, body));
}

/** About how many wide characters fit on a line. Too low a guess only makes a scroll bar inexact. */
const LINE_LENGTH = 50;

/**
 * A block of text that is laid out only once it is in sight. Until then its height is a guess.
 * @param {Node} content
 * @param {boolean} wraps Whether it is one line that wraps, or else lines that do not.
 */
export function lazyPiece(content, wraps) {
  const text = content.textContent ?? "";
  const lines = wraps ? Math.ceil(text.length / LINE_LENGTH) : text.trimEnd().split("\n").length;
  const piece = el("div", { class: "piece" }, content);
  piece.style.containIntrinsicHeight = `auto ${lines}lh`;
  return piece;
}

/** @param {string} id An element of index.html. */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

let idCount = 0;

export function uniqueId() {
  return `id-${++idCount}`;
}

/**
 * @param {string} label
 * @param {() => void} click
 * @param {string} [style]
 */
export function button(label, click, style) {
  return el("button", { type: "button", class: style, click }, label);
}

/**
 * A row of buttons of which one is pressed, at first the first.
 * @param {string} label
 * @param {string[]} choices
 * @param {(choice: string) => boolean} choose Says whether the choice was taken.
 */
export function segmented(label, choices, choose) {
  /** @param {string} chosen */
  const press = (chosen) => {
    for (const each of buttons) each.ariaPressed = String(each.textContent === chosen);
  };
  const buttons = choices.map((choice) => button(choice, () => choose(choice) && press(choice)));
  press(choices[0]);
  return el("div", { class: "segmented", role: "group", "aria-label": label }, buttons);
}

/**
 * @param {string} title
 * @param {(Child | Child[])[]} children
 */
export function emptyState(title, ...children) {
  return el("div", { class: "empty" }, el("h2", {}, title), ...children);
}
