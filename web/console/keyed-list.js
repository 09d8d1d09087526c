/**
 * @template Item
 * @typedef {{ element: HTMLElement, update(item: Item): void }} Row
 */

/**
 * The children of an element, for a list that changes while it is in use. A row that stays is never made anew or
 * moved, so it keeps the focus, a selection, and a click that has begun.
 * @template Item
 */
export class KeyedList {
  /** @type {Map<string, Row<Item>>} */
  #rows = new Map();
  #parent;
  #make;

  /**
   * @param {HTMLElement} parent
   * @param {(key: string) => Row<Item>} make
   */
  constructor(parent, make) {
    this.#parent = parent;
    this.#make = make;
  }

  /** @param {[key: string, item: Item][]} items */
  show(items) {
    const before = this.#rows;
    this.#rows = new Map(items.map(([key]) => [key, before.get(key) ?? this.#make(key)]));
    for (const [key, { element }] of before) {
      if (this.#rows.has(key)) continue;
      // Otherwise the keyboard would start again from the top of the page.
      if (element.contains(document.activeElement)) this.#focusContainer();
      element.remove();
    }
    let next = this.#parent.firstElementChild;
    for (const [key, item] of items) {
      const { element, update } = /** @type {Row<Item>} */ (this.#rows.get(key));
      update(item);
      if (element === next) next = element.nextElementSibling;
      else this.#parent.insertBefore(element, next);
    }
  }

  #focusContainer() {
    /** @type {HTMLElement | null} */ (this.#parent.closest("[tabindex]"))?.focus({ preventScroll: true });
  }
}
