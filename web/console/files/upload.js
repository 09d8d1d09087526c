import { toBase64 } from "../../client/base64.js";
import { ask } from "../ask.js";
import { count } from "../format.js";
import { join, messageOf } from "./disk.js";
import { Sha256 } from "./sha256.js";

/** @import { CallError } from "../../client/alknet.js" */
/** @import { Disk } from "./disk.js" */
/** @import { Transfer } from "./transfers.js" */

/** @typedef {{ name: string, file?: File }} Source An empty folder has no file. The name may hold slashes. */

export const UPLOAD_NEEDS = ["/fs/uploadBegin", "/fs/uploadWrite", "/fs/uploadCommit"];

/** Together these bound what is ahead of other calls on a slow link. */
const CHUNK_BYTES = 128 << 10;
const CALLS_AT_ONCE = 8;
/** A chunk may wait behind the others, and a hash or a commit reads the whole file. */
const timeoutMs = 600_000;
const MAX_NAMED = 5;

/**
 * What was dropped, with all that its folders hold. Call it during the event: the browser empties the list afterwards.
 * @param {DataTransfer} dropped
 * @returns {Promise<Source[]>}
 */
export async function droppedSources(dropped) {
  const items = [...dropped.items].filter(({ kind }) => kind === "file");
  const found = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (entry?.isDirectory) return sourcesIn(entry, entry.name);
    return file ? [{ name: file.name, file }] : [];
  });
  return (await Promise.all(found)).flat();
}

/**
 * @param {FileSystemEntry} entry
 * @param {string} name
 * @returns {Promise<Source[]>}
 */
async function sourcesIn(entry, name) {
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) =>
      /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject),
    );
    return [{ name, file }];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  const sources = [];
  // A reader gives a folder's entries a batch at a time.
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return sources.length > 0 ? sources.flat() : [{ name }];
    for (const child of batch) sources.push(await sourcesIn(child, `${name}/${child.name}`));
  }
}

/**
 * Asks before anything is replaced. A file that is made or changed after that is left alone, also by another try.
 * @param {Disk} disk
 * @param {string} folder
 * @param {Source[]} sources
 * @param {AbortSignal} signal
 * @returns {Promise<Transfer | undefined>} Undefined if the user declines.
 */
export async function upload(disk, folder, sources, signal) {
  const tops = [...new Set(sources.map(({ name }) => name.split("/")[0]))];
  const takenTops = await existing(disk, folder, tops, signal);
  const atRisk = sources.filter(({ name, file }) => file && takenTops.has(name.split("/")[0])).map(({ name }) => name);
  const taken = await existing(disk, folder, atRisk, signal);
  if (taken.size > 0 && !(await ask(replaceQuestion(disk, [...taken].sort()), signal))) return undefined;

  /** Another try sends only these. */
  const unsent = new Set(sources);
  /** The hash of each file that may be replaced. Without one, a name must be free. @type {Map<string, string>} */
  const agreed = new Map();
  return {
    direction: "upload",
    title: tops.length === 1 ? tops[0] : count(sources.length, "file"),
    async run(progress, signal) {
      await inParallel([...taken], async (name) => {
        const found = await lookAt(disk, join(folder, name), { hash: true }, signal);
        if (found?.sha256) agreed.set(name, found.sha256);
        taken.delete(name);
      });
      const total = [...unsent].reduce((sum, source) => sum + sizeOf(source), 0);
      let done = 0;
      /** @type {string[]} */
      const failures = [];
      const advance = (/** @type {number} */ bytes) => {
        done += bytes;
        progress(done, total);
      };
      const send = async (/** @type {Source} */ source) => {
        signal.throwIfAborted();
        const ifSha256 = agreed.get(source.name);
        const target = { path: `./${join(folder, source.name)}`, ifSha256, createOnly: !ifSha256 };
        try {
          if (source.file) await sendFile(disk, target, source.file, advance, signal);
          else await disk.call("/fs/mkdir", { path: target.path }, { signal });
          unsent.delete(source);
        } catch (error) {
          failures.push(sources.length > 1 ? `${source.name}: ${causeOf(error)}` : causeOf(error));
        }
      };
      try {
        const isSmall = (/** @type {Source} */ source) => sizeOf(source) <= CHUNK_BYTES;
        const large = [...unsent].filter((source) => !isSmall(source));
        await inParallel([...unsent].filter(isSmall), send);
        for (const source of large) await send(source);
      } finally {
        disk.announceChange();
      }
      const summary = sources.length > 1 ? `${failures.length} of ${count(sources.length, "file")} failed. ` : "";
      if (failures.length > 0) throw new Error(summary + someOf(failures, "; "));
    },
  };
}

