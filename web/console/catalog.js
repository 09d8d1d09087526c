import { sortingKeys } from "./format.js";
import { coalesced, isNodeName, Pulse } from "./pulse.js";

/** @import { NodeInfo, OperationSpec, Peer } from "../client/alknet.js" */

/** @typedef {{ name: string, info?: NodeInfo, operations: OperationSpec[] }} CatalogNode The head has no `info`. */
/** @typedef {import("./pulse.js").Rules} Rules */

/** How many names the head takes in one question. */
export const MAX_NAMES = 32;
const FIRST_NODES = 50;

/**
 * What the head has about some nodes, whether online or offline.
 * @param {Peer} peer
 * @param {string[]} names Up to MAX_NAMES.
 */
export async function nodesNamed(peer, names) {
  /** @type {{ nodes: NodeInfo[] }} */
  const { nodes } =
    names.length > 0 ? await peer.call("/services/nodes", { only: names, offline: true }) : { nodes: [] };
  // An older head answers with every node.
  return nodes.filter(({ name }) => names.includes(name));
}

/**
 * The identity's rules, the first few nodes, and the operations of the nodes that were opened last. What it asks of the
 * head does not grow with the fleet. It fires "change" after each refresh.
 */
export class Catalog extends EventTarget {
  /**
   * The opened nodes that are connected. A node's `operations` is the same array until they are listed again, which
   * happens whenever a spec may have changed.
   * @type {Map<string, CatalogNode>}
   */
  nodes = new Map();
  /** The opened nodes that are not, with what the head remembers of each. @type {Map<string, NodeInfo | undefined>} */
  absent = new Map();
  /** The first connected nodes by name. Undefined until the head has answered. @type {NodeInfo[] | undefined} */
  first;
  /** The last name in `first`, if there are more nodes. @type {string | undefined} */
  moreAfter;
  /** Why the last refresh failed. @type {Error | undefined} */
  error;
  /** The one opened longest ago comes first. @type {Set<string>} */
  #opened = new Set();
  /** The opened nodes whose operations must be listed again. @type {Set<string>} */
  #stale = new Set();
  #refresh = coalesced(() => this.#tryLoad());
  #opening = Promise.resolve();
  #peer;

  /**
   * @param {Peer} peer
   * @param {Rules} identity
   * @param {AbortSignal} signal
   */
  constructor(peer, identity, signal) {
    super();
    this.#peer = peer;
    /** It is the same object until its rules change. */
    this.identity = identity;
    this.pulse = new Pulse(peer, () => this.identity, signal);
    const nodeChanged = (/** @type {string} */ name) => {
      if (this.#opened.has(name)) this.#stale.add(name);
      if (this.#opened.has(name) || !this.moreAfter || name <= this.moreAfter) void this.#refresh();
    };
    const lostTrack = () => {
      this.#stale = new Set(this.#opened);
      void this.#refresh();
    };
    this.pulse.listen({ nodeChanged, lostTrack, tick: this.#refresh }, signal);
    void this.#refresh();
  }

  /** Whether `nodes` or `absent` has that name. @param {string} name */
  knows(name) {
    return this.nodes.has(name) || this.absent.has(name);
  }

  /**
   * Keeps a node up to date from now on, until many others have been opened. It resolves once the head has answered.
   * @param {string} name
   */
  async open(name) {
    const wasOpen = this.#opened.delete(name);
    this.#opened.add(name);
    for (const oldest of [...this.#opened].slice(0, -MAX_NAMES)) this.#opened.delete(oldest);
    if (!wasOpen) {
      this.#stale.add(name);
      this.#opening = this.#refresh();
    }
    await this.#opening;
  }

  async #tryLoad() {
    if (this.#peer.state !== "connected") return;
    const stale = this.#stale;
    this.#stale = new Set();
    try {
      await this.#load([...this.#opened], stale);
      this.error = undefined;
    } catch (error) {
      for (const name of stale) this.#stale.add(name);
      this.error = /** @type {Error} */ (error);
    }
    this.dispatchEvent(new Event("change"));
  }

  /**
   * @param {string[]} opened
   * @param {Set<string>} stale
   */
  async #load(opened, stale) {
    const [identity, page, infos] = await Promise.all([
      this.#peer.whoAmI(),
      this.#peer.call("/services/nodes", { limit: FIRST_NODES }),
      nodesNamed(this.#peer, opened.filter(isNodeName)),
    ]);
    const hasNewRules = JSON.stringify(identity, sortingKeys) !== JSON.stringify(this.identity, sortingKeys);
    const infoOf = new Map(infos.map((info) => [info.name, info]));
    const connected = opened.filter((name) => name === "head" || (infoOf.has(name) && !infoOf.get(name)?.offline));
    const changed = connected.filter(
      (name) => hasNewRules || stale.has(name) || !this.#isCurrent(name, infoOf.get(name)),
    );
    const listed = changed.length > 0 ? await this.#peer.operations(...changed.map((name) => `/${name}/*`)) : [];

    const entries = connected.map((name) => {
      const kept = changed.includes(name) ? undefined : this.nodes.get(name)?.operations;
      const operations = kept ?? listed.filter((operation) => operation.name.startsWith(`/${name}/`));
      return { name, info: infoOf.get(name), operations };
    });
    this.nodes = new Map(entries.map((node) => [node.name, node]));
    this.absent = new Map(opened.filter((name) => !this.nodes.has(name)).map((name) => [name, infoOf.get(name)]));
    /** @type {NodeInfo[]} */
    const first = page.nodes.slice(0, FIRST_NODES);
    this.moreAfter = page.next || page.nodes.length > FIRST_NODES ? first.at(-1)?.name : undefined;
    this.first = first;
    if (hasNewRules) this.identity = identity;
  }

  /**
   * @param {string} name
   * @param {NodeInfo | undefined} info
   */
  #isCurrent(name, info) {
    const known = this.nodes.get(name);
    return known && known.info?.operations === info?.operations && known.info?.connected_at === info?.connected_at;
  }
}
