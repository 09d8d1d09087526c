// liveSlots 0.11.0 imports an assertion that marshal 0.3.2 no longer exports. The build maps the package here.
import { passStyleOf, REMOTE_STYLE } from "./node_modules/@agoric/marshal/index.js";

export * from "./node_modules/@agoric/marshal/index.js";

/** @param {unknown} value */
export function mustPassByPresence(value) {
  if (passStyleOf(value) !== REMOTE_STYLE) throw new TypeError("the root must be a remotable object");
}
