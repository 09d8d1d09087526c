// What a call would destroy, so that the console can ask first. A spec does not say, so this knows the stock worker's
// operations, and judges any other by its name.

import { count, isRecord, plain } from "./format.js";

/** @import { CallError, OperationSpec, Peer } from "../client/alknet.js" */
/** @import { Question } from "./ask.js" */

const DESTROYING_WORDS = "clear del delete destroy drop erase overwrite prune purge remove reset rm truncate wipe";
const MAX_QUOTED = 300;

/**
 * The path that each of these writes over, if its input lets it.
 * @type {Map<string, (input: Record<string, any>) => unknown>}
 */
const REPLACES = new Map([
  ["fs/writeFile", ({ path, createOnly }) => !createOnly && path],
  ["fs/uploadBegin", ({ path, createOnly }) => !createOnly && path],
  ["fs/move", ({ to, overwrite }) => overwrite && to],
  ["fs/symlink", ({ path, overwrite }) => overwrite && path],
]);

/**
 * @param {Peer} peer
 * @param {OperationSpec} spec
 * @param {unknown} input
 * @param {AbortSignal} signal
 * @returns {Promise<Question | undefined>} Undefined if nothing is known to be at stake.
 */
export async function questionBefore(peer, { name, op_type }, input, signal) {
  if (op_type === "query") return undefined;
  const [, node, service, operation] = name.split("/");
  const stockName = `${service}/${operation}`;
  const fields = isRecord(input) ? input : {};

  const replaced = REPLACES.get(stockName)?.(fields);
  if (typeof replaced === "string") {
    // A write goes through a link, and a move or a new link takes the link's own place.
    const noFollow = ["move", "symlink"].includes(operation);
    const text = await whatIsThere(peer, node, { path: replaced, noFollow }, signal);
    const action = fields.content === "" ? "Empty" : "Replace";
    return text ? { title: `${action} ${quote(replaced)} on ${node}?`, text, action } : undefined;
  }
  if (stockName === "fs/remove") {
    const text = fields.recursive ? "It goes for good, with all that it holds." : "It goes for good.";
    return { title: `Remove ${quote(fields.path)} on ${node}?`, text, action: "Remove" };
  }
  if (stockName === "fs/uploadAbort") {
    return { title: `Discard this upload on ${node}?`, text: "What has been sent of it is lost.", action: "Discard" };
  }
  if (stockName === "fs/setAttributes" && fields.size !== undefined && fields.size !== null) {
    const text = `Whatever it holds beyond byte ${quote(fields.size)} is lost.`;
    return { title: `Set the size of ${quote(fields.path)} on ${node}?`, text, action: "Set size" };
  }
  if (stockName === "bash/jobStop") {
    const text = `This ends the command, and all that it started.${fields.forget ? " Its output is lost too." : ""}`;
    return { title: `Stop job ${quote(fields.id)} on ${node}?`, text, action: "Stop" };
  }
  const words = operation.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/);
  if (!words.some((word) => DESTROYING_WORDS.split(" ").includes(word.toLowerCase()))) return undefined;
  return { title: `Run ${name}?`, text: `By its name, it destroys data. Its input is ${quote(input)}`, action: "Run" };
}

/**
 * @param {Peer} peer
 * @param {string} node
 * @param {{ path: string, noFollow: boolean }} input
 * @param {AbortSignal} signal
 * @returns {Promise<string>} "" if there is nothing to lose.
 */
async function whatIsThere(peer, node, input, signal) {
  try {
    const { type, size } = await peer.call(`/${node}/fs/stat`, input, { signal });
    // A folder is never replaced: the worker refuses.
    if (type === "directory") return "";
    return type === "file" ? `What it holds now (${count(size, "byte")}) is lost.` : "What is there now is lost.";
  } catch (error) {
    const { code } = /** @type {CallError} */ (error);
    if (["FILE_NOT_FOUND", "NOT_A_DIRECTORY", "OUTSIDE_ROOT", "INVALID_INPUT"].includes(code)) return "";
    return "The console could not look there first. If a file has that name, what it holds is lost.";
  }
}

/** @param {unknown} value */
function quote(value) {
  const text = plain(value);
  return text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text;
}
