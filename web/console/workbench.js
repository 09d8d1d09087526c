import { ask } from "./ask.js";
import { copyButton, snippet } from "./copy.js";
import { button, el, fill } from "./dom.js";
import { inputEditor } from "./editor.js";
import { pretty } from "./format.js";
import { questionBefore } from "./losses.js";
import { OutputPanel } from "./output.js";
import { asCommand, asJavaScript } from "./scripts.js";

/** Two presses this close together, with no edit between them, are one act. It is the usual double-click time. */
const DOUBLE_PRESS_MS = 500;

/**
 * An operation's input, buttons and output.
 * @param {import("./workspace.js").Context} context
 * @param {import("../client/alknet.js").OperationSpec} spec
 * @param {AbortSignal} signal Stops what is running.
 */
export function workbench({ peer, activity }, spec, signal) {
  if (spec.op_type === "pub" || spec.op_type === "duplex") return withoutAForm(spec);
  const path = spec.name;
  const streams = spec.op_type === "subscription";
  const editor = inputEditor(spec.input_schema);
  const output = new OutputPanel(streams, (status) => activity.report(path, status));
  // The system's own double-click time may be longer than ours.
  const click = (/** @type {MouseEvent} */ event) => {
    if (event.detail > 1) event.preventDefault();
  };
  const start = el("button", { class: "primary", title: "Ctrl+Enter", click }, streams ? "Subscribe" : "Call");
  const stop = button("Stop", stopRunning, "danger");
  const copied = el("div");
  /** @type {AbortController | undefined} */
  let running;
  let pressedAt = -Infinity;
  let unsent = false;
  stop.hidden = true;
  signal.addEventListener("abort", () => running?.abort());

  function stopRunning() {
    // The focus moves on to Call, where a second Enter would start the operation again.
    pressedAt = performance.now();
    running?.abort();
  }

  function edited() {
    pressedAt = -Infinity;
    unsent = true;
    fill(copied);
  }

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    // A quick call is over before the second press arrives, so `running` alone would let it run twice.
    const doubled = spec.op_type !== "query" && event.timeStamp - pressedAt < DOUBLE_PRESS_MS;
    if (running || doubled) return;
    const input = editor.read();
    if (input === undefined) return output.showNotSent("Correct the marked input.");
    pressedAt = event.timeStamp;
    running = new AbortController();
    stop.hidden = false;
    // Not `disabled`, which would drop the keyboard's focus.
    start.ariaDisabled = "true";
    const error = await confirmAndRun(input, running.signal);
    running = undefined;
    if (document.activeElement === stop) start.focus();
    stop.hidden = true;
    start.ariaDisabled = null;
    if (error) editor.complain(error);
  }

  /**
   * @param {unknown} input
   * @param {AbortSignal} stopped
   */
  async function confirmAndRun(input, stopped) {
    const question = await questionBefore(peer, spec, input, stopped);
    if (question && !(await ask(question, stopped))) {
      pressedAt = -Infinity;
      return void output.showNotSent("The call was cancelled.");
    }
    unsent = false;
    editor.sent();
    return streams
      ? output.showStream(peer.subscribe(path, input, { signal: stopped }), stopped)
      : output.showCall(peer.call(path, input, { signal: stopped }), stopped);
  }

  /**
   * @param {string} label
   * @param {typeof asCommand} write
   */
  const copyAs = (label, write) =>
    copyButton(label, () => {
      const input = editor.read();
      if (input === undefined) return;
      const text = write(path, input, streams);
      fill(copied, snippet(text));
      return text;
    });

  // An Enter that is held down calls once.
  const keydown = (/** @type {KeyboardEvent} */ event) => {
    const addsLine = event.target instanceof HTMLTextAreaElement;
    if (event.key === "Enter" && event.repeat && !addsLine) event.preventDefault();
  };
  const copyButtons = [copyAs("Copy as CLI", asCommand), copyAs("Copy as JS", asJavaScript)];
  const form = el(
    "form",
    { class: "card", "aria-label": "Input", novalidate: true, submit, keydown, input: edited },
    el("div", { class: "card-head" }, el("h2", {}, "Input"), editor.modes),
    el("div", { class: "card-body" }, editor.element, copied),
    el("div", { class: "card-foot" }, start, stop, el("div", { class: "tools" }, copyButtons)),
  );
  return {
    element: el("div", { class: "workbench" }, el("div", {}, form, reference(spec)), output.element),
    hasWork: () => unsent || running !== undefined,
    call: () => form.requestSubmit(),
  };
}

/**
 * A form cannot stream input, so such an operation is only described.
 * @param {import("../client/alknet.js").OperationSpec} spec
 */
function withoutAForm(spec) {
  const advice = el("p", {}, "This operation takes streamed input, which a form cannot give. Open it from a program:");
  const example = snippet(`const { writable, readable } = await peer.open(${JSON.stringify(spec.name)}, input);`);
  const card = el("div", { class: "card" }, el("div", { class: "card-body" }, advice, example));
  return { element: el("div", { class: "formless" }, card, reference(spec)), hasWork: () => false, call() {} };
}

/** @param {import("../client/alknet.js").OperationSpec} spec */
function reference({ input_schema, publish_schema, output_schema }) {
  const schemas = pretty({
    input: input_schema,
    ...(publish_schema && { item: publish_schema }),
    output: output_schema,
  });
  return el("details", { class: "schemas" }, el("summary", {}, "Schemas"), el("pre", { tabindex: "0" }, schemas));
}
