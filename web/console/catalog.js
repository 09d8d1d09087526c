import { sortingKeys } from "./format.js";

/** @import { CallError, Identity, NodeInfo, OperationSpec, Peer } from "../client/alknet.js" */

/** @typedef {{ name: string, info?: NodeInfo, operations: OperationSpec[] }} CatalogNode */
/** @typedef {Identity & { allow?: string[], deny?: string[] }} Rules */

/** No event announces a new round-trip time or a changed rule, and some identities may not subscribe at all. */
const POLL_MS = 5000;
/** Many nodes that join at once cost one refresh. */
const SETTLE_MS = 100;
/** When more nodes than this have changed, one list of everything is cheaper than a list for each. */
const MAX_SINGLE_LISTS = 20;

const byName = new Intl.Collator("en", { numeric: true });

/** The nodes and operations that the identity can see. It fires "change" after each refresh. */
export class Catalog extends EventTarget {
  /**
   * In the order of their names, with the head last. Undefined until the first answer. A node's `operations` is the
   * same array until they are listed again, which happens whenever a spec may have changed.
   * @type {Map<string, CatalogNode> | undefined}
   */
  nodes;
  /** Why the last refresh failed. @type {Error | undefined} */
  error;
  /** The nodes that an event has named since they were listed. @type {Set<string>} */
  #announced = new Set();
  /** The identity's rules when everything was listed, as JSON; "" if that list is stale. */
  #listedFor = "";
  #following = false;
  /**
   * The rules under which the head refused to send events.
   * Each refusal is a line in its audit log, so it is not asked again until they change.
   * @type {Rules | undefined}
   */
  #refusedUnder;
  #refreshing = false;
  #wanted = false;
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
    const poll = () => document.hidden || this.#catchUp();
    const timer = setInterval(poll, POLL_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    document.addEventListener("visibilitychange", poll, { signal });
    peer.addEventListener("statechange", () => this.#catchUp(), { signal });
    this.#catchUp();
  }

  #catchUp() {
    if (this.#peer.state !== "connected") this.#listedFor = "";
    else if (this.#following || this.#refusedUnder === this.identity) void this.#refresh();
    else void this.#follow();
  }

  async #follow() {
    this.#following = true;
    try {
      // Listen before listing, so that nothing falls between the two.
      const events = await this.#peer.events("node.*");
      this.#listedFor = "";
      void this.#refresh();
      for await (const { topic } of events) {
        this.#announced.add(topic);
        void this.#refresh();
      }
    } catch (error) {
      // The next poll tries to listen again.
      if (/** @type {CallError} */ (error).code === "FORBIDDEN") this.#refusedUnder = this.identity;
      void this.#refresh();
    }
    this.#following = false;
  }

  async #refresh() {
    this.#wanted = true;
    if (this.#refreshing) return;
    this.#refreshing = true;
    while (this.#wanted && this.#peer.state === "connected") {
      this.#wanted = false;
      try {
        await this.#load();
        this.error = undefined;
      } catch (error) {
        this.#listedFor = "";
        this.error = /** @type {Error} */ (error);
      }
      this.dispatchEvent(new Event("change"));
      await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    }
    this.#refreshing = false;
  }

  async #load() {
    const announced = this.#announced;
    this.#announced = new Set();
    const [identity, infos] = await Promise.all([this.#peer.whoAmI(), this.#peer.nodes()]);
    const rules = JSON.stringify(identity, sortingKeys);
    const changed = infos.filter((info) => announced.has(info.name) || !this.#knows(info));
    const listAll = rules !== this.#listedFor || announced.has("head") || changed.length > MAX_SINGLE_LISTS;
    this.#listedFor = rules;
    // A single list fails if its node has just left.
    const lists = await (listAll ? this.#listAll() : this.#listEach(changed).catch(() => this.#listAll()));

    const nodes = infos.map((info) => ({ name: info.name, info, operations: lists.get(info.name) ?? [] }));
    nodes.sort((a, b) => byName.compare(a.name, b.name));
    const head = { name: "head", operations: lists.get("head") ?? [] };
    this.nodes = new Map([...nodes, head].map((node) => [node.name, node]));
    if (rules !== JSON.stringify(this.identity, sortingKeys)) this.identity = identity;
  }

  /** @param {NodeInfo} info */
  #knows({ name, operations, connected_at }) {
    const known = this.nodes?.get(name)?.info;
    return known?.operations === operations && known.connected_at === connected_at;
  }

  async #listAll() {
    /** @type {Map<string, OperationSpec[]>} */
    const lists = new Map();
    for (const operation of await this.#peer.operations()) {
      const node = operation.name.split("/")[1];
      if (!lists.has(node)) lists.set(node, []);
      lists.get(node)?.push(operation);
    }
    return lists;
  }

  /** @param {NodeInfo[]} changed */
  async #listEach(changed) {
    const lists = new Map(Array.from(this.nodes?.values() ?? [], ({ name, operations }) => [name, operations]));
    const relist = async (/** @type {NodeInfo} */ { name }) => {
      /** @type {OperationSpec[]} */
      const operations = (await this.#peer.call(`/${name}/services/list`)).operations ?? [];
      const withPaths = operations.map((operation) => ({ ...operation, name: `/${name}${operation.name}` }));
      lists.set(name, withPaths);
    };
    await Promise.all(changed.map(relist));
    return lists;
  }
}
