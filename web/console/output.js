import { copyButton, el, fill, segmented } from "./dom.js";
import { count, duration, pretty } from "./format.js";
import { readable, textBlock } from "./readable.js";
import { StreamLog } from "./stream-log.js";

/** @import { CallError } from "../client/alknet.js" */

/** A stream is read for this long at a stretch. The pauses leave the page its time, and slow the producer. */
const READ_MS = 10;
const DRAW_MS = 100;

/** Shows how a call or a stream is going, and what it gave. */
export class OutputPanel {
  #status = el("span", { class: "outcome", role: "status" });
  #timing = el("span", { class: "timing" });
  #tools = el("div", { class: "tools" });
  #body = el("div", { class: "card-body" });
  #startedAt = 0;
  element = el(
    "section",
    { class: "card output", "aria-label": "Output" },
    el("div", { class: "card-head" }, el("h2", {}, "Output"), this.#status, this.#timing, this.#tools),
    this.#body,
  );

  /** @param {boolean} streams */
  constructor(streams) {
    const advice = streams
      ? "Subscribe, and items show here as they arrive."
      : "Call the operation to see its result here.";
    fill(this.#body, el("p", { class: "placeholder" }, advice));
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
      this.#setStatus("OK", "good");
      this.#showValue(value);
      this.element.scrollIntoView({ block: "nearest" });
    } catch (error) {
      fill(
        this.#body,
        stopped.aborted && el("p", { class: "placeholder" }, "The call was stopped before it answered."),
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
      let pausedAt = performance.now();
      for await (const item of items) {
        log.add(item);
        if (performance.now() - pausedAt < READ_MS || document.hidden) continue;
        await new Promise((resolve) => setTimeout(resolve));
        pausedAt = performance.now();
      }
      this.#setStatus("Completed", "good");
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
    this.#setStatus(status, "busy");
    fill(this.#tools);
    fill(this.#timing);
    this.element.scrollIntoView({ block: "nearest" });
  }

  /** @param {unknown} value */
  #showValue(value) {
    const show = (/** @type {string} */ view) => {
      fill(this.#body, view === "JSON" ? textBlock(pretty(value)) : readable(value));
      return true;
    };
    fill(
      this.#tools,
      copyButton("Copy", () => pretty(value)),
      segmented("Output view", ["Readable", "JSON"], show),
    );
    show("Readable");
  }

  /**
   * @param {CallError} error
   * @param {AbortSignal} stopped
   */
  #fail(error, stopped) {
    if (stopped.aborted) return void this.#setStatus("Stopped", "");
    this.#setStatus("Failed", "bad");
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

  /**
   * @param {string} text
   * @param {string} tone
   */
  #setStatus(text, tone) {
    this.#status.textContent = text;
    this.#status.dataset.tone = tone;
  }

  /** @param {string} [items] */
  #showTiming(items) {
    this.#timing.textContent = [items, duration(performance.now() - this.#startedAt)].filter(Boolean).join(" · ");
  }
}
