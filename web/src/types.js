// The shapes that connect() and a Peer take and return.

/** @import { Limits } from "./connection.js" */
/** @import { Port } from "./port.js" */
/** @import { KeyPair } from "./token.js" */

/** @typedef {string | URL | (string | URL)[] | Port} Target Heads' URLs, tried in order, or a worker's way to its page. */

/**
 * @typedef {object} ConnectOptions
 * @property {string | (() => string | Promise<string>)} [token] A function is asked before each login.
 * @property {KeyPair} [keyPair] An Ed25519 pair, which signs a fresh token for each login.
 * @property {boolean} [retry] Keep trying until a head answers, as a worker should, instead of failing fast.
 * @property {AbortSignal} [signal] Gives up connecting. It does nothing once connect() has returned.
 * @property {new (url: string) => any} [WebSocket] By default the global one, or else the package `ws`.
 * @property {string[]} [certificateHashes] Base64 SHA-256, for WebTransport. By default the head is asked.
 * @property {(key: string, value: any, context?: any) => unknown} [reviver] For JSON.parse, on every frame received.
 * @property {boolean} [bigints] Read integers beyond 2⁵³ as bigint, instead of rounding them.
 * @property {Partial<Limits>} [limits]
 */

/**
 * @typedef {object} ServeOptions
 * @property {boolean} [shared] Serve the node side by side with this identity's other connections.
 * @property {string} [replica] This replica's name, for operations with an affinity.
 */

/** @typedef {{ node: string, operations: number, warnings: string[] }} Registration */
/** @typedef {{ type: string, topic: string, payload: any, from: string }} HeadEvent */

/**
 * @typedef {object} OperationSpec
 * @property {string} name
 * @property {"query" | "mutation" | "subscription" | "pub" | "duplex"} [op_type]
 * @property {string} [description]
 * @property {any} [input_schema]
 * @property {any} [output_schema]
 * @property {any} [publish_schema]
 * @property {Record<string, any>} [access_control]
 */

/**
 * @typedef {object} NodeInfo
 * @property {string} name
 * @property {string} identity
 * @property {string} transport
 * @property {number} rtt_ms
 * @property {number} operations
 * @property {number} replicas
 * @property {string[]} [replica_ids]
 * @property {boolean} shared
 * @property {string} connected_at Missing from a node that is offline.
 * @property {Record<string, string>} [claims] What it says about itself, or said last: host, os, arch, version and labels.
 * @property {boolean} [offline] It is expected, but not connected.
 * @property {string} [last_seen] When an offline node was last connected, if it ever was.
 */

/**
 * @typedef {object} NodeQuery
 * @property {string[]} [names] Globs such as "web*", of which a node must match one.
 * @property {Record<string, string>} [claims] Each must be among the node's, with the same value.
 * @property {boolean} [offline] Adds the nodes that are expected but not connected.
 */

export {};
