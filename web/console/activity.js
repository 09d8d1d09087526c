import { currentAddress } from "./address.js";
import { el } from "./dom.js";
import { KeyedList } from "./keyed-list.js";

/** @typedef {{ text: string, tone: "busy" | "good" | "bad" | "" }} Status */

/** The bar that links to what runs on other pages. What has ended there stays in it until its page is visited. */
export class Activity {
  element = el("div", { class: "activity", role: "region", "aria-label": "On other pages", hidden: true });
  /** By the path of a page's address. @type {Map<string, Status>} */
  #statuses = new Map();
  #links = new KeyedList(this.element, activityLink);

  /**
   * @param {string} path
   * @param {Status} status
   */
  report(path, status) {
    this.#statuses.set(path, status);
    this.draw();
  }

  draw() {
    const here = currentAddress().path;
    if (this.#statuses.get(here)?.tone !== "busy") this.#statuses.delete(here);
    const elsewhere = [...this.#statuses].filter(([path]) => path !== here);
    this.#links.show(elsewhere);
    this.element.hidden = elsewhere.length === 0;
  }
}

/** @param {string} path */
function activityLink(path) {
  const outcome = el("span", { class: "outcome" });
  return {
    element: el("a", { href: `#${path}` }, outcome, el("code", {}, path)),
    update(/** @type {Status} */ { text, tone }) {
      outcome.textContent = text;
      outcome.dataset.tone = tone;
    },
  };
}
