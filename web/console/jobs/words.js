// How the Terminal and Jobs tabs speak of a job, and the question that both ask before ending one.

import { ask } from "../ask.js";
import { toast } from "../toasts.js";

/** @import { CallError } from "../../client/alknet.js" */
/** @import { Status } from "../activity.js" */
/** @import { Job } from "./calls.js" */

/**
 * @param {Job} job
 * @returns {Status}
 */
export function jobStatus({ state, exit }) {
  if (state === "running") return { text: "Running", tone: "busy" };
  if (state === "stopped") return { text: "Stopped", tone: "" };
  if (state === "abandoned") return { text: "Abandoned", tone: "" };
  if (exit?.timedOut) return { text: "Timed out", tone: "bad" };
  if (exit?.exitCode === 0) return { text: "Done", tone: "good" };
  return { text: exit?.signal ?? `Exit ${exit?.exitCode}`, tone: "bad" };
}

/**
 * The time of day, and the date too unless it is today.
 * @param {Job} job
 */
export function startTime(job) {
  const started = new Date(job.started);
  const isToday = started.toDateString() === new Date().toDateString();
  return started.toLocaleString(undefined, { dateStyle: isToday ? undefined : "medium", timeStyle: "short" });
}

/**
 * Says why a job can no longer be followed.
 * @param {CallError} error
 */
export function lossOf({ code, message }) {
  if (code === "JOB_LOST") return "It was lost when its worker stopped.";
  if (code === "JOB_NOT_FOUND") return "The worker no longer keeps it, or it is another identity's.";
  return `It cannot be followed: ${message.slice(0, 500)}`;
}

/**
 * Whether the Terminal tab offers a job. One that waits for an `alknet shell` stays with that.
 * @param {Job} job
 * @param {string} identity
 */
export function isOwnShell({ state, terminal, holdBack, owner }, identity) {
  return state === "running" && Boolean(terminal) && !holdBack && owner === identity;
}

/**
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {string} operation As "/service/op".
 */
export function mayCall({ catalog }, node, operation) {
  return Boolean(catalog.nodes.get(node)?.operations.some(({ name }) => name === `/${node}${operation}`));
}

/**
 * Asks, and then ends the job.
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {Job} job
 * @param {AbortSignal} signal
 * @returns {Promise<boolean>} Whether it has ended.
 */
export async function stopJob({ peer, catalog }, node, job, signal) {
  const whose = job.owner === catalog.identity.id ? "" : `It belongs to ${job.owner}. `;
  const effect = job.terminal
    ? "Its terminal is hung up, and what is not saved there is lost."
    : `This ends the command, and all that it started: ${job.command.slice(0, 200)}`;
  const title = `Stop ${job.name ?? "this job"} on ${node}?`;
  if (!(await ask({ title, text: whose + effect, action: "Stop" }, signal))) return false;
  try {
    await peer.call(`/${node}/bash/jobStop`, { id: job.id }, { signal });
    return true;
  } catch (error) {
    if (!signal.aborted) toast(`${job.name ?? "The job"} may still be running`, /** @type {Error} */ (error).message);
    return false;
  }
}
