import assert from "node:assert/strict";
import { once } from "node:events";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Type } from "@sinclair/typebox";
import { WebSocket } from "ws";
import { createEventTarget, serveRegistry } from "../src/alkdev.js";
import { OperationRegistry, PendingRequestMap, TheirError } from "./support/alkdev-stand-in.js";
import { collect, eventually, Head, settled } from "./support/head.js";

describe("programs written for @alkdev/operations", () => {
  const seen = { cleanedUp: 0 };
  const registry = new OperationRegistry();
  const inputSchema = Type.Object({ a: Type.Number() });
  const register = (name, type, handler, rest) =>
    registry.register({ namespace: "math", name, type, handler, ...rest });
  register("double", "query", ({ a }) => a * 2, { inputSchema, description: "Doubles a." });
  register("who", "query", (_, { identity, trusted }) => ({ id: identity.id, trusted }));
  register("secret", "mutation", () => 42, { accessControl: { requiredScopes: ["math"] } });
  register("hang", "query", () => new Promise(() => {}));
  register("own", "query", () => Promise.reject(new TheirError("ODD", "odd", { n: 3 })));
  register("declared", "query", () => Promise.reject(new Error("NEGATIVE: a < 0")), {
    errorSchemas: [{ code: "NEGATIVE" }],
  });
  register("crash", "query", () => Promise.reject(new Error("boom")));
  register("specOnly", "query", undefined);
  register("count", "subscription", count);
  register("secrets", "subscription", count, {
    accessControl: { requiredScopes: [], requiredScopesAny: ["math", "all"] },
  });

  async function* count({ to = Infinity }) {
    try {
      for (let n = 0; n < to; n++) yield n;
    } finally {
      seen.cleanedUp++;
    }
  }

  let head;
  let admin;
  let map;
  let guestMap;
  before(async () => {
    head = await Head.start();
    await serveRegistry(await head.connect(), "ts", registry);
    admin = await head.connect();
    map = new PendingRequestMap(createEventTarget(admin));
    const guest = await head.connect({ token: (await head.invite("guest", "--allow", "/*")).token });
    guestMap = new PendingRequestMap(createEventTarget(guest));
  });
  after(() => head.close());

  test("a map's call gets a response envelope, with or without a deadline", async () => {
    const { data, meta } = await map.call("ts.math.double", { a: 2 });
    assert.deepEqual([data, meta.source, meta.operationId], [4, "local", "ts.math.double"]);
    assert.equal((await map.call("/ts/math/double", { a: 3 }, { deadline: Date.now() + 60_000 })).data, 6);
    await assert.rejects(map.call("ts.math.hang", {}, { deadline: Date.now() + 100 }), { code: "TIMEOUT" });
  });

  test("a registry's specs are the node's, and its outputs are bare", async () => {
    const spec = await admin.schema("/ts/math/double");
    assert.deepEqual([spec.description, spec.input_schema], ["Doubles a.", structuredClone(inputSchema)]);
    assert.equal(await admin.call("/ts/math/double", { a: 4 }), 8);
  });

  test("errors arrive in each side's own codes", async () => {
    await assert.rejects(map.call("ts.math.double", {}), { code: "VALIDATION_ERROR" });
    await assert.rejects(map.call("ts.math.specOnly", {}), { code: "OPERATION_NOT_FOUND" });
    await assert.rejects(map.call("ts.math.crash", {}), { code: "EXECUTION_ERROR", message: "boom" });
    await assert.rejects(admin.call("ts.math.crash"), { code: "INTERNAL" });
    await assert.rejects(map.call("ts.math.own", {}), { code: "ODD", details: { n: 3 } });
    await assert.rejects(map.call("ts.math.declared", {}), { code: "NEGATIVE" });
  });

  test("a claimed identity counts for nothing", async () => {
    const claims = { identity: { id: "admin", scopes: ["math"] } };
    assert.deepEqual((await guestMap.call("ts.math.who", {}, claims)).data, { id: "guest" });
    await assert.rejects(guestMap.call("ts.math.secret", {}, claims), { code: "ACCESS_DENIED" });
    await assert.rejects(collect(guestMap.subscribe("ts.math.secrets", { to: 1 }, claims)), { code: "ACCESS_DENIED" });
    assert.equal((await map.call("ts.math.secret", {})).data, 42);
  });

  test("every item of a burst arrives before the end", async () => {
    const items = await collect(map.subscribe("ts.math.count", { to: 5000 }));
    assert.deepEqual(
      items.map(({ data }) => data),
      Array.from({ length: 5000 }, (_, n) => n),
    );
  });

  test("a slow reader gets every item, even one that never looks inside them", async () => {
    const items = [];
    for await (const item of map.subscribe("ts.math.count", { to: 3000 })) {
      items.push(item);
      if (items.length < 500) await sleep(2);
    }
    assert.deepEqual(
      items.map(({ data }) => data),
      Array.from({ length: 3000 }, (_, n) => n),
    );
    assert.deepEqual(Object.keys(items[0]), ["data", "meta"]);
    assert.deepEqual(map.failures, []);
  });

  /** A map of its own, with a subscription to an endless stream that has been read once and is held back. */
  async function stalled() {
    const peer = await head.connect({ limits: { window: 16 << 10 } });
    const target = createEventTarget(peer);
    const own = new PendingRequestMap(target);
    let delivered = 0;
    target.addEventListener("call.responded:", () => delivered++);
    const items = own.subscribe("ts.math.count", {});
    await items.next();
    await eventually("items pile up", () => delivered > 500);
    assert.ok((await settled(() => delivered)) < 1024);
    return { peer, own, items };
  }

  test("a reader that stalls costs the map's other calls nothing, and can still leave", async () => {
    const { own, items } = await stalled();
    assert.equal((await own.call("ts.math.double", { a: 2 })).data, 4);
    assert.equal((await collect(own.subscribe("ts.math.count", { to: 2000 }))).length, 2000);
    const before = seen.cleanedUp;
    await items.return();
    await eventually("the generator ends", () => seen.cleanedUp > before);
    assert.deepEqual(own.failures, []);
  });

  test("a stream that is cut off while it is held back ends in an error", async () => {
    const before = seen.cleanedUp;
    const { peer, items } = await stalled();
    await peer.close();
    await assert.rejects(collect(items), { code: "ABORTED" });
    await eventually("the generator ends", () => seen.cleanedUp > before);
  });

  test("a map whose loop has died gets errors, never a normal end or silence", async () => {
    const target = createEventTarget(admin);
    const own = new PendingRequestMap(target);
    const unreadable = { detail: { payload: null } };
    target.addEventListener("call.requested:", () => {
      queueMicrotask(() => target.dispatchEvent(new CustomEvent("call.responded:", unreadable)));
    });
    const dead = { code: "EXECUTION_ERROR", message: /make a new one/ };
    await assert.rejects(collect(own.subscribe("ts.math.count", { to: 3 })), dead);
    await assert.rejects(own.call("ts.math.double", { a: 1 }), dead);
  });

  test("leaving a subscription stops a generator that knows nothing of aborts", async () => {
    const before = seen.cleanedUp;
    for await (const { data } of map.subscribe("ts.math.count", {})) if (data === 5) break;
    await eventually("the generator ends", () => seen.cleanedUp > before);
  });

  test("the package's own subscribe function is used when it is given", async () => {
    const subscribe = async function* (given, operationId) {
      yield { data: [given === registry, operationId], meta: { source: "local" } };
    };
    await serveRegistry(await head.connect(), "checked", registry, { subscribe });
    assert.deepEqual(await collect(admin.subscribe("/checked/math/count")), [[true, "math.count"]]);
  });

  /** A map whose events cross a WebSocket as they are, with no adapter. */
  async function bareMap(t, socketOptions) {
    const socket = new WebSocket(`${head.url}/alknet?token=${head.admin.token}`, socketOptions);
    t.after(() => socket.terminate());
    await once(socket, "open");
    const target = new EventTarget();
    const send = (envelope) => socket.send(JSON.stringify(envelope));
    for (const type of ["call.requested:", "call.aborted:"])
      target.addEventListener(type, ({ detail }) => send(detail));
    socket.on("message", (text) => {
      const detail = JSON.parse(text);
      target.dispatchEvent(new CustomEvent(`${detail.type}:`, { detail }));
    });
    send({ type: "__subscribe", id: "", payload: { topic: "call.responded:" } });
    send({ type: "__unsubscribe", id: "", payload: { topic: "call.error:" } });
    return new PendingRequestMap(target);
  }

  test("on a bare WebSocket, set up as the manual says, a map gets every item and every end", async (t) => {
    const bare = await bareMap(t, { allowSynchronousEvents: false });
    assert.equal((await bare.call("ts.math.double", { a: 5 })).data, 10);
    assert.equal((await collect(bare.subscribe("ts.math.count", { to: 3000 }))).length, 3000);
    const [only, ...rest] = await collect(bare.subscribe("ts.math.double", { a: 1 }, { idleTimeout: 60_000 }));
    assert.deepEqual([only.data, rest], [2, []]);
  });
});
