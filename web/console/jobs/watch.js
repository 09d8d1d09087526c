import { listJobs } from "./calls.js";

/** No event announces a job, so the list is asked for again and again. */
const POLL_MS = 2000;

/** A node's jobs, kept fresh while an element is in sight. It fires "change" after each answer or failure. */
export class JobWatch extends EventTarget {
  /** Oldest first, and undefined until the first answer. @type {import("./calls.js").Job[] | undefined} */
  jobs;
  /** Why the last try failed. @type {import("../../client/alknet.js").CallError | undefined} */
  error;
  #asked = 0;
  #answered = 0;
  #askedAt = Number.NEGATIVE_INFINITY;
  #list;

  /**
   * @param {import("../workspace.js").Context} context
   * @param {string} node
   * @param {HTMLElement} element
   * @param {AbortSignal} signal
   */
  constructor(context, node, element, signal) {
    super();
    this.#list = () => listJobs(context, node, signal);
    const timer = setInterval(() => {
      const isInSight = !document.hidden && element.offsetParent !== null;
      if (isInSight && this.#answered === this.#asked) void this.refresh();
    }, POLL_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }

  refreshIfStale() {
    if (performance.now() - this.#askedAt > POLL_MS / 4) void this.refresh();
  }

  async refresh() {
    this.#askedAt = performance.now();
    const turn = ++this.#asked;
    const outcome = await this.#list().then(
      (jobs) => ({ jobs, error: undefined }),
      (error) => ({ jobs: this.jobs, error }),
    );
    if (turn < this.#answered) return;
    this.#answered = turn;
    this.jobs = outcome.jobs;
    this.error = outcome.error;
    this.dispatchEvent(new Event("change"));
  }
}
