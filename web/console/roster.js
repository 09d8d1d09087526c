import { MAX_NAMES, nodesNamed } from "./catalog.js";
import { byName } from "./format.js";
import { coalesced } from "./pulse.js";

/** @import { NodeInfo, Peer } from "../client/alknet.js" */

/**
 * @typedef {object} Viewer
 * @property {() => boolean} isLooking Nothing is fetched while it is not.
 * @property {() => string[]} shown The nodes whose round trips are worth keeping fresh.
 * @property {() => void} changed
 */

const PAGE_SIZE = 1000;
/** No event says that a worker was invited or revoked, so the whole list is read again when it is this old. */
const MAX_AGE_MS = 60_000;
/** A fleet of up to this many is read whole at every tick. */
const SMALL_FLEET = 100;

/** Every node that the identity can see, online or offline. After the first reading it asks only about what changes. */
export class Roster {
  /** In the order of their names. @type {Map<string, NodeInfo>} */
  nodes = new Map();
  /** False until the last page of the first reading has come. */
  isComplete = false;
  /** Why the last update failed. @type {Error | undefined} */
  error;
  /** @type {Set<string>} */
  #stale = new Set();
  #needsAll = true;
  #readAt = 0;
  #update = coalesced(() => this.#tryUpdate());
  #rules;
  #context;
  #viewer;

  /**
   * @param {import("./workspace.js").Context} context
   * @param {Viewer} viewer
   * @param {AbortSignal} signal
   */
  constructor(context, viewer, signal) {
    this.#context = context;
    this.#viewer = viewer;
    this.#rules = context.catalog.identity;
    const nodeChanged = (/** @type {string} */ name) => {
      this.#stale.add(name);
      void this.#update();
    };
    const lostTrack = () => {
      this.#needsAll = true;
      void this.#update();
    };
    const tick = () => {
      const isDue = this.nodes.size <= SMALL_FLEET || performance.now() - this.#readAt > MAX_AGE_MS;
      this.#needsAll ||= isDue;
      for (const name of viewer.shown()) this.#stale.add(name);
      void this.#update();
    };
    context.catalog.pulse.listen({ nodeChanged, lostTrack, tick }, signal);
  }

  /** Fetches what has changed while nobody looked. After a failure, that is left to the next tick. */
  catchUp() {
    const { identity } = this.#context.catalog;
    this.#needsAll ||= identity !== this.#rules;
    this.#rules = identity;
    if (!this.error) void this.#update();
  }

  async #tryUpdate() {
    const stale = [...this.#stale];
    const needsAll = this.#needsAll || stale.length > PAGE_SIZE;
    const { peer } = this.#context;
    if (!this.#viewer.isLooking() || peer.state !== "connected" || (!needsAll && stale.length === 0)) return;
    this.#stale.clear();
    this.#needsAll = false;
    try {
      await (needsAll ? this.#readAll(peer) : this.#readSome(peer, stale));
      this.error = undefined;
    } catch (error) {
      this.#needsAll = true;
      this.error = /** @type {Error} */ (error);
    }
    this.#viewer.changed();
  }

  /** @param {Peer} peer */
  async #readAll(peer) {
    /** @type {NodeInfo[]} */
    let all = [];
    let after;
    do {
      /** @type {{ nodes: NodeInfo[], next?: string }} */
      const page = await peer.call("/services/nodes", { offline: true, limit: PAGE_SIZE, after });
      all = all.concat(page.nodes);
      after = page.next;
      if (after && this.nodes.size === 0) {
        this.#keep(all);
        this.#viewer.changed();
      }
    } while (after);
    this.#keep(all);
    this.isComplete = true;
    this.#readAt = performance.now();
  }

  /**
   * @param {Peer} peer
   * @param {string[]} names
   */
  async #readSome(peer, names) {
    const before = this.nodes.size;
    const gone = new Set(names);
    for (let start = 0; start < names.length; start += MAX_NAMES) {
      for (const node of await nodesNamed(peer, names.slice(start, start + MAX_NAMES))) {
        this.nodes.set(node.name, node);
        gone.delete(node.name);
      }
    }
    if (this.nodes.size > before) this.#keep([...this.nodes.values()]);
    for (const name of gone) this.nodes.delete(name);
  }

  /** @param {NodeInfo[]} nodes */
  #keep(nodes) {
    this.nodes = new Map(nodes.sort((a, b) => byName(a.name, b.name)).map((node) => [node.name, node]));
  }
}