/** @param {unknown} error */
function causeOf(error) {
  const isConflict = ["HASH_MISMATCH", "ALREADY_EXISTS"].includes(/** @type {CallError} */ (error).code);
  return isConflict ? "It has changed on the node meanwhile. To replace it, upload it anew." : messageOf(error);
}

/** @param {Source} source */
function sizeOf({ file }) {
  return file?.size ?? 0;
}

/**
 * @param {Disk} disk
 * @param {string} folder
 * @param {string[]} names
 * @param {AbortSignal} signal
 */
async function existing(disk, folder, names, signal) {
  /** @type {Set<string>} */
  const found = new Set();
  await inParallel(names, async (name) => {
    if (await lookAt(disk, join(folder, name), { noFollow: true }, signal)) found.add(name);
  });
  return found;
}

/**
 * @param {Disk} disk
 * @param {string} path
 * @param {{ noFollow?: boolean, hash?: boolean }} how
 * @param {AbortSignal} signal
 * @returns {Promise<{ sha256?: string } | undefined>} Undefined if nothing is there.
 */
async function lookAt(disk, path, how, signal) {
  try {
    return await disk.call("/fs/stat", { path: `./${path}`, ...how }, { signal, timeoutMs });
  } catch (error) {
    if (["FILE_NOT_FOUND", "NOT_A_DIRECTORY"].includes(/** @type {CallError} */ (error).code)) return undefined;
    throw error;
  }
}

/**
 * @param {Disk} disk
 * @param {string[]} names
 */
function replaceQuestion({ node }, names) {
  const isOne = names.length === 1;
  return {
    title: `Replace ${isOne ? names[0] : count(names.length, "file")} on ${node}?`,
    text: isOne ? "What it holds now is lost." : `What these hold now is lost: ${someOf(names, ", ")}.`,
    action: "Replace",
  };
}

/**
 * @param {string[]} texts
 * @param {string} separator
 */
function someOf(texts, separator) {
  const rest = texts.length > MAX_NAMED ? [`and ${texts.length - MAX_NAMED} more`] : [];
  return [...texts.slice(0, MAX_NAMED), ...rest].join(separator);
}

/**
 * @param {Disk} disk
 * @param {{ path: string, ifSha256?: string, createOnly: boolean }} target
 * @param {File} file
 * @param {(bytes: number) => void} advance
 * @param {AbortSignal} signal
 */
async function sendFile(disk, target, file, advance, signal) {
  // Without the signal, so that an upload which has begun is always known, and can be discarded.
  const { id } = await disk.call("/fs/uploadBegin", target);
  const hash = new Sha256();
  /** @type {Promise<void>[]} */
  const writes = [];
  try {
    for (let offset = 0; offset < file.size; offset += CHUNK_BYTES) {
      const chunk = new Uint8Array(await file.slice(offset, offset + CHUNK_BYTES).arrayBuffer());
      hash.update(chunk);
      const input = { id, offset, data: toBase64(chunk) };
      const write = disk.call("/fs/uploadWrite", input, { signal, timeoutMs }).then(() => advance(chunk.length));
      write.catch(() => {}); // The failure is thrown when this write's turn comes to be awaited.
      writes.push(write);
      if (writes.length === CALLS_AT_ONCE) await writes.shift();
    }
    await Promise.all(writes);
    signal.throwIfAborted();
    await disk.call("/fs/uploadCommit", { id, sha256: hash.finish() }, { timeoutMs });
  } catch (error) {
    // If this fails too, the worker discards the upload once it has been idle.
    if (disk.may("/fs/uploadAbort")) disk.call("/fs/uploadAbort", { id }).catch(() => {});
    throw error;
  }
}

/**
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => Promise<void>} work
 */
async function inParallel(items, work) {
  const queue = items.values();
  const workOn = async () => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: CALLS_AT_ONCE }, workOn));
}
