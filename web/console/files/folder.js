import { ask, askText } from "../ask.js";
import { button, el, emptyState, fill, setText, table } from "../dom.js";
import { byName, byteSize, count, timeAgo } from "../format.js";
import { KeyedList } from "../keyed-list.js";
import { toast } from "../toasts.js";
import { join, messageOf, nameOf } from "./disk.js";
import { UPLOAD_NEEDS } from "./upload.js";

/** @import { Entry } from "./disk.js" */
/** @import { Files } from "./tab.js" */

const PAGE_SIZE = 200;

/**
 * A folder's entries, a page at a time.
 * @param {Files} files
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {import("./path.js").View}
 */
export function folderView(files, path, signal) {
  const { disk } = files;
  const actions = folderActions(files, path, signal);
  const listing = table(["Name", "Size", "Modified", ""], []);
  const rows = new KeyedList(listing.tBodies[0], (name) => entryRow(files, actions, join(path, name)));
  const summary = el("span", { class: "muted" });
  const dropHint = el("p", {}, "Drop files here to upload them.");
  const empty = emptyState("This folder is empty", dropHint);
  const skipped = el("p", { class: "notice" });
  const pager = el("div", { class: "card-foot pager" });
  const picker = el("input", { type: "file", multiple: true, hidden: true, change: uploadPicked });
  const newFile = button("New file", actions.newFile, "quiet");
  const newFolder = button("New folder", actions.newFolder, "quiet");
  const upload = button("Upload", () => picker.click(), "primary");
  const refresh = iconButton("refresh", "Refresh", () => disk.announceChange());
  const tools = el("div", { class: "tools" }, refresh, newFile, newFolder, upload);
  const head = el("div", { class: "card-head" }, summary, tools);
  /** By a page's cursor: the cursor of the page before it. The worker pages only forwards. @type {Map<string, string>} */
  const earlier = new Map();
  let shownAfter = "";

  function uploadPicked() {
    void files.upload(Array.from(picker.files ?? [], (file) => ({ name: file.name, file })));
    picker.value = "";
  }

  /**
   * @param {string} after
   * @param {string | undefined} next
   */
  function showPager(after, next) {
    if (next) earlier.set(next, after);
    const link = (/** @type {string} */ label, /** @type {string | undefined} */ cursor) =>
      el("a", { href: cursor !== undefined && disk.link(path, { after: cursor }) }, label);
    fill(pager, link("First", after ? "" : undefined), link("‹ Previous", earlier.get(after)), link("Next ›", next));
    pager.hidden = !after && !next;
  }

  return {
    element: el("div", { class: "folder" }, head, skipped, listing, empty, picker, pager),
    async load(_, query, loading) {
      const after = query.get("after") ?? "";
      const input = { path: `./${path}`, limit: PAGE_SIZE, cursor: after || undefined };
      /** @type {{ entries: Entry[], nextCursor?: string, skipped?: string[] }} */
      const page = await disk.call("/fs/list", input, { signal: loading });
      const { entries } = page;
      const isWhole = !after && !page.nextCursor;
      // Pages come in the worker's order, and another order within each would mislead.
      if (isWhole) entries.sort(foldersFirst);
      rows.show(entries.map((entry) => [nameOf(entry.path), entry]));
      setText(summary, isWhole ? count(entries.length, "item") : `${count(entries.length, "item")} on this page`);
      setText(skipped, page.skipped ? `Left out: ${page.skipped.join("; ")}` : "");
      showPager(after, page.nextCursor);
      listing.hidden = entries.length === 0;
      empty.hidden = entries.length > 0 || !isWhole;
      newFile.hidden = !disk.may("/fs/writeFile");
      newFolder.hidden = !disk.may("/fs/mkdir");
      upload.hidden = !disk.may(...UPLOAD_NEEDS);
      dropHint.hidden = upload.hidden;
      if (after !== shownAfter) head.scrollIntoView({ block: "nearest" });
      shownAfter = after;
    },
  };
}

/**
 * @param {Entry} a
 * @param {Entry} b
 */
