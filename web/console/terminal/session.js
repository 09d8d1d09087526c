import { fromBase64 } from "../../client/base64.js";
import { button, el, fill, setText } from "../dom.js";
import { followJob, JobInput } from "../jobs/calls.js";
import { lossOf } from "../jobs/words.js";
import { toast } from "../toasts.js";
import { extraKeys } from "./keys.js";
import { openScreen } from "./screen.js";

/** @import { Terminal } from "@xterm/xterm" */
/** @import { CallError, Peer } from "../../client/alknet.js" */
/** @import { Job } from "../jobs/calls.js" */

const RESET = "\x1bc";
const HIDE_CURSOR = "\x1b[?25l";
const SKIPPED = "\x1b[2m[Earlier output came too fast to keep.]\x1b[m\r\n";
/** After this much output, reading waits until it is drawn. A flood then waits on the worker, and not in the page. */
const MAX_UNDRAWN = 64 << 10;
/** Dragging the window's edge costs the shell one resize. */
const RESIZE_MS = 60;
/** Input that meets the end of a job is refused with one of these. The output then tells how it ended. */
const ENDED = ["STDIN_CLOSED", "PROCESS_NOT_FOUND", "JOB_NOT_FOUND", "JOB_LOST"];

/**
 * @typedef {object} Shell
 * @property {import("./screen.js").Xterm} xterm
 * @property {Peer} peer
 * @property {string} node
 * @property {string} id
 * @property {() => void} ended Called once the job is over, or lost.
 * @property {() => void} startAnother
 */

/** One shell on a node, joined to a terminal. The shell is a job, so it runs on when this page ends. */
export class TerminalSession {
  #screen = el("div", { class: "terminal-screen" });
  #notice = el("div", { class: "terminal-notice", role: "status" });
  element = el(
    "div",
    { class: "terminal-session" },
    el("div", { class: "terminal-frame" }, this.#screen, this.#notice),
  );
  /** Made when the element is first in the document, where its text can be measured. @type {Terminal | undefined} */
  #terminal;
  /** Fires when there is nothing left to type into. */
  #over = new AbortController();
  #input;
  #shell;
  #signal;

  /**
   * @param {Shell} shell
   * @param {AbortSignal} signal
   */
  constructor(shell, signal) {
    this.#shell = shell;
    this.#signal = signal;
    signal.addEventListener("abort", () => this.#over.abort());
    const refused = (/** @type {CallError} */ { code, message }) => {
      if (!ENDED.includes(code)) this.#end(`It takes no input from you: ${message.slice(0, 500)}`);
    };
    this.#input = new JobInput({ ...shell, signal: this.#over.signal, refused });
  }

  refresh() {
    if (this.#terminal) return;
    this.#terminal = this.#open();
    this.#tell("Connecting…");
    void this.#follow(this.#terminal);
  }

  focus() {
    this.#terminal?.focus();
  }

  hasWork() {
    return this.#input.hasUnsent;
  }

  #open() {
    const terminal = openScreen(this.#shell.xterm, this.#screen, this.#signal);
    const keys = extraKeys(terminal);
    this.element.append(keys.element);
    const encoder = new TextEncoder();
    terminal.onData((text) => this.#type(encoder.encode(keys.modify(text))));
    terminal.onBinary((text) => this.#type(Uint8Array.from(text, (character) => character.charCodeAt(0))));
    /** @type {ReturnType<typeof setTimeout> | undefined} */
    let timer;
    terminal.onResize(() => {
      clearTimeout(timer);
      timer = setTimeout(() => this.#sendSize(terminal), RESIZE_MS);
    });
    // Another viewer may have set its own size since.
    terminal.textarea?.addEventListener("focus", () => this.#sendSize(terminal));
    return terminal;
  }

  /** @param {Uint8Array} bytes */
  #type(bytes) {
    if (!this.#input.write(bytes)) toast("Not sent", "A terminal holds at most 8 MiB of input. Upload a file instead.");
  }

  /**
   * @param {Terminal} terminal
   * @param {boolean} [redraw]
   */
  #sendSize({ cols, rows }, redraw = false) {
    const { peer, node, id } = this.#shell;
    // The size is sent again after a break, and the output tells of any other failure.
    peer.call(`/${node}/bash/resize`, { id, cols, rows, redraw }, { signal: this.#over.signal }).catch(() => {});
  }

  /** @param {Terminal} terminal */
  async #follow(terminal) {
    const { peer, node, id } = this.#shell;
    let undrawn = 0;
    try {
      for await (const item of followJob(peer, node, { id, screen: true }, this.#over.signal)) {
        if (item.type === "start") {
          fill(this.#notice);
          this.#sendSize(terminal);
        } else if (item.type === "break") {
          this.#tell("Reconnecting… What you type is sent once the shell is in reach.", "warn");
        } else if (item.type === "dropped") {
          terminal.write(RESET + SKIPPED);
        } else if (item.type === "exit") {
          this.#end(howItEnded(item.job));
        } else if ("data" in item && item.data) {
          const data = item.encoding === "base64" ? fromBase64(item.data) : new TextEncoder().encode(item.data);
          const drawn = new Promise((resolve) => terminal.write(data, () => resolve(undefined)));
          if (item.type === "screen") this.#sendSize(terminal, true);
          undrawn += data.length;
          if (undrawn < MAX_UNDRAWN) continue;
          await drawn;
          undrawn = 0;
        }
      }
    } catch (error) {
      if (peer.state === "closed") this.#end("This page is disconnected. That does not stop the shell.");
      else this.#end(`This shell is gone. ${lossOf(/** @type {CallError} */ (error))}`);
    }
  }

  /** @param {string} why */
  #end(why) {
    if (this.#over.signal.aborted || !this.#terminal) return;
    this.#over.abort();
    this.#terminal.options.disableStdin = true;
    this.#terminal.write(HIDE_CURSOR);
    fill(this.#notice);
    const again = button("Start a new shell", this.#shell.startAnother, "primary");
    again.hidden = this.#shell.peer.state === "closed";
    this.element.append(el("div", { class: "terminal-end" }, el("span", { role: "alert" }, why), again));
    this.#shell.ended();
  }

  /**
   * @param {string} text
   * @param {string} [tone]
   */
  #tell(text, tone = "") {
    setText(this.#notice, text);
    this.#notice.dataset.tone = tone;
  }
}

/** @param {Job} job */
function howItEnded({ state, exit }) {
  if (state !== "exited") return "The shell was stopped.";
  if (exit?.signal) return `The shell was ended by ${exit.signal}.`;
  return exit?.exitCode ? `The shell exited with code ${exit.exitCode}.` : "The shell has exited.";
}
