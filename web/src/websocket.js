import { CallError } from "./error.js";
import { PINNED_TLS, pinChecker, verifiesPin } from "./pin.js";
import { deferred, onAbort } from "./wait.js";

/** @import { Link, Receiver } from "./connection.js" */

/** Proxies cap the size of a message, and the head reads messages as one stream anyway. */
const MESSAGE_BYTES = 256 << 10;

/**
 * @param {import("./endpoint.js").Endpoint} endpoint
 * @param {any} givenClass The application's own WebSocket class, if any.
 * @param {Receiver} receiver
 * @param {AbortSignal} signal
 * @returns {Promise<Link>}
 */
export async function openWebSocket({ url, pin }, givenClass, receiver, signal) {
  const checkPin = verifiesPin(url, pin) ? await pinChecker(pin) : undefined;
  const socket = checkPin
    ? new (await importWs())(url.href, PINNED_TLS)
    : new (givenClass ?? globalThis.WebSocket ?? (await importWs()))(url.href);
  socket.binaryType = "arraybuffer";

  const opened = deferred();
  // The head is distrusted until its key has been seen: a runtime's own stand-in for `ws` may never show it.
  let distrust = checkPin && new CallError("UNTRUSTED_HEAD", "this runtime cannot check the URL's pin: use Node");
  if (checkPin) {
    socket.once("upgrade", (/** @type {{ socket: unknown }} */ response) => {
      distrust = checkPin(response.socket);
    });
  }
  let isOpen = false;
  socket.onopen = () => {
    if (distrust) {
      opened.reject(distrust);
      return socket.terminate();
    }
    isOpen = true;
    opened.resolve();
  };
  socket.onerror = (/** @type {any} */ event) => {
    const guess = "the connection failed: is the head running, is its certificate trusted, does it allow this origin?";
    opened.reject(new Error(event.message || event.error?.code || guess));
  };
  socket.onmessage = (/** @type {MessageEvent} */ { data }) => receiver.data(new Uint8Array(data));
  socket.onclose = (/** @type {CloseEvent} */ { code, reason }) => {
    if (isOpen) receiver.closed(`the connection closed (${reason || code})`);
  };
  onAbort(signal, (error) => {
    opened.reject(error);
    socket.close();
  });
  await opened.promise;

  return {
    transport: "websocket",
    backlog: () => socket.bufferedAmount,
    write(bytes) {
      for (let start = 0; start < bytes.length && socket.readyState === socket.OPEN; start += MESSAGE_BYTES) {
        socket.send(bytes.subarray(start, start + MESSAGE_BYTES));
      }
    },
    close() {
      socket.close();
      // `ws` would wait 30 s for a dead head's goodbye, and keep the process alive.
      if (socket.terminate) /** @type {any} */ (setTimeout(() => socket.terminate(), 1000)).unref?.();
    },
  };
}

async function importWs() {
  // A name in a variable keeps bundlers from packing it for browsers.
  const name = "ws";
  try {
    return (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)).default;
  } catch (cause) {
    throw new CallError("INVALID_INPUT", "Node 20, and a pinned URL on any Node, need `npm install ws`", { cause });
  }
}
