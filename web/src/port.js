// A Web Worker reaches the head through its page. The worker posts a MessagePort; the page opens a connection of
// its own for it, logs in, and copies bytes both ways. So the worker is a whole peer, yet never sees the token.

import { asCallError, CallError } from "./error.js";
import { deferred, onAbort } from "./wait.js";

/** @import { Dial, Receiver } from "./connection.js" */

/**
 * @typedef {object} Port A Worker, a worker's own `self`, or a MessagePort.
 * @property {(message: any, transfer: any[]) => void} postMessage
 * @property {(type: "message", listener: (event: any) => void) => void} addEventListener
 * @property {(type: "message", listener: (event: any) => void) => void} removeEventListener
 * @property {() => void} [start]
 */

/** @typedef {Uint8Array<ArrayBuffer> | { opened: true } | { closed: string, code?: string }} Message */

/**
 * @param {any} port
 * @returns {Port}
 */
export function checkPort(port) {
  // A window hears from every frame and opener, whatever its origin.
  if (typeof Window !== "undefined" && port?.window === port) {
    throw new CallError("INVALID_INPUT", "a window is not a private port: use a Worker or a MessageChannel");
  }
  if (typeof port?.postMessage !== "function" || typeof port.addEventListener !== "function") {
    throw new CallError("INVALID_INPUT", "give a head's URL, or else a Worker or a MessagePort");
  }
  return port;
}

/**
 * The worker's side.
 * @param {Port} page
 * @returns {Dial}
 */
export function dialPort(page) {
  return async (receiver, signal) => {
    const { port1: port, port2 } = new MessageChannel();
    const opened = deferred();
    const close = () => {
      port.postMessage({ closed: "the worker closed the connection" });
      port.close();
    };
    port.onmessage = (/** @type {MessageEvent<Message>} */ { data }) => {
      if (data instanceof Uint8Array) receiver.data(data);
      else if ("opened" in data) opened.resolve();
      else receiver.closed(data.closed, data.code);
    };
    onAbort(signal, (error) => {
      opened.reject(error);
      close();
    });
    page.postMessage({ alknetPort: port2 }, [port2]);
    await opened.promise;
    return { transport: "port", write: (bytes) => port.postMessage(bytes, [bytes.buffer]), backlog: () => 0, close };
  };
}

/**
 * The page's side, until the signal fires.
 * @param {Port} worker
 * @param {Dial} dial
 * @param {AbortSignal} signal
 */
export function relayPorts(worker, dial, signal) {
  const listener = (/** @type {MessageEvent} */ { data }) => {
    if (data?.alknetPort instanceof MessagePort) void relay(data.alknetPort, dial, signal);
  };
  worker.addEventListener("message", listener);
  worker.start?.();
  onAbort(signal, () => worker.removeEventListener("message", listener));
}

/**
 * @param {MessagePort} port
 * @param {Dial} dial
 * @param {AbortSignal} sharing
 */
async function relay(port, dial, sharing) {
  const ending = new AbortController();
  const end = (/** @type {Message} */ lastWords) => {
    port.postMessage(lastWords);
    port.close();
    ending.abort();
  };
  const stopListening = onAbort(sharing, () => {
    end({ closed: "the page has stopped sharing its login", code: "UNAUTHENTICATED" });
  });
  onAbort(ending.signal, stopListening);

  /** @type {import("./connection.js").Link | undefined} */
  let link;
  port.onmessage = (/** @type {MessageEvent<Message>} */ { data }) => {
    if (data instanceof Uint8Array) link?.write(data);
    else end({ closed: "" });
  };
  const dialing = new AbortController();
  onAbort(ending.signal, () => (link ? link.close() : dialing.abort()));
  /** @type {Receiver} */
  const receiver = { data: (bytes) => port.postMessage(bytes), closed: (closed) => end({ closed }) };
  try {
    link = await dial(receiver, dialing.signal);
    port.postMessage({ opened: true });
  } catch (thrown) {
    end({ closed: asCallError(thrown).message });
  }
}
