// The suite imports fs.globSync, which Node 20 lacks and its server scenarios never call.
// Loaded with --import, this module registers itself as the hook that supplies the name.
import * as fs from "node:fs";
import { register } from "node:module";
import { isMainThread } from "node:worker_threads";

if (isMainThread && !("globSync" in fs)) register(import.meta.url);

/**
 * @param {string} specifier
 * @param {{parentURL?: string}} context
 * @param {(specifier: string, context: object) => unknown} next
 */
export function resolve(specifier, context, next) {
  if (specifier === "fs" && context.parentURL?.includes("/@modelcontextprotocol/conformance/dist/")) {
    return {
      url: 'data:text/javascript,export * from "node:fs"; export const globSync = undefined;',
      shortCircuit: true,
    };
  }
  return next(specifier, context);
}
