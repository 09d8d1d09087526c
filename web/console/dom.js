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
 * Fills an element that is drawn again and again. The keyboard stays on the link that it was on.
 * @param {Element} element
 * @param {(Child | Child[])[]} children
 */
export function fillKeepingFocus(element, ...children) {
  const links = () => [...element.querySelectorAll("a")];
  const focused = links().find((link) => link === document.activeElement)?.hash;
  fill(element, ...children);
  links()
    .find((link) => link.hash === focused)
    ?.focus({ preventScroll: true });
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
 * Text that the user may run or paste, with a button that copies it.
 * @param {string} text
 */
export function snippet(text) {
  return el(
    "div",
    { class: "snippet" },
    el("pre", {}, text),
    copyButton("Copy", () => text),
  );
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
      await navigator.clipboard.writeText(text);
      toast("Copied");
    } catch {
      toast("Not copied", "This browser keeps the clipboard from the page. Select the text and copy it.");
    }
  };
  return button(label, copy, "quiet");
}

const MAX_TOASTS = 4;

/**
 * @param {string} title
 * @param {string} [text] A toast with text stays until it is dismissed or pushed out.
 */
export function toast(title, text) {
  const toasts = byId("toasts");
  const element = el(
    "div",
    { class: "toast" },
    el("div", {}, el("strong", {}, title), text && el("p", {}, text)),
    text && button("Dismiss", () => element.remove(), "quiet"),
  );
  if (!text) setTimeout(() => element.remove(), 2000);
  toasts.append(element);
  if (toasts.childElementCount > MAX_TOASTS) toasts.firstElementChild?.remove();
}

/**
 * @param {string} title
 * @param {(Child | Child[])[]} children
 */
export function emptyState(title, ...children) {
  return el("div", { class: "empty" }, el("h2", {}, title), ...children);
}
