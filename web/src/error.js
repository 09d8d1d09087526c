/** Every failure of a call. A handler throws one to send a code of its own. */
export class CallError extends Error {
  /**
   * @param {string} code What kind of failure it is, such as `NOT_FOUND`.
   * @param {string} message
   * @param {{ retryable?: boolean, details?: unknown, cause?: unknown }} [options]
   */
  constructor(code, message, { retryable = false, details, cause } = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.name = "CallError";
    this.code = code;
    /** Whether sending the same call again is safe and may succeed. */
    this.retryable = retryable;
    this.details = details;
  }

  /** The payload of `call.error`. The cause and the stack stay on this side. */
  toJSON() {
    const { code, message, retryable, details } = this;
    return { code, message, retryable, details };
  }
}

/** The errors whose `retryable` speaks of one call or connection, not of the handler that lets them through. */
const relayed = new WeakSet();

/** @param {CallError} error */
function markRelayed(error) {
  relayed.add(error);
  return error;
}

/**
 * What a mutation's caller is told. That a nested call may be repeated says nothing of what ran before it.
 * @param {CallError} error
 */
export function asMutationError(error) {
  return relayed.has(error) ? new CallError(error.code, error.message, { details: error.details }) : error;
}

/** @param {any} payload The payload of a `call.error`. */
export function errorFromWire(payload) {
  const options = { retryable: payload?.retryable === true, details: payload?.details };
  return markRelayed(new CallError(String(payload?.code ?? "INTERNAL"), String(payload?.message ?? ""), options));
}

/**
 * Gives a code to whatever was thrown.
 * @param {unknown} thrown
 * @param {string} [code] The code for what is not a CallError already.
 */
export function asCallError(thrown, code = "INTERNAL") {
  if (thrown instanceof CallError) return thrown;
  const message = thrown instanceof Error ? thrown.message : String(thrown);
  return new CallError(code, message, { cause: thrown });
}

/** @param {AbortSignal} signal A signal that has fired. */
export function abortError({ reason }) {
  return asCallError(reason, reason?.name === "TimeoutError" ? "TIMEOUT" : "ABORTED");
}

/**
 * A failure that came before anything ran, so that trying again is safe.
 * @param {string} message
 * @param {unknown} [cause]
 */
export function unavailable(message, cause) {
  return markRelayed(new CallError("UNAVAILABLE", message, { retryable: true, cause }));
}
