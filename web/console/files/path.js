import { el, emptyState, fill } from "../dom.js";
import { latestOnly } from "../latest.js";
import { failureView, folderOf, loadingView, nameOf } from "./disk.js";
import { fileView } from "./file.js";
import { folderView } from "./folder.js";

/** @import { Entry } from "./disk.js" */

/**
 * @typedef {object} View A folder or a file.
 * @property {HTMLElement} element
 * @property {(entry: Entry, query: URLSearchParams, signal: AbortSignal) => Promise<void>} load Reads it from the node.
 * @property {(query: URLSearchParams) => boolean} [resume] Takes the place of `load` while it is being edited.
 */

/**
 * The page of whatever has a path. It reads from the node each time that it is shown.
 * @param {import("./tab.js").Files} files
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {import("../pages.js").Page}
 */
export function pathPage(files, path, signal) {
  const { disk } = files;
  const element = el("div", { class: "card" }, loadingView());
  const nextLoad = latestOnly(signal);
  let query = new URLSearchParams();
  /** @type {Entry["type"] | undefined} */
  let type;
  /** @type {View | undefined} */
  let view;

  async function load() {
    const loading = nextLoad();
    if (type !== "directory") files.setFolder(folderOf(path));
    if (view?.resume?.(query)) return;
    element.ariaBusy = "true";
    try {
      /** @type {Entry} */
      const entry = await disk.call("/fs/stat", { path: `./${path}` }, { signal: loading });
      if (entry.type !== type) view = newView(entry);
      type = entry.type;
      if (type === "directory" && element.isConnected) files.setFolder(path);
      await view?.load(entry, query, loading);
      if (view && !view.element.parentNode) fill(element, view.element);
    } catch (error) {
      if (loading.aborted) return;
      if (!view?.resume?.(query))
        fill(element, failureView(`${nameOf(path) || disk.node} cannot be opened`, error, load));
    }
    element.ariaBusy = null;
  }

  /**
   * @param {Entry} entry
   * @returns {View}
   */
  function newView(entry) {
    if (entry.type === "directory") return folderView(files, path, signal);
    if (entry.type === "file") return fileView(files, path, load, signal);
    const notice = emptyState("This is no regular file", el("p", {}, "Pipes, sockets and devices are not opened."));
    return { element: notice, load: async () => {} };
  }

  disk.addEventListener("change", () => element.isConnected && load(), { signal });
  return {
    element,
    refresh(address) {
      query = address.query;
      void load();
    },
    hasWork: () => disk.unsaved.has(path),
  };
}
