import { fromBase64 } from "../../client/base64.js";
import { el } from "../dom.js";
import { nameOf } from "./disk.js";
import { Sha256 } from "./sha256.js";

/** @import { Disk } from "./disk.js" */

/** A browser may keep a Blob on disk, so chunks are handed over in parts of this size. */
const PART_BYTES = 8 << 20;
/** One window arrives in each round trip. A wider one would put more ahead of other calls on a slow link. */
const WINDOW_BYTES = 1 << 20;
/** The browser needs a moment to begin reading what it saves. */
const KEEP_URL_MS = 60_000;

/**
 * Fetches a whole file. It fails unless all of it came, with the right hash.
 * @param {Disk} disk
 * @param {string} path
 * @param {(done: number, total: number) => void} progress
 * @param {AbortSignal} signal
 */
export async function fetchFile(disk, path, progress, signal) {
  const hash = new Sha256();
  const parts = [];
  /** @type {Uint8Array<ArrayBuffer>[]} */
  let chunks = [];
  let [done, total] = [0, 0];
  const items = disk.subscribe("/fs/download", { path }, { signal, window: WINDOW_BYTES });
  for await (const { file, data, sha256 } of items) {
    if (sha256) {
      if (sha256 !== hash.finish()) throw new Error("what arrived is not what the node sent: try again");
      return new Blob([...parts, ...chunks]);
    }
    const chunk = fromBase64(data ?? "");
    hash.update(chunk);
    chunks.push(chunk);
    done += chunk.length;
    total = file?.size ?? total;
    if (done >= (parts.length + 1) * PART_BYTES) {
      parts.push(new Blob(chunks));
      chunks = [];
    }
    progress(done, total);
  }
  throw new Error("the download ended before the file did: try again");
}

/**
 * @param {Disk} disk
 * @param {string} path
 * @returns {import("./transfers.js").Transfer}
 */
export function download(disk, path) {
  return {
    direction: "download",
    title: nameOf(path),
    run: async (progress, signal) => saveAs(nameOf(path), await fetchFile(disk, path, progress, signal)),
  };
}

/**
 * @param {string} name
 * @param {BlobPart} content
 */
export function saveAs(name, content) {
  // The URL has this page's origin. With this type, no browser shows what it holds as a page.
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_URL_MS);
}