function foldersFirst(a, b) {
  return Number(b.type === "directory") - Number(a.type === "directory") || byName(a.path, b.path);
}

/**
 * @param {string} icon
 * @param {string} label
 * @param {() => void} click
 */
function iconButton(icon, label, click) {
  return el("button", { type: "button", class: "quiet", "data-icon": icon, "aria-label": label, title: label, click });
}

/**
 * @param {Files} files
 * @param {ReturnType<typeof folderActions>} actions
 * @param {string} path
 */
function entryRow(files, actions, path) {
  const { disk } = files;
  const name = nameOf(path);
  /** @type {Entry} */
  let shown;
  const link = el("a", { href: disk.link(path) }, name);
  const [target, size, modified] = [el("span", { class: "muted" }), el("td"), el("td")];
  const save = iconButton("download", `Download ${name}`, () => files.download(path));
  const rename = iconButton("rename", `Rename ${name}`, () => actions.rename(name));
  const remove = iconButton("remove", `Delete ${name}`, () => actions.remove(name, shown));
  const tools = el("td", {}, el("div", { class: "tools" }, save, rename, remove));
  return {
    element: el("tr", {}, el("td", {}, link, target), size, modified, tools),
    update(/** @type {Entry} */ entry) {
      shown = entry;
      link.dataset.icon = entry.type;
      setText(target, entry.target ? `→ ${entry.target}` : "");
      setText(size, entry.type === "file" ? byteSize(entry.size) : "");
      setText(modified, timeAgo(entry.modified));
      modified.title = new Date(entry.modified).toLocaleString();
      save.hidden = entry.type !== "file" || !disk.may("/fs/download");
      rename.hidden = !disk.may("/fs/move");
      remove.hidden = !disk.may("/fs/remove");
    },
  };
}

/**
 * What the user can do to a folder. Only `remove` loses anything: the others refuse a name that is taken.
 * @param {Files} files
 * @param {string} folder
 * @param {AbortSignal} signal
 */
function folderActions({ disk }, folder, signal) {
  /** The dot lets a name be `~`. @param {string} name */
  const pathOf = (name) => `./${join(folder, name)}`;

  /**
   * @param {string} failure The title of the message, if it fails.
   * @param {string} operation
   * @param {object} input
   */
  async function change(failure, operation, input) {
    try {
      await disk.call(operation, input, { signal });
      return true;
    } catch (error) {
      const isTaken = /** @type {{ code?: string }} */ (error).code === "ALREADY_EXISTS";
      if (!signal.aborted) toast(failure, isTaken ? "Something has that name already." : messageOf(error));
      return false;
    } finally {
      disk.announceChange();
    }
  }

  return {
    async newFile() {
      const name = await askText({ title: "New file", label: "Name", action: "Create" }, signal);
      if (!name) return;
      const input = { path: pathOf(name), content: "", createOnly: true };
      const isMade = await change(`${name} was not made`, "/fs/writeFile", input);
      if (isMade) location.hash = disk.link(join(folder, name), { edit: 1 });
    },
    async newFolder() {
      const name = await askText({ title: "New folder", label: "Name", action: "Create" }, signal);
      if (name) await change(`${name} was not made`, "/fs/mkdir", { path: pathOf(name) });
    },
    /** @param {string} name */
    async rename(name) {
      const to = await askText({ title: `Rename ${name}`, label: "New name", value: name, action: "Rename" }, signal);
      if (to && to !== name)
        await change(`${name} was not renamed`, "/fs/move", { from: pathOf(name), to: pathOf(to) });
    },
    /**
     * @param {string} name
     * @param {Entry} entry
     */
    async remove(name, { type }) {
      const recursive = type === "directory";
      const text = recursive ? "It goes for good, with all that it holds." : "It goes for good.";
      const isAgreed = await ask({ title: `Delete ${name} on ${disk.node}?`, text, action: "Delete" }, signal);
      if (isAgreed) await change(`${name} was not deleted`, "/fs/remove", { path: pathOf(name), recursive });
    },
  };
}
