// Calls that TypeScript checks, given the `paths` that openapi-typescript makes from a head's /openapi.json.

/** @import { CallOptions } from "./calls.js" */

/**
 * The operations' own paths, without the HTTP route's prefix.
 * @template Paths
 * @typedef {keyof Paths extends infer Route ? Route extends `/call${infer Path}` ? Path : never : never} PathOf
 */

/**
 * @template Paths
 * @template {string} Path
 * @typedef {Paths[`/call${Path}` & keyof Paths] extends { post: infer Operation } ? Operation : never} OperationAt
 */

/**
 * @template Message
 * @typedef {Message extends { content: { "application/json": infer Body } } ? Body : never} BodyOf
 */

/**
 * @template Paths
 * @template {string} Path
 * @typedef {OperationAt<Paths, Path> extends { requestBody: infer Request } ? BodyOf<Request> : never} InputOf
 */

/**
 * For a subscription, it is the type of each item.
 * @template Paths
 * @template {string} Path
 * @typedef {OperationAt<Paths, Path> extends { responses: { 200: infer Response } } ? BodyOf<Response> : never} OutputOf
 */

/**
 * An input that is left out counts as null.
 * @template Input
 * @typedef {null extends Input ? [input?: Input, options?: CallOptions] : [input: Input, options?: CallOptions]} Rest
 */

/**
 * @template Paths
 * @typedef {{
 *   call<Path extends PathOf<Paths>>(path: Path, ...rest: Rest<InputOf<Paths, Path>>): Promise<OutputOf<Paths, Path>>,
 *   subscribe<Path extends PathOf<Paths>>(
 *     path: Path,
 *     ...rest: Rest<InputOf<Paths, Path>>
 *   ): AsyncIterableIterator<OutputOf<Paths, Path>>,
 * }} TypedCalls
 */

export {};
