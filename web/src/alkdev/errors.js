// Errors, in our codes and in those of @alkdev/operations.

import { asCallError, CallError } from "../error.js";

/** Our codes and theirs. Where two of ours share one of theirs, the later is the way back. */
const CODES = /** @type {const} */ ([
  ["UNAUTHENTICATED", "ACCESS_DENIED"],
  ["FORBIDDEN", "ACCESS_DENIED"],
  ["NOT_FOUND", "OPERATION_NOT_FOUND"],
  ["INVALID_INPUT", "VALIDATION_ERROR"],
  ["INTERNAL", "EXECUTION_ERROR"],
]);
/** @type {Map<string, string>} */
const THEIR_CODE = new Map(CODES);
/** @type {Map<string, string>} */
const OUR_CODE = new Map(CODES.map(([ours, theirs]) => [theirs, ours]));

/** The registry refuses input with a plain error. Its message may name the operation, and then lists the faults. */
const REFUSED_INPUT =
  /^Validation failed(?: for Input validation failed for (?<id>.*):\n {2}- (?<field>.*?): (?<reason>.*))?/;

/**
 * The payload of their call.error.
 * @param {unknown} thrown
 */
export function theirError(thrown) {
  const { code, message, details } = asCallError(thrown);
  return { code: THEIR_CODE.get(code) ?? code, message, details };
}

/**
 * @param {any} thrown
 * @param {string} id The operation that failed.
 * @param {{ code: string }[]} [errorSchemas]
 */
export function ourError(thrown, id, errorSchemas = []) {
  if (thrown instanceof CallError) return thrown;
  const { message } = asCallError(thrown);
  if (thrown?.name === "CallError") {
    return new CallError(OUR_CODE.get(thrown.code) ?? thrown.code, message, { details: thrown.details });
  }
  const refusal = REFUSED_INPUT.exec(message)?.groups;
  // If another operation refused, this one's handler called it wrongly, and the caller's input is not to blame.
  if (refusal && (refusal.id ?? id) === id) {
    const details = refusal.id && { field: refusal.field, reason: refusal.reason };
    return new CallError("INVALID_INPUT", message, { details, cause: thrown });
  }
  // Their convention: a plain error names a declared code by beginning with it.
  const declared = errorSchemas.find(({ code }) => `${message}:`.startsWith(`${code}:`));
  return new CallError(declared?.code ?? "INTERNAL", message, { cause: thrown });
}
