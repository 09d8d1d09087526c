// The Files tab. Its address says what it shows:
//
//   ?path=src               a folder; `after` is the last name of the page before
//   ?path=src/a.go&line=7   a file. `match` is a line as a search counts it, `from` begins a part, `edit` edits it
//   ?path=src&find=text     a search below a folder, with the options `regex`, `case` and `all`

import { el, fill } from "../dom.js";
import { count } from "../format.js";
import { Pages } from "../pages.js";
import { toast } from "../toasts.js";
import { Disk, join, messageOf } from "./disk.js";
import { download } from "./download.js";
import { pathPage } from "./path.js";
import { searchPage } from "./search.js";
import { Transfers } from "./transfers.js";
import { droppedSources, UPLOAD_NEEDS, upload } from "./upload.js";

/** @import { Source } from "./upload.js" */

/**
 * @typedef {object} Files What each page of the tab is given.
 * @property {Disk} disk
 * @property {(path: string) => void} download
 * @property {(sources: Source[] | Promise<Source[]>) => Promise<void>} upload Into the folder that is shown.
 * @property {(folder: string) => void} setFolder Says where a search begins, and where a dropped file goes.
 */

/**
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {import("../pages.js").Page}
 */
export function filesTab(context, node, signal) {
  const disk = new Disk(context, node);
  const transfers = new Transfers(reportWork, signal);
  const crumbs = el("div", { class: "crumbs", role: "navigation", "aria-label": "Path" });
  const words = el("input", { "aria-label": "Search files", enterkeyhint: "search", autocapitalize: "off" });
  const search = el("form", { role: "search", "data-icon": "search", submit: find }, words);
  const unsaved = el("p", { class: "unsaved", hidden: true });
  const body = el("div", { tabindex: "-1" });
  const pages = new Pages(body, signal);
  const bar = el("div", { class: "files-bar" }, crumbs, search);
  const element = el("div", { class: "files" }, bar, unsaved, body, transfers.element);
  let query = new URLSearchParams();
  let folder = "";
  /** The query and the node's operations when a page was last refreshed, which reads from the node. @type {unknown[]} */
  let shownFor = [];

  /** @type {Files} */
  const files = {
    disk,
    download: (path) => void transfers.start(download(disk, path)),
    async upload(sources) {
      const into = folder;
      try {
        const found = await sources;
        const transfer = found.length > 0 && (await upload(disk, into, found, signal));
        if (transfer) void transfers.start(transfer);
      } catch (error) {
        if (!signal.aborted) toast("Nothing was uploaded", messageOf(error));
      }
    },
    setFolder(path) {
      folder = path;
      words.placeholder = `Search in ${path || node}`;
      element.dataset.dropHint = `Drop to upload to ${join(node, path)}`;
    },
  };

  /** @param {Event} event */
  function find(event) {
    event.preventDefault();
    const options = query.has("find") ? Object.fromEntries(query) : {};
    const link = words.value ? disk.link(folder, { ...options, find: words.value }) : disk.link(folder);
    if (new URL(link, location.href).hash === location.hash) disk.announceChange();
    else location.hash = link;
  }

  function showUnsaved() {
    const isShown = (/** @type {string} */ path) => path === join(query.get("path") ?? "");
    const elsewhere = [...disk.unsaved].filter((path) => !isShown(path));
    const links = elsewhere.map((path) => el("a", { href: disk.link(path) }, path));
    fill(unsaved, "Unsaved edits:", links);
    unsaved.hidden = elsewhere.length === 0;
  }

  function reportWork() {
    const work = [
      transfers.running > 0 && count(transfers.running, "transfer"),
      disk.unsaved.size > 0 && count(disk.unsaved.size, "unsaved file"),
    ].filter(Boolean);
    const report = context.activity.report.bind(context.activity, `/${node}/files`);
    if (work.length > 0) report({ text: work.join(", "), tone: "busy" });
    else report(transfers.hasFailures ? { text: "Failed", tone: "bad" } : { text: "Done", tone: "good" });
    showUnsaved();
  }

  disk.addEventListener("edit", reportWork);
  // Coming back to the tab reads afresh.
  addEventListener("hashchange", () => element.isConnected || shownFor.splice(0), { signal });
  takeDrops(element, files, signal);
  return {
    element,
    refresh(address) {
      // The bar of work on other pages knows this one by its full address.
      if (!address.tab) location.replace(disk.link(""));
      const basis = [String(address.query), context.catalog.nodes.get(node)?.operations];
      if (basis.every((part, index) => part === shownFor[index])) return;
      if (basis[0] !== shownFor[0]) words.value = address.query.get("find") ?? "";
      shownFor = basis;
      query = address.query;
      const hadFocus = element.contains(document.activeElement);
      const path = join(query.get("path") ?? "");
      fill(crumbs, crumbLinks(disk, path));
      files.setFolder(path);
      showUnsaved();
      if (query.get("find")) pages.show(`?${query}`, (life) => searchPage(files, path, query, life), address);
      else pages.show(`/${path}`, (life) => pathPage(files, path, life), address);
      if (hadFocus && !element.contains(document.activeElement)) body.focus({ preventScroll: true });
    },
    hasWork: () => transfers.running > 0 || pages.hasWork(),
  };
}

/**
 * @param {Disk} disk
 * @param {string} path
 */
function crumbLinks(disk, path) {
  const steps = path ? path.split("/") : [];
  return [disk.node, ...steps].map((name, depth) => {
    const href = disk.link(steps.slice(0, depth).join("/"));
    return el("a", { href, "aria-current": depth === steps.length && "location" }, name);
  });
}

/**
 * Takes files that are dropped anywhere while the tab is shown. Otherwise the browser would leave the page for them.
 * @param {HTMLElement} element
 * @param {Files} files
 * @param {AbortSignal} signal
 */
function takeDrops(element, { disk, upload }, signal) {
  /** @param {DragEvent} event */
  function onDrag(event) {
    const { type, dataTransfer } = event;
    if (!element.isConnected || !dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    const isAllowed = disk.may(...UPLOAD_NEEDS) && !document.querySelector("dialog");
    dataTransfer.dropEffect = isAllowed ? "copy" : "none";
    element.classList.toggle("dropping", isAllowed && type === "dragover");
    if (isAllowed && type === "drop") void upload(droppedSources(dataTransfer));
  }
  for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
    addEventListener(type, onDrag, { signal });
  }
}
