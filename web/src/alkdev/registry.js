// The worker's side: an OperationRegistry, served as a node.

import { CallError } from "../error.js";
import { ourError } from "./errors.js";
import { servedName } from "./names.js";
import { inputFromWire, toWire, wireInputSchema, wireSchema } from "./values.js";

/** @import { Context, Operation, Peer, Registration, ServeOptions } from "../alknet.js" */

/**
 * @typedef {object} OperationRegistry The part of that package's registry that is used.
 * @property {() => any[]} list
 * @property {(operationId: string, input: any, context: any) => Promise<unknown>} execute
 */

/** @typedef {(registry: any, operationId: string, input: any, context: any) => AsyncIterable<unknown>} Subscribe */

/**
 * Serves every operation of an OperationRegistry that has a handler, `namespace.name` as /NODE/namespace/name.
 * A name that a path cannot hold is respelt, and a warning gives its path.
 * @param {Peer} peer
 * @param {string} node
 * @param {OperationRegistry} registry
 * @param {ServeOptions & { subscribe?: Subscribe }} [options] Given the package's `subscribe` function, subscriptions
 *   pass its checks as well as the head's.
 * @returns {Promise<Registration>}
 */
export async function serveRegistry(peer, node, registry, { subscribe, ...options } = {}) {
  /** @type {Record<string, Operation>} */
  const operations = {};
  const respelt = [];
  for (const spec of registry.list()) {
    if (!spec.handler) continue;
    const name = servedName(spec.namespace, spec.name);
    const served = `${spec.namespace}.${spec.name} is served as /${node}${name}`;
    if (operations[name]) throw new CallError("CONFLICT", `${served}, and so is another operation: rename one`);
    if (name !== `/${spec.namespace}/${spec.name}`) respelt.push(served);
    operations[name] = adapt(registry, spec, subscribe);
  }
  const registration = await peer.serve(node, operations, options);
  return { ...registration, warnings: [...registration.warnings, ...respelt] };
}

/**
 * @param {OperationRegistry} registry
 * @param {any} spec
 * @param {Subscribe | undefined} subscribe
 * @returns {Operation}
 */
function adapt(registry, spec, subscribe) {
  const id = `${spec.namespace}.${spec.name}`;
  const { type, description, inputSchema, outputSchema, errorSchemas, accessControl } = spec;

  /** @type {Operation["handler"]} */
  async function answer(input, context) {
    try {
      return outputOf(await registry.execute(id, inputFromWire(inputSchema, input), theirContext(context, spec)));
    } catch (thrown) {
      throw ourError(thrown, id, errorSchemas);
    }
  }

  /**
   * Their generators never look for an abort. They stop all the same, because this loop returns them.
   * @param {unknown} sent
   * @param {Context} ours
   */
  async function* stream(sent, ours) {
    const input = inputFromWire(inputSchema, sent);
    const context = theirContext(ours, spec);
    try {
      const items = subscribe ? subscribe(registry, id, input, context) : spec.handler(input, context);
      for await (const item of items) yield outputOf(item);
    } catch (thrown) {
      throw ourError(thrown, id, errorSchemas);
    }
  }

  return {
    type,
    description,
    inputSchema: wireInputSchema(inputSchema),
    outputSchema: wireSchema(outputSchema),
    accessControl,
    handler: type === "subscription" ? stream : answer,
  };
}

/**
 * Their handlers believe `identity`, and `trusted` would turn their checks off, so neither comes from the caller.
 * @param {Context} context
 * @param {any} spec
 */
function theirContext({ caller, signal, traceparent, parentRequestId }, { accessControl }) {
  // Not randomUUID, which insecure pages lack.
  const requestId = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const identity = { ...caller, resources: theirResources(caller.resources ?? {}, accessControl?.resourceType) };
  return { requestId, parentRequestId, identity, metadata: traceparent ? { traceparent } : {}, signal };
}

/**
 * To a head, the key "project" stands for any project. The registry sees only keys that begin "project:".
 * @param {Record<string, string[]>} resources
 * @param {string | undefined} requiredType
 */
function theirResources(resources, requiredType) {
  const spelt = { ...resources };
  for (const [key, actions] of Object.entries(resources)) {
    if (key.includes(":") && key !== requiredType) continue;
    spelt[`${key}:*`] = [...(spelt[`${key}:*`] ?? []), ...actions];
  }
  return spelt;
}

/** @param {any} result A response envelope, or a bare value. */
function outputOf(result) {
  const meta = result?.meta;
  if (!["local", "http", "mcp"].includes(meta?.source) || !("data" in result)) return toWire(result);
  // The meta is dropped, and with it the only sign that an MCP tool failed.
  if (meta.isError) {
    const text = meta.content?.find((/** @type {any} */ block) => block.type === "text")?.text;
    throw new CallError("TOOL_ERROR", text ?? "the tool failed", { details: { content: meta.content } });
  }
  return toWire(result.data);
}
