import { concat } from "./frames.js";
import { nextTask } from "./wait.js";

/** @import { Link } from "./connection.js" */
/** @import { Bytes } from "./frames.js" */

const BATCH_BYTES = 64 << 10;

/**
 * Joins the frames of a burst, since a write costs far more than a small frame does. The first frame of each turn of
 * the event loop leaves at once, so an idle link adds no wait.
 * @param {Link} link
 * @returns {Link}
 */
export function gatherWrites(link) {
  /** @type {Bytes[]} */
  let batch = [];
  let batchBytes = 0;
  let gathering = false;

  function flush() {
    if (batch.length > 0) link.write(batch.length === 1 ? batch[0] : concat(batch, batchBytes));
    batch = [];
    batchBytes = 0;
  }

  async function gatherThisTurn() {
    gathering = true;
    await nextTask();
    gathering = false;
    flush();
  }

  return {
    ...link,
    write(frame) {
      if (batchBytes + frame.length > BATCH_BYTES) flush();
      batch.push(frame);
      batchBytes += frame.length;
      if (gathering) return;
      flush();
      void gatherThisTurn();
    },
    close() {
      flush();
      link.close();
    },
  };
}
