// What the parts of the Files tab share: one node's files, and the paths and addresses of them.

import { button, el, emptyState } from "../dom.js";

/** @import { CallError, CallOptions } from "../../client/alknet.js" */

/**
 * @typedef {object} Entry As /fs/stat gives it.
 * @property {string} path
 * @property {"file" | "directory" | "symlink" | "other"} type
 * @property {number} size
 * @property {string} mode
 * @property {string} modified
 * @property {string} [target]
 */

const BUSY_PAUSES_MS = [200, 500, 1000, 2000, 4000];

/** One node's files. It fires "change" when this page has changed some, and "edit" when `unsaved` changes. */
export class Disk extends EventTarget {
  /** The paths of the files that have unsaved edits. @type {Set<string>} */
  unsaved = new Set();
  #context;

  /**
   * @param {import("../workspace.js").Context} context
   * @param {string} node
   */
  constructor(context, node) {
    super();
    this.#context = context;
    this.node = node;
  }

  /** @param {string[]} names Such as "/fs/list". */
  may(...names) {
    const operations = this.#context.catalog.nodes.get(this.node)?.operations ?? [];
    return names.every((name) => operations.some((operation) => operation.name === `/${this.node}${name}`));
  }

  /**
   * A call that is refused at a limit has not run, so it is sent again for a while.
   * @param {string} name
   * @param {object} input
   * @param {CallOptions} [options]
   * @returns {Promise<any>}
   */
  async call(name, input, options) {
    const send = () => this.#context.peer.call(`/${this.node}${name}`, input, options);
    for (const pause of BUSY_PAUSES_MS) {
      try {
        return await send();
      } catch (error) {
        const { code, retryable } = /** @type {CallError} */ (error);
        if (code !== "OVERLOADED" || !retryable) throw error;
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
    return send();
  }

  /**
   * @param {string} name
   * @param {object} input
   * @param {{ signal: AbortSignal, window?: number }} options
   * @returns {AsyncIterable<any>}
   */
  subscribe(name, input, options) {
    return this.#context.peer.subscribe(`/${this.node}${name}`, input, options);
  }

  /**
   * @param {string} path "" is the root.
   * @param {Record<string, string | number | undefined>} [more] What else the address holds.
   */
  link(path, more = {}) {
    const fields = Object.entries({ path, ...more }).filter(([, value]) => value);
    const query = new URLSearchParams(fields.map(([key, value]) => [key, String(value)]));
    return `#/${this.node}/files${fields.length > 0 ? "?" : ""}${String(query).replaceAll("%2F", "/")}`;
  }

  announceChange() {
    this.dispatchEvent(new Event("change"));
  }

  /**
   * @param {string} path
   * @param {boolean} isUnsaved
   */
  markUnsaved(path, isUnsaved) {
    if (this.unsaved.has(path) === isUnsaved) return;
    if (isUnsaved) this.unsaved.add(path);
    else this.unsaved.delete(path);
    this.dispatchEvent(new Event("edit"));
  }
}

/** Joins parts of a path, and drops empty steps and dots. @param {string[]} parts */
export function join(...parts) {
  const steps = parts.flatMap((part) => part.split("/"));
  return steps.filter((step) => step !== "" && step !== ".").join("/");
}

/** @param {string} path */
export function nameOf(path) {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** @param {string} path */
export function folderOf(path) {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/** @param {unknown} error */
export function messageOf(error) {
  return /** @type {Error} */ (error).message;
}

export function loadingView() {
  return el("p", { class: "placeholder loading", role: "status" }, "Loading…");
}

/**
 * @param {string} title
 * @param {unknown} error
 * @param {() => void} retry
 */
export function failureView(title, error, retry) {
  return emptyState(title, el("p", { role: "alert" }, messageOf(error)), button("Try again", retry, "plain"));
}
