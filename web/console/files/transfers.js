import { button, el, fill, setText } from "../dom.js";
import { byteSize } from "../format.js";
import { messageOf } from "./disk.js";

/**
 * @typedef {object} Transfer
 * @property {"upload" | "download"} direction
 * @property {string} title
 * @property {(progress: (done: number, total: number) => void, signal: AbortSignal) => Promise<void>} run It may be
 *   called again after a failure.
 */

const MAX_FINISHED = 3;

/** The list of uploads and downloads. A failure stays in it until it is dismissed. */
export class Transfers {
  element = el("ul", { class: "transfers card", "aria-label": "Transfers" });
  running = 0;
  #changed;
  #signal;

  /**
   * @param {() => void} changed Called when one begins or ends.
   * @param {AbortSignal} signal Stops them all.
   */
  constructor(changed, signal) {
    this.#changed = changed;
    this.#signal = signal;
  }

  get hasFailures() {
    return this.element.querySelector('[data-state="failed"]') !== null;
  }

  /** @param {Transfer} transfer */
  async start(transfer) {
    const { direction, title } = transfer;
    const stop = new AbortController();
    const bar = el("progress", { "aria-label": `${direction} of ${title}` });
    const state = el("span", { class: "state" }, "Starting…");
    const actions = el("span", { class: "tools" });
    const name = el("span", { class: "name", "data-icon": direction }, title);
    const row = el("li", { "data-state": "running" }, name, bar, state, actions);
    const dismiss = button("Dismiss", () => row.remove(), "quiet");
    const retry = () => {
      row.remove();
      void this.start(transfer);
    };
    let size = 0;
    const progress = (/** @type {number} */ done, /** @type {number} */ total) => {
      size = total;
      bar.value = total > 0 ? done / total : 1;
      if (row.dataset.state === "running") setText(state, `${byteSize(done)} of ${byteSize(total)}`);
    };

    actions.append(button("Cancel", () => stop.abort(), "quiet"));
    this.element.append(row);
    this.running++;
    this.#changed();
    try {
      await transfer.run(progress, AbortSignal.any([stop.signal, this.#signal]));
      row.dataset.state = "done";
      setText(state, `${direction === "upload" ? "Uploaded" : "Downloaded"} ${byteSize(size)}`);
      fill(actions, dismiss);
    } catch (error) {
      row.dataset.state = stop.signal.aborted ? "cancelled" : "failed";
      setText(state, stop.signal.aborted ? "Cancelled" : messageOf(error));
      fill(actions, button("Try again", retry, "quiet"), dismiss);
    }
    bar.remove();
    state.role = "status";
    for (const old of [...this.element.querySelectorAll('[data-state="done"]')].slice(0, -MAX_FINISHED)) old.remove();
    this.running--;
    this.#changed();
  }
}
