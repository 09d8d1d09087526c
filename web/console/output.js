import { copyButton } from "./copy.js";
import { el, fill, segmented } from "./dom.js";
import { count, duration, pretty } from "./format.js";
import { readable, readableText, textBlock } from "./readable.js";
import { paced, StreamLog } from "./stream-log.js";

/** @import { CallError } from "../client/alknet.js" */
/** @import { Status } from "./activity.js" */

const DRAW_MS = 100;

/** Shows how a call or a stream is going, and what it gave. */
export class OutputPanel {
  #status = el("span", { class: "outcome", role: "status" });
  #timing = el("span", { class: "timing" });
  #tools = el("div", { class: "tools" });
  #body = el("div", { class: "card-body" });
  #notSent = el("p", { class: "not-sent", hidden: true });
  #startedAt = 0;
  #report;
  element = el(
    "section",
    { class: "card output", "aria-label": "Output" },
    el("div", { class: "card-head" }, el("h2", {}, "Output"), this.#status, this.#timing, this.#tools),
    this.#notSent,
    this.#body,
  );

  /**
   * @param {boolean} streams
   * @param {(status: Status) => void} report Hears of each new status.
   */
  constructor(streams, report) {
    this.#report = report;
    const advice = streams
      ? "Subscribe, and items show here as they arrive."
      : "Call the operation to see its result here.";
    fill(this.#body, el("p", { class: "placeholder" }, advice));
  }

  /**
   * An earlier result stays, but must not pass for this attempt's.
   * @param {string} reason
   */
  showNotSent(reason) {
    this.#setStatus({ text: "Not sent", tone: "bad" });
    fill(this.#timing);
    this.#notSent.textContent = `${reason} What follows is from the call before.`;
    this.#notSent.hidden = this.#startedAt === 0;
    if (this.#notSent.hidden) fill(this.#body, el("p", { class: "placeholder" }, reason));
  }

  /**
   * @param {Promise<unknown>} call
   * @param {AbortSignal} stopped
   * @returns {Promise<CallError | undefined>}
   */
  async showCall(call, stopped) {
    this.#begin("Running");
    fill(this.#body, el("p", { class: "placeholder" }, "Waiting for the answer…"));
    const ticker = setInterval(() => this.#showTiming(), DRAW_MS);
    try {
      const value = await call.finally(() => {
        clearInterval(ticker);
        this.#showTiming();
      });
      this.#setStatus(failedExit(value) ?? { text: "OK", tone: "good" });
      this.#showValue(value);
      this.element.scrollIntoView({ block: "nearest" });
    } catch (error) {
      fill(
        this.#body,
        stopped.aborted &&
          el("p", { class: "placeholder" }, "The call was stopped before it answered. It may have acted."),
      );
      return this.#fail(/** @type {CallError} */ (error), stopped);
    }
  }

  /**
   * @param {AsyncIterable<unknown>} items
   * @param {AbortSignal} stopped
   * @returns {Promise<CallError | undefined>}
   */
  async showStream(items, stopped) {
    this.#begin("Streaming");
    const log = new StreamLog();
    fill(this.#body, log.element);
    fill(
      this.#tools,
      copyButton("Copy", () => log.text()),
    );
    const draw = () => {
      log.draw();
      this.#showTiming(count(log.count, "item"));
    };
    const ticker = setInterval(draw, DRAW_MS);
    try {
      let last;
      for await (const item of paced(items)) {
        log.add(item);
        last = item;
      }
      this.#setStatus(failedExit(last) ?? { text: "Completed", tone: "good" });
    } catch (error) {
      if (log.count === 0 && !stopped.aborted) fill(this.#body);
      return this.#fail(/** @type {CallError} */ (error), stopped);
    } finally {
      clearInterval(ticker);
      draw();
    }
  }

  /** @param {string} status */
  #begin(status) {
    this.#startedAt = performance.now();
    this.#setStatus({ text: status, tone: "busy" });
    this.#notSent.hidden = true;
    fill(this.#tools);
    fill(this.#timing);
    this.element.scrollIntoView({ block: "nearest" });
  }

  /** @param {unknown} value */
  #showValue(value) {
    let textOf = readableText;
    const show = (/** @type {string} */ view) => {
      textOf = view === "JSON" ? pretty : readableText;
      fill(this.#body, view === "JSON" ? textBlock(pretty(value)) : readable(value));
      return true;
    };
    fill(
      this.#tools,
      copyButton("Copy", () => textOf(value)),
      segmented("Output view", ["Readable", "JSON"], show),
    );
    show("Readable");
  }

  /**
   * @param {CallError} error
   * @param {AbortSignal} stopped
   */
  #fail(error, stopped) {
    if (stopped.aborted) return void this.#setStatus({ text: "Stopped", tone: "" });
    this.#setStatus({ text: "Failed", tone: "bad" });
    const failure = el(
      "div",
      { class: "failure" },
      el("strong", {}, error.code.slice(0, 100)),
      error.message.slice(0, 4000),
      error.retryable && el("p", {}, "It is safe to try again."),
      error.details !== undefined && el("details", {}, el("summary", {}, "Details"), textBlock(pretty(error.details))),
    );
    this.#body.append(failure);
    return error;
  }

  /** @param {Status} status */
  #setStatus(status) {
    this.#status.textContent = status.text;
    this.#status.dataset.tone = status.tone;
    this.#report(status);
  }

  /** @param {string} [items] */
  #showTiming(items) {
    this.#timing.textContent = [items, duration(performance.now() - this.#startedAt)].filter(Boolean).join(" · ");
  }
}

/**
 * A call succeeds even if the command that it ran has failed.
 * @param {any} result A call's output, or a stream's last item.
 * @returns {Status | undefined}
 */
function failedExit(result) {
  if (typeof result?.exitCode !== "number") return undefined;
  if (result.timedOut) return { text: "Timed out", tone: "bad" };
  return result.exitCode === 0 ? undefined : { text: `Exit ${result.exitCode}`, tone: "bad" };
}
