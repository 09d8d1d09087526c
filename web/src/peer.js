import { parseWithBigInts } from "./bigints.js";
import { startWhenRead } from "./calls.js";
import { Connection, settleLimits } from "./connection.js";
import { explainRefusal, isAboutTheName, routesTo } from "./dial.js";
import { abortError, asCallError, CallError, unavailable } from "./error.js";
import { listAll, selectNodes } from "./lists.js";
import { defineOperations, takesStream, whileReplacing, wireSpec } from "./operations.js";
import { refuseUnknownKeys } from "./options.js";
import { WrongKeyError } from "./pin.js";
import { checkPort, relayPorts } from "./port.js";
import { openStream } from "./stream.js";
import { backoffMs, deferred, nextTask, onAbort, sleep } from "./wait.js";

/** @import { CallOptions } from "./calls.js" */
/** @import { Route } from "./dial.js" */
/** @import { Identity, Operation, Operations } from "./operations.js" */
/** @import { Port } from "./port.js" */
/** @import { ConnectOptions, HeadEvent, NodeInfo, NodeQuery, OperationSpec, Registration, ServeOptions, Target } from "./types.js" */

/** @typedef {{ name: string, operations: Map<string, Operation>, options: ServeOptions }} ServedNode */

const CONNECT_OPTIONS = [
  "token",
  "keyPair",
  "retry",
  "signal",
  "WebSocket",
  "certificateHashes",
  "reviver",
  "bigints",
  "limits",
];
/** A head that closes a connection with one of these does not want to see it again. */
const DISMISSALS = ["UNAUTHENTICATED", "FORBIDDEN", "REPLACED"];
/** An attempt that failed with one of these would fail the same way again. */
const REFUSALS = [...DISMISSALS, "CONFLICT", "INVALID_INPUT", "TOO_LARGE"];
/** A connection that ends sooner than this counts as a failed attempt, so a head that flaps is not hammered. */
const STABLE_MS = 5000;

/**
 * Connects to a head. It fails fast; once connected, the peer reconnects by itself.
 * @param {Target} target
 * @param {ConnectOptions} [options]
 * @returns {Promise<Peer>}
 */
export async function connect(target, options = {}) {
  refuseUnknownKeys("connect's options", options, CONNECT_OPTIONS);
  const peer = new Peer(routesTo(target, options), options);
  try {
    await peer.ready({ signal: options.signal });
  } catch (error) {
    await peer.close();
    throw error;
  }
  return peer;
}

/** A caller, and perhaps a worker. It fires "statechange" whenever `state` or `error` changes. */
export class Peer extends EventTarget {
  /** @type {"connecting" | "connected" | "closed"} */
  #state = "connecting";
  /** @type {CallError | undefined} */
  #error;
  /** @type {Connection | undefined} */
  #connection;
  /** What the head accepted last. @type {ServedNode | undefined} */
  #node;
  /** Registrations go one at a time. @type {Promise<unknown>} */
  #lastServe = Promise.resolve();
  #ready = deferred();
  /** @type {ReturnType<typeof deferred<CallError | undefined>>} */
  #done = deferred();
  #closing = new AbortController();
  #draining = false;
  #routes;
  /** The route that worked last. */
  #current;
  #limits;
  #parse;

  /**
   * Use connect().
   * @param {Route[]} routes
   * @param {ConnectOptions} options
   */
  constructor(routes, { limits, reviver, bigints = false, retry = false }) {
    super();
    this.#routes = routes;
    this.#current = routes[0];
    this.#limits = settleLimits(limits);
    this.#parse = (/** @type {string} */ json) => (bigints ? parseWithBigInts : JSON.parse)(json, reviver);
    void this.#stayConnected(retry);
  }

  get state() {
    return this.#state;
  }

  /** Why the peer is not connected. It is undefined after close(). */
  get error() {
    return this.#error;
  }

  get transport() {
    return this.#connection?.transport;
  }

  /** Resolves when the peer has stopped for good: with the cause, or with undefined after close(). */
  get done() {
    return this.#done.promise;
  }

