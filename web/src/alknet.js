// The JavaScript client of an alknet head.

export { CallError } from "./error.js";
export { connect } from "./peer.js";
export { signToken, sshPublicKey } from "./token.js";

/** @typedef {import("./peer.js").Peer} Peer */
/** @typedef {import("./calls.js").CallOptions} CallOptions */
/** @typedef {import("./connection.js").Limits} Limits */
/** @typedef {import("./operations.js").AccessControl} AccessControl */
/** @typedef {import("./operations.js").Context} Context */
/** @typedef {import("./operations.js").Identity} Identity */
/** @typedef {import("./operations.js").Operation} Operation */
/** @typedef {import("./operations.js").Operations} Operations */
/** @typedef {import("./stream.js").OpenOptions} OpenOptions */
/**
 * @template [Item=any]
 * @template [Answer=any]
 * @typedef {import("./stream.js").CallStream<Item, Answer>} CallStream
 */
/** @typedef {import("./types.js").ConnectOptions} ConnectOptions */
/** @typedef {import("./types.js").HeadEvent} HeadEvent */
/** @typedef {import("./types.js").NodeInfo} NodeInfo */
/** @typedef {import("./types.js").NodeQuery} NodeQuery */
/** @typedef {import("./types.js").OperationSpec} OperationSpec */
/** @typedef {import("./types.js").Registration} Registration */
/** @typedef {import("./types.js").ServeOptions} ServeOptions */
/**
 * @template Paths
 * @typedef {import("./typed.js").TypedCalls<Paths>} TypedCalls
 */
