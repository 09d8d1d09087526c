import { button, copyButton, el, emptyState, fill, snippet } from "./dom.js";
import { inputEditor } from "./editor.js";
import { asCommand, asJavaScript, plain, pretty } from "./format.js";
import { OutputPanel } from "./output.js";

/** @import { OperationSpec, Peer } from "../client/alknet.js" */
/** @import { Catalog } from "./catalog.js" */

/** Two presses this close together, with no edit between them, are one act. It is the usual double-click time. */
const DOUBLE_PRESS_MS = 500;

/**
 * The page of one operation. Leaving it stops whatever it is running.
 * @param {Peer} peer
 * @param {Catalog} catalog
 * @param {string} path
 * @param {AbortSignal} signal
 */
export function operationView(peer, catalog, path, signal) {
  const [, node, service, name] = path.split("/");
  const tags = el("div", { class: "tags" });
  const body = el("div");
  const offline = el(
    "p",
    { class: "banner", hidden: true },
    `${node} is not serving this operation now. Your input is kept.`,
  );
  const changed = el("p", { class: "banner", role: "status", hidden: true });
  /** The spec that the form was built from, as JSON. */
  let shown = "";
  let loadedVersion = -1;
  let bench = new AbortController();
  signal.addEventListener("abort", () => bench.abort());

  /** @param {OperationSpec} spec */
  function show(spec) {
    bench.abort();
    bench = new AbortController();
    shown = JSON.stringify(spec);
    changed.hidden = true;
    fill(tags, specTags(spec));
    fill(
      body,
      spec.description && el("p", { class: "description" }, spec.description),
      offline,
      changed,
      workbench(peer, path, spec, bench.signal),
    );
  }

  async function load() {
    loadedVersion = catalog.version;
    try {
      const spec = await peer.schema(path);
      if (!shown) return show(spec);
      // A new form would lose what was typed and stop what is running, so the user says when.
      changed.hidden = JSON.stringify(spec) === shown;
      fill(
        changed,
        "This operation has changed. ",
        button("Show the new form", () => show(spec)),
      );
    } catch (error) {
      loadedVersion = -1;
      const advice = "This page fills in by itself once the operation can be called.";
      const { message } = /** @type {Error} */ (error);
      if (!shown) fill(body, emptyState("This operation is not available", el("p", {}, message), el("p", {}, advice)));
    }
  }
  const onChange = () => {
    offline.hidden = catalog.has(path);
    if (offline.hidden && loadedVersion !== catalog.version) void load();
  };
  catalog.addEventListener("change", onChange, { signal });
  void load();

  return el(
    "div",
    { class: "page" },
    el("a", { class: "back", href: "#/" }, "‹ All operations"),
    el(
      "div",
      { class: "heading" },
      el(
        "h1",
        { class: "path" },
        el("span", { class: "muted" }, "/", el("a", { href: `#/${node}` }, node), `/${service}/`),
        name,
      ),
      tags,
    ),
    body,
  );
}

/** @param {OperationSpec["op_type"]} type */
export function typeTag(type) {
  return el("span", { class: "tag", "data-type": type }, type);
}

/** @param {OperationSpec} spec */
function specTags({ op_type, access_control }) {
  const any = access_control?.required_scopes_any ?? [];
  const scopes = [...(access_control?.required_scopes ?? []), ...(any.length > 0 ? [any.join(" or ")] : [])];
  return [typeTag(op_type), ...scopes.map((scope) => el("span", { class: "tag" }, `needs ${plain(scope)}`))];
}

/**
 * The input, the buttons and the output.
 * @param {Peer} peer
 * @param {string} path
 * @param {OperationSpec} spec
 * @param {AbortSignal} signal
 */
function workbench(peer, path, spec, signal) {
  const streams = spec.op_type === "subscription";
  const editor = inputEditor(spec.input_schema);
  const output = new OutputPanel(streams);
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
  stop.hidden = true;
  signal.addEventListener("abort", () => running?.abort());

  function stopRunning() {
    // The focus moves on to Call, where a second Enter would start the operation again.
    pressedAt = performance.now();
    running?.abort();
  }

  function edited() {
    pressedAt = -Infinity;
    fill(copied);
  }

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    // A quick call is over before the second press arrives, so `running` alone would let it run twice.
    const doubled = spec.op_type !== "query" && event.timeStamp - pressedAt < DOUBLE_PRESS_MS;
    const input = running || doubled ? undefined : editor.read();
    if (input === undefined) return;
    pressedAt = event.timeStamp;
    editor.sent();
    running = new AbortController();
    stop.hidden = false;
    // Not `disabled`, which would drop the keyboard's focus.
    start.ariaDisabled = "true";
    const options = { signal: running.signal };
    const error = await (streams
      ? output.showStream(peer.subscribe(path, input, options), options.signal)
      : output.showCall(peer.call(path, input, options), options.signal));
    running = undefined;
    if (document.activeElement === stop) start.focus();
    stop.hidden = true;
    start.ariaDisabled = null;
    if (error) editor.complain(error);
  }

  /**
   * @param {string} label
   * @param {(input: unknown) => string} write
   */
  const copyAs = (label, write) =>
    copyButton(label, () => {
      const input = editor.read();
      if (input === undefined) return;
      fill(copied, snippet(write(input)));
      return write(input);
    });

  const keydown = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "Enter") return;
    const shortcut = event.ctrlKey || event.metaKey;
    const addsLine = !shortcut && event.target instanceof HTMLTextAreaElement;
    // A key that is held down calls once.
    if (event.repeat && !addsLine) event.preventDefault();
    else if (shortcut) void submit(event);
  };
  const form = el(
    "form",
    { class: "card", "aria-label": "Input", novalidate: true, submit, keydown, input: edited },
    el("div", { class: "card-head" }, el("h2", {}, "Input"), editor.modes),
    el("div", { class: "card-body" }, editor.element, copied),
    el(
      "div",
      { class: "card-foot" },
      start,
      stop,
      el("span", { class: "spacer" }),
      copyAs("Copy as CLI", (input) => asCommand(path, input, streams)),
      copyAs("Copy as JS", (input) => asJavaScript(path, input, streams)),
    ),
  );
  const schemas = pretty({ input: spec.input_schema, output: spec.output_schema });
  const reference = el(
    "details",
    { class: "schemas" },
    el("summary", {}, "Schemas"),
    el("pre", { tabindex: "0" }, schemas),
  );
  return el("div", { class: "workbench" }, el("div", {}, form, reference), output.element);
}
