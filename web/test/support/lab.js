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

/** Operations with streamed input. `ends` notes how the input of each sum ended. */
export function streamLab() {
  const ends = [];
  const operations = {
    "/lab/pipe": { type: "duplex", bytes: true, handler: (_, { items }) => items },
    "/lab/deaf": { type: "pub", handler: () => new Promise(() => {}) },
    "/lab/first": { type: "pub", handler: async (_, { items }) => (await items.getReader().read()).value },
    "/lab/sum": {
      type: "pub",
      publishSchema: { type: "number" },
      async handler(_, { items }) {
        let sum = 0;
        try {
          for await (const number of items) sum += number;
        } catch (error) {
          ends.push(error.code);
          throw error;
        }
        ends.push("complete");
        return sum;
      },
    },
  };
  return { ends, operations };
}

/** Sends `size` bytes through a call that echoes them, and gives how many came back in order, and all other answers. */
export async function echoThrough(stream, size) {
  let sent = 0;
  const source = new ReadableStream({
    pull(controller) {
      if (sent === size) return controller.close();
      const chunk = new Uint8Array(Math.min(65_536, size - sent));
      for (let at = 0; at < chunk.length; at++) chunk[at] = sent++ % 251;
      controller.enqueue(chunk);
    },
  });
  const result = { echoed: 0, others: [] };
  for await (const answer of source.pipeThrough(stream)) {
    if (!(answer instanceof Uint8Array)) result.others.push(answer);
    else for (const byte of answer) if (byte === result.echoed % 251) result.echoed++;
  }
  return result;
}
