// Checks the objects that users write, since a key that is ignored is a limit or a rule that does not hold.

import { CallError } from "./error.js";

/**
 * Whether its own keys are all there is to it, which is not so of a Map, a promise or a class's instance.
 * The prototype is not compared with Object's, so that an object of another realm passes.
 * @param {unknown} value
 */
export function isPlainObject(value) {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/**
 * @param {string} what
 * @param {object} object
 * @param {string[]} known
 */
export function refuseUnknownKeys(what, object, known) {
  if (!isPlainObject(object)) {
    throw new CallError("INVALID_INPUT", `${what} must be a plain object with any of ${known.join(", ")}`);
  }
  const unknown = Object.keys(object).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new CallError("INVALID_INPUT", `unknown key "${unknown}" in ${what}: use ${known.join(", ")}`);
  }
}
