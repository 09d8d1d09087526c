// Lists and follows a node's jobs, and types into them, across breaks in the connection. Nothing here touches the page.

import { CallError } from "../../client/alknet.js";
import { toBase64 } from "../../client/base64.js";

/** @import { Peer } from "../../client/alknet.js" */

/**
 * @typedef {object} Job
 * @property {string} id
 * @property {string} [name]
 * @property {string} owner
 * @property {string} command
 * @property {"running" | "exited" | "stopped" | "abandoned"} state
 * @property {boolean} [terminal]
 * @property {string} [holdBack] Set if it belongs to an `alknet exec` or `shell`, for which it waits.
 * @property {string} started
 * @property {string} [ended]
 * @property {{ exitCode: number, signal?: string, timedOut?: boolean }} [exit]
 */

/**
 * @typedef {{ type: "start" | "exit", job: Job, next: number }
 *   | { type: "screen" | "stdout" | "stderr", data?: string, encoding?: string }
 *   | { type: "dropped", dropped: number }
 *   | { type: "break" }} JobItem After a break, the next start says that the job is in reach again.
 */

const RETRY_MS = 500;
const MAX_RETRY_MS = 5000;
const LIST_TIMEOUT_MS = 10_000;

/**
 * Every replica's jobs, oldest first. It fails unless all of them answer, so that no job seems to be gone.
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {Promise<Job[]>}
 */
export async function listJobs({ peer, catalog }, node, signal) {
  const ids = catalog.nodes.get(node)?.info?.replica_ids ?? [];
  const filters = ids.length > 1 ? ids.map((id) => ({ replica: `${id}.` })) : [{}];
  const options = { signal, timeoutMs: LIST_TIMEOUT_MS };
  const answers = await Promise.all(filters.map((filter) => peer.call(`/${node}/bash/jobs`, filter, options)));
  return answers.flatMap(({ jobs }) => jobs ?? []).sort((a, b) => Date.parse(a.started) - Date.parse(b.started));
}

/**
 * Gives a job's output up to its exit, each byte once. It throws only if waiting cannot help.
 * @param {Peer} peer
 * @param {string} node
 * @param {{ id: string, screen?: boolean, tailLines?: number }} from With `screen`, dropped output is followed by
 *   the present screen, and not by the oldest bytes that are kept.
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<JobItem>}
 */
export async function* followJob(peer, node, from, signal) {
  /** @type {typeof from & { offset?: number }} */
  let position = from;
  let isWorkerStopping = false;
  let failures = 0;
  for (;;) {
    try {
      let wantsScreen = false;
      for await (const item of peer.subscribe(`/${node}/bash/jobOutput`, position, { signal })) {
        failures = 0;
        // A try that breaks before the screen has come must ask for it again.
        if (!position.screen || item.type === "screen") position = { id: from.id, offset: item.next };
        if (item.type === "stopping") isWorkerStopping = true;
        else yield item;
        if (item.type === "exit") return;
        wantsScreen = item.type === "dropped" && Boolean(from.screen);
        if (wantsScreen) break;
      }
      if (!wantsScreen) throw new CallError("INTERNAL", "the node did not say how the job ended");
      position = from;
    } catch (error) {
      if (!isBreak(peer, error) || signal.aborted) throw error;
      if (isWorkerStopping) throw new CallError("JOB_LOST", "its worker has stopped");
      yield { type: "break" };
      await pause(peer, ++failures, signal);
    }
  }
}

/**
 * Whether a failure says nothing of the job, only of the way to it.
 * @param {Peer} peer
 * @param {unknown} error
 */
function isBreak(peer, error) {
  const { code, retryable } = /** @type {CallError} */ (error);
  return peer.state !== "closed" && (retryable || code === "UNAVAILABLE" || code === "TIMEOUT");
}

/**
 * @param {Peer} peer
 * @param {number} failures How many tries have failed in a row.
 * @param {AbortSignal} signal
 */
async function pause(peer, failures, signal) {
  if (peer.state !== "connected") return void (await peer.ready({ signal }));
  await new Promise((resolve) => setTimeout(resolve, Math.min(RETRY_MS * Math.ceil(failures / 4), MAX_RETRY_MS)));
}

const MAX_UNSENT = 8 << 20;
const MAX_WRITE = 64 << 10;
/** Up to this much input, a key does not wait for the answer to the one before it. */
const MAX_TYPED = 256;
const MAX_WRITES_AT_ONCE = 8;

/**
 * A job's input. Every write begins at the last offset that the job confirmed, and the job skips what it has. So
 * writes may overlap, overtake each other or be repeated, and each byte still arrives once and in order.
 */
export class JobInput {
  #writer = crypto.getRandomValues(new Uint32Array(4)).join("-");
  #unconfirmed = new Uint8Array();
  #confirmed = 0;
  /** The offset at which the latest write ends. */
  #sent = 0;
  #writing = 0;
  #isPausing = false;
  #options;

  /**
   * @param {object} options
   * @param {Peer} options.peer
   * @param {string} options.node
   * @param {string} options.id
   * @param {AbortSignal} options.signal
   * @param {(error: CallError) => void} options.refused Called if input was dropped because it cannot be delivered.
   */
  constructor(options) {
    this.#options = options;
  }

  get hasUnsent() {
    return this.#unconfirmed.length > 0 && !this.#options.signal.aborted;
  }

  /**
   * @param {Uint8Array} bytes
   * @returns {boolean} False if too much is waiting. Nothing of these bytes is sent then.
   */
  write(bytes) {
    const size = this.#unconfirmed.length + bytes.length;
    if (size > MAX_UNSENT) return false;
    const joined = new Uint8Array(size);
    joined.set(this.#unconfirmed);
    joined.set(bytes, this.#unconfirmed.length);
    this.#unconfirmed = joined;
    void this.#send();
    return true;
  }

  async #send() {
    const { peer, node, id, signal, refused } = this.#options;
    const bytes = this.#unconfirmed.subarray(0, MAX_WRITE);
    const offset = this.#confirmed;
    const end = offset + bytes.length;
    const mayOverlap = end > this.#sent && bytes.length <= MAX_TYPED && this.#writing < MAX_WRITES_AT_ONCE;
    if (!this.hasUnsent || this.#isPausing || (this.#writing > 0 && !mayOverlap)) return;
    this.#sent = end;
    this.#writing++;
    try {
      const write = { id, data: toBase64(bytes), encoding: "base64", offset, writer: this.#writer };
      await peer.call(`/${node}/bash/write`, write, { signal });
      this.#unconfirmed = this.#unconfirmed.subarray(Math.max(end - this.#confirmed, 0));
      this.#confirmed = Math.max(end, this.#confirmed);
    } catch (error) {
      if (isBreak(peer, error)) {
        this.#isPausing = true;
        // If the pause fails, the signal has fired or the peer has closed, and the next try finds that out.
        await pause(peer, 1, signal).catch(() => {});
        this.#isPausing = false;
      } else if (this.hasUnsent) {
        this.#unconfirmed = new Uint8Array();
        refused(/** @type {CallError} */ (error));
      }
    }
    this.#writing--;
    void this.#send();
  }
}
