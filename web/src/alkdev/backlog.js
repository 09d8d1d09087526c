// Flow control for the subscriptions of an @alkdev/operations map, which has none of its own.

import { deferred, onAbort } from "../wait.js";

/** A map's iterator throws at 1,024 unread items, and that ends the one loop that serves all of the map's calls. */
const MAX_UNREAD = 512;

/**
 * The items of one subscription that a map has been given, and that its reader may not have reached.
 *
 * A map never says what was read, but its iterator, a Repeater, shows it. It looks for a `then` on an item once
 * when the item is pushed, and again when the reader asks for that item and a promise is resolved with it. So an
 * item that has been looked at exactly once is waiting. One that was never looked at was dropped by the map.
 */
export class Backlog {
  /** Oldest first. @type {{ looks: number, reached: ReturnType<typeof deferred<void>> }[]} */
  #items = [];
  /** A reader always takes its first item. If that does not show, the iterator is no Repeater, and waiting would hang. */
  #readingShows = false;

  /**
   * Counts an item, which stays a plain value to its reader.
   * @template {object} Item
   * @param {Item} item
   * @returns {Item}
   */
  track(item) {
    const state = { looks: 0, reached: deferred() };
    this.#items.push(state);
    const get = () => {
      state.looks++;
      if (state.looks === 1) return;
      this.#readingShows = true;
      state.reached.resolve();
    };
    // biome-ignore lint/suspicious/noThenProperty: its value is undefined, so the item is no promise.
    return Object.defineProperty(item, "then", { get, configurable: true });
  }

  /**
   * Resolves when the map can take another item, or the signal fires.
   * @param {AbortSignal} signal
   */
  async room(signal) {
    const oldest = this.#items.length >= MAX_UNREAD ? this.#items.shift() : undefined;
    if (oldest?.looks !== 1 || !this.#readingShows) return;
    const stopListening = onAbort(signal, () => oldest.reached.resolve());
    await oldest.reached.promise;
    stopListening();
  }
}
