// Joins programs written for @alkdev/operations to a head. It imports nothing of that package.

export { serveRegistry } from "./alkdev/registry.js";
export { createEventTarget } from "./alkdev/target.js";

/** @typedef {import("./alkdev/registry.js").OperationRegistry} OperationRegistry */
/** @typedef {import("./alkdev/registry.js").Subscribe} Subscribe */

/**
 * What serveRegistry adds to a handler's context. In TypeScript, write `context: OperationContext & ServedContext`.
 * @typedef {object} ServedContext
 * @property {AbortSignal} [signal] Absent when the registry is called directly.
 */
