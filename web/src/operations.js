// What a node serves, and how it is described to the head.

import { CallError } from "./error.js";
import { isPlainObject, refuseUnknownKeys } from "./options.js";

/**
 * @typedef {object} Identity
 * @property {string} id
 * @property {string[]} scopes
 * @property {Record<string, string[]>} [resources]
 */

/**
 * @typedef {object} Context What a handler knows of its call.
 * @property {Identity} caller As the head verified it.
 * @property {AbortSignal} signal Fires on an abort, a timeout or a disconnect, and when the call is over.
 * @property {ReadableStream<any>} [items] The streamed input of a pub or duplex. It fails if that is cut off.
 * @property {string | undefined} traceparent
 * @property {string} [parentRequestId] As the caller gave it. Nobody has checked it.
 * @property {<Output = any>(path: string, input?: unknown, options?: import("./calls.js").CallOptions) => Promise<Output>} call
 *   A nested call: it ends with this one and carries its trace.
 * @property {<Item = any>(path: string, input?: unknown, options?: import("./calls.js").CallOptions) => AsyncIterable<Item>} subscribe
 */

/**
 * @typedef {object} AccessControl What the head demands of a caller.
 * @property {string[]} [requiredScopes] All of these.
 * @property {string[]} [requiredScopesAny] One of these.
 * @property {string} [resourceType]
 * @property {string} [resourceAction]
 */

/**
 * @typedef {object} Operation
 * @property {(input: any, context: Context) => unknown} handler That of a subscription or duplex returns an iterable.
 * @property {"query" | "mutation" | "subscription" | "pub" | "duplex"} [type] By default a generator is a
 *   subscription, and any other function a mutation.
 * @property {string} [description]
 * @property {object | boolean} [inputSchema] JSON Schema. The head checks input against it.
 * @property {object | boolean} [outputSchema]
 * @property {object | boolean} [publishSchema] For each item of streamed input.
 * @property {boolean} [bytes] Items that are bytes come as Uint8Array, instead of as base64.
 * @property {AccessControl} [accessControl]
 * @property {number} [timeoutMs] For calls that give none.
 * @property {boolean} [sideEffects] Marks a subscription that is not safe to start twice.
 * @property {string} [affinity] An input field whose value begins "REPLICA.", which names the replica to call.
 * @property {{input?: string[], output?: string[], items?: string[], session?: boolean}} [auditDetail] The fields that a
 *   head with --audit-detail records. Mark nothing that holds content or a secret.
 */

/** @typedef {Record<string, Operation | Operation["handler"]>} Operations */

const OPERATION_KEYS = [
  "handler",
  "type",
  "description",
  "inputSchema",
  "outputSchema",
  "publishSchema",
  "bytes",
  "accessControl",
  "timeoutMs",
  "sideEffects",
  "affinity",
  "auditDetail",
];
const ACCESS_KEYS = ["requiredScopes", "requiredScopesAny", "resourceType", "resourceAction"];

/** @param {Operation} operation */
export function takesStream({ type }) {
  return type === "pub" || type === "duplex";
}

/**
 * Checks the definitions and settles each one's type.
 * @param {Operations} operations
 * @returns {Map<string, Operation>}
 */
export function defineOperations(operations) {
  if (!isPlainObject(operations)) {
    throw new CallError("INVALID_INPUT", 'the operations must be a plain object: { "/service/op": handler }');
  }
  return new Map(
    Object.entries(operations).map(([name, definition]) => {
      const operation = typeof definition === "function" ? { handler: definition } : definition;
      if (typeof operation?.handler !== "function") {
        throw new CallError("INVALID_INPUT", `operation ${name} needs a handler function`);
      }
      // A misspelt accessControl would leave the operation open.
      refuseUnknownKeys(`operation ${name}`, operation, OPERATION_KEYS);
      refuseUnknownKeys(`the accessControl of ${name}`, operation.accessControl ?? {}, ACCESS_KEYS);
      const generates = Object.prototype.toString.call(operation.handler).endsWith("GeneratorFunction]");
      const type = operation.type ?? (generates ? "subscription" : "mutation");
      if (!["subscription", "duplex", ...(generates ? [] : ["query", "mutation", "pub"])].includes(type)) {
        throw new CallError(
          "INVALID_INPUT",
          `operation ${name} cannot have the type "${type}": use query, mutation or pub, or subscription or duplex for a generator`,
        );
      }
      if (!takesStream(operation) && (operation.publishSchema !== undefined || operation.bytes)) {
        throw new CallError("INVALID_INPUT", `operation ${name} has no streamed input: give it the type pub or duplex`);
      }
      return [name, { ...operation, type }];
    }),
  );
}

/**
 * What to run until the head has answered a registration. Calls arrive meanwhile for both sets, and nothing tells
 * which spec let one in, so an operation whose spec changes runs neither handler.
 * @param {Map<string, Operation>} before
 * @param {Map<string, Operation>} after
 */
export function whileReplacing(before, after) {
  const operations = new Map([...after, ...before]);
  for (const [name, old] of before) {
    const next = after.get(name);
    if (!next || JSON.stringify(wireSpec(name, old)) === JSON.stringify(wireSpec(name, next))) continue;
    const handler = () => {
      throw new CallError("UNAVAILABLE", `${name} is being replaced, and did not run: try again`, { retryable: true });
    };
    operations.set(name, { handler });
  }
  return operations;
}

/**
 * @param {string} name
 * @param {Operation} operation
 */
export function wireSpec(name, operation) {
  return {
    name,
    op_type: operation.type,
    description: operation.description,
    input_schema: operation.inputSchema,
    output_schema: operation.outputSchema,
    publish_schema: operation.publishSchema,
    access_control: operation.accessControl,
    timeout_ms: operation.timeoutMs,
    side_effects: operation.sideEffects,
    affinity: operation.affinity,
    audit_detail: operation.auditDetail,
  };
}
