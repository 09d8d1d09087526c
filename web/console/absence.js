// Says why a node or an operation cannot be used. "Not connected" is said only when the head says so.

import { el, emptyState } from "./dom.js";

/** @import { CallError } from "../client/alknet.js" */
/** @import { Context } from "./workspace.js" */

/** @typedef {{ title: string, text: string, isForbidden?: boolean }} Absence */

/** @param {import("./catalog.js").Rules} identity */
export function describeRules({ id, allow = [], deny = [], scopes = [] }) {
  const paths = (allow.join(", ") || "nothing") + (deny.length > 0 ? `, except ${deny.join(", ")}` : "");
  return `${id} may call ${paths}, and holds ${scopes.length > 0 ? `the scopes ${scopes.join(", ")}` : "no scopes"}.`;
}

/**
 * For a node that the catalog lacks.
 * @param {Context} context
 * @param {string} node
 * @returns {Promise<Absence | undefined>} Undefined if the node has just joined.
 */
export async function nodeAbsence(context, node) {
  const { identity } = context.catalog;
  try {
    const { operations } = await context.peer.call(`/${node}/services/list`);
    if (operations?.length > 0) return undefined;
    return { title: `${node} has nothing that you may call`, text: `It is connected. ${describeRules(identity)}` };
  } catch (thrown) {
    const error = /** @type {CallError} */ (thrown);
    if (error.code !== "FORBIDDEN") return operationAbsence(context, node, error);
    const text = `${describeRules(identity)} A node is hidden unless it now offers something within those rules.`;
    return { title: `You may not see ${node}`, text, isForbidden: true };
  }
}

/**
 * @param {Context} context
 * @param {string} node
 * @param {CallError} error How the head refused.
 * @returns {Absence}
 */
export function operationAbsence({ peer }, node, { code, message }) {
  if (peer.state !== "connected") return { title: "The head is out of reach", text: "" };
  if (code === "UNAVAILABLE" && message.includes("not connected"))
    return { title: `${node} is not connected`, text: "" };
  if (code === "FORBIDDEN") return { title: "You may not call this operation", text: message, isForbidden: true };
  if (code === "NOT_FOUND") return { title: `${node} has no such operation`, text: "" };
  return { title: "This page could not be loaded", text: message };
}

/** @param {Absence} absence */
export function absenceView({ title, text }) {
  return emptyState(title, text && el("p", {}, text), el("p", {}, "This page fills in by itself once that changes."));
}
