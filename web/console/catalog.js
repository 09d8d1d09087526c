/** @import { NodeInfo, OperationSpec, Peer } from "../client/alknet.js" */

/** @typedef {{ name: string, info?: NodeInfo, operations: OperationSpec[] }} CatalogNode */

/** No event announces a new round-trip time, and some identities may not subscribe at all. */
const POLL_MS = 5000;
/** Many nodes that join at once cost one refresh. */
const SETTLE_MS = 100;

/** The nodes and operations that the identity can see. It fires "change" after each refresh. */
export class Catalog extends EventTarget {
  /** Undefined until the first answer. @type {CatalogNode[] | undefined} */
  nodes;
  /** Why the last refresh failed. @type {Error | undefined} */
  error;
  /** Grows whenever a spec may have changed. */
  version = 0;
  /** @type {OperationSpec[]} */
  #operations = [];
  /** The nodes as they were when the operations were listed; "" if that list is stale. */
  #listedFor = "";
  #refreshing = false;
  #wanted = false;
  #peer;

  /**
   * @param {Peer} peer
   * @param {AbortSignal} signal
   */
  constructor(peer, signal) {
    super();
    this.#peer = peer;
    const timer = setInterval(() => document.hidden || void this.#refresh(), POLL_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    peer.addEventListener("statechange", () => void this.#follow(), { signal });
    void this.#follow();
  }

  /** @param {string} path */
  has(path) {
    return this.#operations.some(({ name }) => name === path);
  }

  async #follow() {
    if (this.#peer.state !== "connected") return;
    const relist = () => {
      this.#listedFor = "";
      void this.#refresh();
    };
    try {
      // Listen before listing, so that nothing falls between the two.
      const events = await this.#peer.events("node.*").finally(relist);
      for await (const _ of events) relist();
    } catch {
      // Polling carries on, and a reconnect listens again.
    }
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
    const infos = await this.#peer.nodes();
    const summary = JSON.stringify(infos.map((node) => [node.name, node.operations, node.connected_at]));
    if (summary !== this.#listedFor) {
      this.#listedFor = summary;
      this.#operations = await this.#peer.operations();
      this.version++;
    }
    /** @type {Map<string, CatalogNode>} */
    const nodes = new Map(infos.map((info) => [info.name, { name: info.name, info, operations: [] }]));
    for (const operation of this.#operations) {
      const name = operation.name.split("/")[1];
      if (!nodes.has(name)) nodes.set(name, { name, operations: [] });
      nodes.get(name)?.operations.push(operation);
    }
    this.nodes = [...nodes.values()].sort(
      (a, b) =>
        Number(a.name === "head") - Number(b.name === "head") || a.name.localeCompare(b.name, "en", { numeric: true }),
    );
  }
}
