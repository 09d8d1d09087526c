import { CallError } from "../client/alknet.js";
import { el } from "./dom.js";
import { toast, unreadToasts } from "./toasts.js";

/** @import { Operations, Peer } from "../client/alknet.js" */

/** No alert is dropped unread, so past this many the sender is refused. */
const MAX_UNREAD = 100;

/** @type {Operations} */
const operations = {
  "/notify/alert": {
    type: "mutation",
    description: "Shows a message in this browser tab.",
    inputSchema: {
      type: "object",
      properties: {
        message: { type: "string", minLength: 1, maxLength: 2000, description: "What to show." },
        title: { type: "string", maxLength: 100, description: "A heading for it." },
      },
      required: ["message"],
    },
    outputSchema: { type: "object", properties: { shown: { type: "boolean" } }, required: ["shown"] },
    handler({ title, message }, { caller }) {
      if (unreadToasts() >= MAX_UNREAD) {
        throw new CallError("OVERLOADED", `this tab has ${MAX_UNREAD} unread alerts: try again later`, {
          retryable: true,
        });
      }
      // The verified sender comes first, so that an alert cannot pass for the console's own words.
      toast(`Alert from ${caller.id}${title ? `: ${title}` : ""}`, message);
      return { shown: true };
    },
  },
};

/**
 * The switch that makes this tab a node. The node has a connection of its own, and leaves by closing it.
 * @param {import("./workspace.js").Session} session
 */
export function tabWorkerSwitch({ dial, signal }) {
  const input = el("input", { type: "checkbox", role: "switch", "aria-label": "Serve this tab" });
  const text = el("span", {}, "Serve this tab");
  /** Aborted when the switch goes off. */
  let serving = new AbortController();

  /** @param {AbortSignal} off */
  async function serve(off) {
    /** @type {Peer | undefined} */
    let peer;
    off.addEventListener("abort", () => void peer?.close());
    try {
      peer = await dial();
      const name = freeName(await peer.nodes("browser-*"));
      off.throwIfAborted();
      await peer.serve(name, operations);
      text.textContent = `Serving ${name}`;
      const error = await peer.done;
      if (error) throw error;
    } catch (error) {
      if (!off.aborted) toast("This tab is not being served", /** @type {Error} */ (error).message);
    }
    await peer?.close();
    text.textContent = "Serve this tab";
    if (!off.aborted) input.checked = false;
  }

  input.addEventListener("change", () => {
    serving.abort();
    serving = new AbortController();
    if (input.checked) void serve(serving.signal);
  });
  signal.addEventListener("abort", () => serving.abort());
  return el("label", { class: "switch", title: "Make this tab a node that serves /notify/alert" }, input, text);
}

/**
 * Registering a name that another tab of this identity holds would take it over.
 * @param {import("../client/alknet.js").NodeInfo[]} nodes
 */
function freeName(nodes) {
  const taken = new Set(nodes.map(({ name }) => name));
  let number = 1;
  while (taken.has(`browser-${number}`)) number++;
  return `browser-${number}`;
}
