import { abortError } from "./error.js";

/** A longer delay makes setTimeout fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Promise.withResolvers, which Node 20 lacks. A rejection that nobody awaits is not reported.
 * @template [T=void]
 */
export function deferred() {
  /** @type {(value: T) => void} */
  let resolve = () => {};
  /** @type {(reason: unknown) => void} */
  let reject = () => {};
  /** @type {Promise<T>} */
  const promise = new Promise((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  promise.catch(() => {});
  return { promise, resolve, reject };
}

/**
 * All the calls that share a signal share one listener, because Node warns of a leak at the eleventh.
 * @type {WeakMap<AbortSignal, Set<(error: import("./error.js").CallError) => void>>}
 */
const waiting = new WeakMap();

/**
 * Calls back when the signal fires, or now if it has.
 * @param {AbortSignal | undefined} signal
 * @param {(error: import("./error.js").CallError) => void} callback
 * @returns {() => void} Stops listening.
 */
export function onAbort(signal, callback) {
  if (signal?.aborted) callback(abortError(signal));
  if (!signal || signal.aborted) return () => {};
  const callbacks = waiting.get(signal) ?? new Set();
  waiting.set(signal, callbacks.add(callback));
  signal.addEventListener("abort", tellWaiting, { once: true });
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", tellWaiting);
  };
}

/** @this {AbortSignal} */
function tellWaiting() {
  for (const callback of waiting.get(this) ?? []) callback(abortError(this));
}

/**
 * Resolves after the delay, or as soon as the signal fires.
 * @param {number} ms
 * @param {AbortSignal} [signal]
 */
export async function sleep(ms, signal) {
  const woken = deferred();
  const timer = setTimeout(woken.resolve, Math.min(ms, MAX_TIMER_MS));
  const stopListening = onAbort(signal, () => woken.resolve());
  await woken.promise;
  clearTimeout(timer);
  stopListening();
}

/**
 * Lets the event loop turn. Unlike a timer, this is not slowed in a hidden tab.
 * @returns {Promise<unknown>}
 */
export function nextTask() {
  const { setImmediate } = /** @type {any} */ (globalThis);
  if (setImmediate) return new Promise((resolve) => setImmediate(resolve));
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = resolve;
    port2.postMessage(null);
  }).finally(() => port1.close());
}

/**
 * The wait before another attempt: it doubles from 200 ms up to 10 s, and its jitter keeps the peers of a
 * restarted head from all coming back at once.
 * @param {number} failures
 */
export function backoffMs(failures) {
  return Math.min(200 * 2 ** failures, 10_000) * (0.25 + 0.75 * Math.random());
}
