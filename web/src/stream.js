// A call with streamed input, as its caller has it.

import { CALL_OPTIONS } from "./calls.js";
import { asCallError, CallError } from "./error.js";
import { Outbox, readableOf } from "./flow.js";
import { refuseUnknownKeys } from "./options.js";

/** @import { CallOptions } from "./calls.js" */

/** @typedef {CallOptions & { bytes?: boolean }} OpenOptions With `bytes`, answers that are bytes come as Uint8Array. */

/**
 * @template [Item=any]
 * @template [Answer=any]
 * @typedef {object} CallStream
 * @property {WritableStream<Item>} writable Closing it says that the input is complete. Aborting it aborts the call.
 * @property {ReadableStream<Answer>} readable It fails if the call does. Cancelling it aborts the call.
 */

/**
 * @param {import("./connection.js").Connection} connection
 * @param {string} path
 * @param {unknown} input
 * @param {OpenOptions} options
 * @returns {CallStream}
 */
export function openStream(connection, path, input, options) {
  refuseUnknownKeys("open's options", options, [...CALL_OPTIONS, "bytes"]);
  const { bytes, ...callOptions } = options;
  if (!connection.supports("input")) {
    throw new CallError("NOT_FOUND", `${path} takes streamed input, which needs a newer head: upgrade it`);
  }
  const { window } = connection;
  const outbox = new Outbox(connection, window);
  /** @type {WritableStreamDefaultController | undefined} */
  let writing;
  const call = connection.calls.start(path, input, callOptions, window, {
    bytes,
    credit: (grant) => outbox.credit(grant),
    ended(error) {
      outbox.close();
      // A stream that is being aborted fails by itself, and Node trips over a second failure.
      if (error && !writing?.signal?.aborted) writing?.error(error);
    },
  });
  /** @param {unknown} reason */
  const cutOff = (reason) => call.abort(asCallError(reason ?? "the input was aborted", "ABORTED"));

  const writable = new WritableStream({
    start(controller) {
      writing = controller;
      // Unlike abort(), this does not wait for a write that has no credit.
      controller.signal?.addEventListener("abort", () => cutOff(controller.signal.reason));
    },
    async write(item) {
      try {
        if (await outbox.send(connection.encodeItem("call.published", call.id, item))) return;
      } catch (thrown) {
        cutOff(thrown); // the stream is broken now, so the input could never be completed
        throw thrown;
      }
      throw call.error ?? new CallError("ABORTED", `${path} has ended, and takes no more`);
    },
    close: () => call.completeInput(),
    abort: cutOff,
  });
  const readable = readableOf(call, () => call.cancel(new CallError("ABORTED", "the answers were cancelled")));
  return { writable, readable };
}
