import { fromBase64 } from "./base64.js";
import { isLoopback } from "./endpoint.js";
import { asCallError } from "./error.js";
import { onAbort } from "./wait.js";

/** @import { Link, Receiver } from "./connection.js" */

/** Large frames are written in pieces, so that the backlog shows their progress. */
const PIECE_BYTES = 256 << 10;

/**
 * Opens a session with one stream, which carries every call.
 * @param {URL} url An https URL.
 * @param {string[] | undefined} certificateHashes
 * @param {Receiver} receiver
 * @param {AbortSignal} signal
 * @returns {Promise<Link>}
 */
export async function openWebTransport(url, certificateHashes, receiver, signal) {
  const hashes = certificateHashes ?? (await fetchCertificateHashes(url, signal));
  const serverCertificateHashes = hashes.map((hash) => ({
    algorithm: "sha-256",
    value: fromBase64(hash),
  }));
  const session = new WebTransport(url, hashes.length > 0 ? { serverCertificateHashes } : {});
  // The stream's reader reports the end, after any last words.
  session.closed.catch(() => {});
  onAbort(signal, () => session.close());
  await session.ready;
  const stream = await session.createBidirectionalStream();
  void readAll(stream.readable.getReader(), receiver);

  const writer = stream.writable.getWriter();
  let backlog = 0;
  return {
    transport: "webtransport",
    backlog: () => backlog,
    write(bytes) {
      for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
        const piece = bytes.subarray(start, start + PIECE_BYTES);
        const written = () => {
          backlog -= piece.length;
        };
        backlog += piece.length;
        writer.write(piece).then(written, written);
      }
    },
    close() {
      // Closing the session discards what is unsent, so the stream gets a moment to finish.
      const closeSession = () => session.close();
      writer.close().then(closeSession, closeSession);
      setTimeout(closeSession, 1000);
    },
  };
}

/**
 * @param {ReadableStreamDefaultReader<Uint8Array>} reader
 * @param {Receiver} receiver
 */
async function readAll(reader, receiver) {
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) receiver.data(read.value);
    receiver.closed("the head closed the connection");
  } catch (thrown) {
    receiver.closed(asCallError(thrown).message);
  }
}

/**
 * Asks the head for the hashes of its short-lived certificates, on every dial because they rotate. Whoever answers
 * is trusted with the token, so plain HTTP is used on loopback alone. With no hashes, the browser demands a CA.
 * @param {URL} url
 * @param {AbortSignal} signal
 * @returns {Promise<string[]>}
 */
async function fetchCertificateHashes(url, signal) {
  for (const scheme of isLoopback(url) ? ["http", "https"] : ["https"]) {
    try {
      const address = `${scheme}://${url.hostname}:${url.port || 443}${url.pathname.replace(/\/call$/, "")}/certificate-hashes`;
      const response = await fetch(address, { signal, cache: "no-store", redirect: "error" });
      if (response.ok) return (await response.json()).hashes ?? [];
    } catch {
      signal.throwIfAborted();
    }
  }
  return [];
}
