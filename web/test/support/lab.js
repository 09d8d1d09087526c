// A node's operations for tests, in Node and in a browser alike, with a record of what their handlers saw.

export function lab() {
  const seen = { started: 0, aborted: 0, produced: 0, cleanedUp: 0 };
  const operations = {
    "/lab/echo": { type: "query", handler: (input) => input },
    "/lab/context": (_, { caller, traceparent }) => ({ caller: caller.id, traceparent }),
    "/lab/hang": (_, { signal }) => {
      seen.started++;
      signal.addEventListener("abort", () => seen.aborted++);
      return new Promise(() => {});
    },
    async *"/lab/count"({ to = Infinity, padding = 0 }) {
      try {
        for (let n = 0; n < to; n++) {
          seen.produced++;
          yield { n, padding: "x".repeat(padding) };
        }
      } finally {
        seen.cleanedUp++;
      }
    },
  };
  return { seen, operations };
}
