/**
 * For a question of which only the newest answer counts.
 * @param {AbortSignal} signal
 * @returns {() => AbortSignal} Gives the signal of a new attempt, and aborts the attempt before it.
 */
export function latestOnly(signal) {
  let attempt = new AbortController();
  signal.addEventListener("abort", () => attempt.abort());
  return () => {
    attempt.abort();
    attempt = new AbortController();
    return signal.aborted ? signal : attempt.signal;
  };
}
