/** @import { Address } from "./address.js" */

/**
 * @typedef {object} Page It lives on while others are shown, so its calls keep running and its input stays.
 * @property {HTMLElement} element
 * @property {(address: Address) => void} refresh Called when the page is shown, and then whenever the address or the
 *   catalog changes. A page that is out of sight hears nothing.
 * @property {() => boolean} [hasWork] Whether ending the page would stop something, or lose input that was never sent.
 * @property {() => boolean} [awaitsNode] For a node's tab: whether it stays in sight while the node is away, and says so
 *   itself.
 * @property {(seen: boolean) => void} [run] What Ctrl+Enter does. `seen` is false if the same key opened the page.
 */

/** @typedef {{ page: Page, life: AbortController, scrolled: [Element, number, number][] }} Entry */

/** Pages without work are kept too, for their results, but only the latest few. */
const MAX_IDLE_PAGES = 20;

/** Shows one page at a time in an element, and keeps the others. */
export class Pages {
  /** The one shown longest ago comes first. @type {Map<string, Entry>} */
  #entries = new Map();
  /** @type {Entry | undefined} */
  #shown;
  #container;

  /**
   * @param {HTMLElement} container
   * @param {AbortSignal} signal Ends every page.
   */
  constructor(container, signal) {
    this.#container = container;
    signal.addEventListener("abort", () => {
      for (const { life } of this.#entries.values()) life.abort();
    });
  }

  get current() {
    return this.#shown?.page;
  }

  hasWork() {
    return [...this.#entries.values()].some(({ page }) => page.hasWork?.());
  }

  /**
   * @param {string} key
   * @param {(signal: AbortSignal) => Page} make Called unless the page is kept. The signal fires when the page ends.
   * @param {Address} address
   */
  show(key, make, address) {
    const entry = this.#entries.get(key) ?? newEntry(make);
    if (entry === this.#shown) return entry.page.refresh(address);
    if (this.#shown) this.#shown.scrolled = this.#scrollPositions();
    this.#shown = entry;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    this.#container.replaceChildren(entry.page.element);
    entry.page.refresh(address);
    this.#container.scrollTo(0, 0);
    for (const [element, left, top] of entry.scrolled) element.scrollTo(left, top);
    this.#endOldest();
  }

  /**
   * An element forgets these when it leaves the document.
   * @returns {Entry["scrolled"]}
   */
  #scrollPositions() {
    const scrollers = [this.#container, ...this.#container.querySelectorAll("pre, textarea, .scrolls")];
    return scrollers.map((element) => [element, element.scrollLeft, element.scrollTop]);
  }

  #endOldest() {
    const idle = [...this.#entries].filter(([, { page }]) => !page.hasWork?.());
    for (const [key, { life }] of idle.slice(0, -MAX_IDLE_PAGES)) {
      this.#entries.delete(key);
      life.abort();
    }
  }
}

/**
 * @param {(signal: AbortSignal) => Page} make
 * @returns {Entry}
 */
function newEntry(make) {
  const life = new AbortController();
  return { page: make(life.signal), life, scrolled: [] };
}
