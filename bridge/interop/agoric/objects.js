// The application behind root object 1. Agoric's own liveSlots and marshal carry its calls.
import { Far } from "@agoric/marshal";

/** @param {number} count */
function makeCounter(count) {
  return Far("counter", {
    /** @param {number} amount */
    add: (amount) => (count += amount),
    fork: () => makeCounter(count),
  });
}

export function buildRootObject() {
  /** @type {unknown[]} */
  const notes = [];
  /** @type {(value: unknown) => void} */
  let open;
  const gate = new Promise((resolve) => (open = resolve));

  return Far("root", {
    /** @param {number} a @param {number} b */
    add: (a, b) => a + b,
    /** @param {unknown[]} values */
    echo: (...values) => values,
    /** @param {unknown} text */
    note: (text) => void notes.push(text),
    notes: () => [...notes],
    /** @param {string} message */
    fail(message) {
      throw new RangeError(message);
    },
    makeCounter,
    /** @param {ReturnType<typeof makeCounter>} counter */
    read: async (counter) => (await counter).add(0),
    // Values that occur twice travel as back-references, numbered in sorted key order.
    shared() {
      const [list, other, counter] = [[1], [2], makeCounter(0)];
      return { 2: list, 10: other, a: counter, b: { "@qclass": "mine", list }, c: other, d: counter };
    },
    // The next two stay unresolved until open is called.
    gate: () => ({ opened: gate }),
    slowCounter: () => gate.then(() => makeCounter(100)),
    /** @param {unknown} value */
    open: (value) => open(value),
  });
}