  /**
   * Resolves once the peer is connected and its node is registered. It rejects if the peer has stopped.
   * @param {{ signal?: AbortSignal }} [options]
   * @returns {Promise<void>}
   */
  async ready({ signal } = {}) {
    // A failed call may hear of a lost connection just before the state does.
    if (this.#connection?.error) await nextTask();
    return new Promise((resolve, reject) => {
      const stopListening = onAbort(signal, reject);
      this.#ready.promise.then(resolve, reject).finally(stopListening);
    });
  }

  /**
   * @template [Output=any]
   * @param {string} path
   * @param {unknown} [input]
   * @param {CallOptions} [options]
   * @returns {Promise<Output>}
   */
  async call(path, input, options) {
    return this.#connected().calls.call(path, input, options);
  }

  /**
   * The request leaves when iteration begins. Leaving the loop ends the subscription; a slow loop slows its producer.
   * @template [Item=any]
   * @param {string} path
   * @param {unknown} [input]
   * @param {import("./calls.js").SubscribeOptions} [options]
   * @returns {AsyncIterableIterator<Item>}
   */
  subscribe(path, input, options) {
    return startWhenRead(() => this.#connected().subscribe(path, input, options));
  }

  /**
   * Starts a call of a pub or duplex operation. It does not wait for the other side, so a refusal comes from the streams.
   * @template [Item=any]
   * @template [Answer=any]
   * @param {string} path
   * @param {unknown} [input]
   * @param {import("./stream.js").OpenOptions} [options]
   * @returns {Promise<import("./stream.js").CallStream<Item, Answer>>}
   */
  async open(path, input, options = {}) {
    return openStream(this.#connected(), path, input, options);
  }

  /**
   * Gives call() and subscribe() the types that openapi-typescript made from the head's /openapi.json.
   * @template Paths
   * @returns {import("./typed.js").TypedCalls<Paths>}
   */
  typed() {
    return /** @type {any} */ (this);
  }

  /**
   * Registers a node, and again after every reconnect. Calling it again replaces the operations.
   * @param {string} name
   * @param {Operations} operations
   * @param {ServeOptions} [options]
   * @returns {Promise<Registration>}
   */
  async serve(name, operations, options = {}) {
    refuseUnknownKeys("serve's options", options, ["shared", "replica"]);
    const node = { name, operations: defineOperations(operations), options };
    const registered = this.#lastServe.then(() => this.#replaceNode(node));
    this.#lastServe = registered.catch(() => {});
    return registered;
  }

  /**
   * Publishes an event. It rejects if this identity may not.
   * @param {string} type
   * @param {string} [topic] "" is a broadcast.
   * @param {unknown} [payload]
   */
  async emit(type, topic = "", payload = undefined) {
    await this.call("/head/events/publish", { type, topic, payload });
  }

  /**
   * Resolves once the head is listening. Events are not stored, so the iterator fails when the connection is lost.
   * @param {string} [type] A glob.
   * @param {string} [topic] A glob.
   * @param {CallOptions} [options]
   * @returns {Promise<AsyncIterableIterator<HeadEvent>>}
   */
  async events(type = "*", topic = undefined, options = {}) {
    const connection = this.#connected();
    const events = connection.subscribe("/head/events/subscribe", { type, topic: topic || undefined }, options);
    try {
      // The head takes frames in order, so any answer comes after the subscription was accepted or refused.
      await connection.calls.call("/head/services/whoami", {}, { signal: options.signal });
      if (events.error) throw events.error;
    } catch (error) {
      events.cancel();
      throw error;
    }
    return events;
  }

  /**
   * What this identity may call, without schemas.
   * @param {string[]} globs Such as "/dev1/*". Without any, everything is listed.
   * @returns {Promise<OperationSpec[]>}
   */
  operations(...globs) {
    return listAll((query) => this.call("/services/list", query), "operations", globs);
  }

  /**
   * @param {string} path
   * @returns {Promise<OperationSpec>}
   */
  schema(path) {
    return this.call("/services/schema", { name: path });
  }

  /**
   * @param {string[]} globs Such as "web*". Without any, every node is listed.
   * @returns {Promise<NodeInfo[]>}
   */
  nodes(...globs) {
    return listAll((query) => this.call("/head/services/nodes", query), "nodes", globs);
  }

  /**
   * @param {NodeQuery} [query]
   * @returns {Promise<NodeInfo[]>}
   */
  selectNodes(query = {}) {
    return selectNodes((input) => this.call("/head/services/nodes", input), query);
  }

  /** @returns {Promise<Identity & Record<string, any>>} */
  whoAmI() {
    return this.call("/head/services/whoami");
  }

  /**
   * Lets a Web Worker `connect(self)` with this peer's identity, but without its token.
   * @param {Port} worker
   * @returns {() => void} Disconnects the worker, as closing this peer does.
   */
  share(worker) {
    const sharing = new AbortController();
    const stopListening = onAbort(this.#closing.signal, () => sharing.abort());
    relayPorts(checkPort(worker), (receiver, signal) => this.#current.dial(receiver, signal), sharing.signal);
    return () => {
      stopListening();
      sharing.abort();
    };
  }

  /**
   * Ends every call and disconnects.
   * @param {{ graceMs?: number }} [options] With a grace time, running handlers may finish first.
   */
  async close(options = {}) {
    refuseUnknownKeys("close's options", options, ["graceMs"]);
    const { graceMs = 0 } = options;
    const connection = this.#connection;
    if (connection && this.#node && graceMs > 0) {
      this.#draining = true;
      await Promise.race([connection.drain(), sleep(graceMs, this.#closing.signal)]);
    }
    this.#stop(undefined);
  }

  #connected() {
    if (this.#connection) return this.#connection;
    if (this.#state === "closed") throw this.#error ?? abortError(this.#closing.signal);
    throw unavailable(`reconnecting to the head, so nothing was sent: ${this.#error?.message}`, this.#error);
  }

  /** @param {boolean} retry Whether to go on after a failure. Always, once a connection has been made. */
  async #stayConnected(retry) {
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; failures++) {
      let error;
      try {
        const connection = await this.#openAny(retry);
        const openedAt = performance.now();
        retry = true;
        error = await this.#use(connection);
        if (performance.now() - openedAt > STABLE_MS) failures = 0;
      } catch (thrown) {
        error = asCallError(thrown);
        retry &&= error.retryable;
      }
      if (this.#draining) return this.#stop(undefined);
      if (!retry || (DISMISSALS.includes(error.code) && !error.retryable)) return this.#stop(error);
      this.#setState("connecting", error);
      await sleep(backoffMs(failures), signal);
    }
  }

  /**
   * Tries each route in turn. The failure is final only if every head refused: one says nothing of another.
   * @param {boolean} patient Whether this peer waits for its head.
   */
  async #openAny(patient) {
    const reasons = [];
    /** @type {Map<string, CallError>} */
    const refusals = new Map();
    const routes = [...this.#routes];
    for (let route = routes.shift(); route; route = routes.shift()) {
      if (refusals.has(route.head)) continue;
      this.#closing.signal.throwIfAborted();
      const connection = new Connection(this.#limits, this.#parse);
      try {
        await connection.open(route.dial, this.#closing.signal);
        if (this.#node) await this.#register(connection, this.#node);
        this.#current = route;
        return connection;
      } catch (thrown) {
        const error = explainRefusal(route, asCallError(thrown));
        connection.close(error);
        if (route.unnamed && isAboutTheName(asCallError(thrown))) {
          routes.unshift(route.unnamed);
          continue;
        }
        // A wrong key may be a captive portal's or an impostor's, and neither may stop a worker.
        const untrusted = error.code === "UNTRUSTED_HEAD" && !(patient && error instanceof WrongKeyError);
        if (untrusted || REFUSALS.includes(error.code)) refusals.set(route.head, error);
        reasons.push(`${route.name}: ${error.message}`);
      }
    }
    const [refusal] = refusals.values();
    throw this.#routes.every(({ head }) => refusals.has(head))
      ? refusal
      : unavailable(`cannot reach ${reasons.join("; ")}`);
  }

  /**
   * Makes the connection this peer's, until it ends.
   * @param {Connection} connection
   */
  async #use(connection) {
    if (!connection.error) {
      this.#connection = connection;
      this.#ready.resolve();
      this.#setState("connected", undefined);
    }
    const error = await connection.ended;
    // A head that was just lost may be frozen, and would cost a whole timeout, so the others go first.
    const lost = this.#current.head;
    this.#routes = this.#routes.toSorted((a, b) => Number(a.head === lost) - Number(b.head === lost));
    return error;
  }

  /**
   * @param {Connection} connection
   * @param {ServedNode} node
   * @returns {Promise<Registration>}
   */
  async #register(connection, { name, operations, options }) {
    const { handlers, calls } = connection;
    const before = handlers.operations;
    // An older head would refuse the whole node for one operation with streamed input.
    const fits = (/** @type {[string, Operation]} */ [, operation]) =>
      connection.supports("input") || !takesStream(operation);
    const specs = [...operations].filter(fits).map((entry) => wireSpec(...entry));
    const leftOut = [...operations].filter((entry) => !fits(entry)).map(([path]) => `${path}: needs a newer head`);
    handlers.operations = whileReplacing(before, operations);
    try {
      const input = { node: name, operations: specs, ...options, features: ["credit", "input"] };
      const registration = await calls.call("/head/services/register", input);
      handlers.operations = operations;
      return { ...registration, warnings: [...(registration.warnings ?? []), ...leftOut] };
    } catch (error) {
      handlers.operations = before;
      throw error;
    }
  }

  /** @param {ServedNode} node */
  async #replaceNode(node) {
    const served = this.#node?.name ?? node.name;
    if (served !== node.name) {
      throw new CallError("CONFLICT", `this peer serves ${served}: connect again to serve ${node.name} as well`);
    }
    const registration = await this.#register(this.#connected(), node);
    this.#node = node;
    return registration;
  }

  /** @param {CallError | undefined} error */
  #stop(error) {
    if (this.#state === "closed") return;
    const reason = error ?? new CallError("ABORTED", "the peer was closed");
    this.#closing.abort(reason);
    this.#setState("closed", error);
    this.#ready.reject(reason);
    this.#done.resolve(error);
  }

  /**
   * @param {"connecting" | "connected" | "closed"} state
   * @param {CallError | undefined} error
   */
  #setState(state, error) {
    if (this.#state === "closed") return;
    if (this.#state === "connected") {
      this.#connection = undefined;
      this.#ready = deferred();
    }
    this.#state = state;
    this.#error = error;
    this.dispatchEvent(new Event("statechange"));
  }
}
