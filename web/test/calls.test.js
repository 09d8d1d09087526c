import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { CallError } from "../src/alknet.js";
import { deferred } from "../src/wait.js";
import { collect, eventually, Head, settled } from "./support/head.js";
import { lab } from "./support/lab.js";

describe("calls through a head", () => {
  let head;
  let caller;
  let nodeCount = 0;
  before(async () => {
    head = await Head.start();
    caller = await head.connect();
  });
  after(() => head.close());

  async function node(extra = {}, options = {}) {
    const { seen, operations } = lab();
    const worker = await head.connect(options);
    const name = `node-${++nodeCount}`;
    await worker.serve(name, { ...operations, ...extra });
    return { seen, worker, name, at: `/${name}/lab` };
  }

  test("every kind of JSON value goes there and back", async () => {
    const { at } = await node();
    for (const value of [{ text: "é😀\u0000\u2028" }, [1, [2]], "", 0, false, null, "x".repeat(3 << 20)]) {
      assert.deepEqual(await caller.call(`${at}/echo`, value), value);
    }
    assert.equal(await caller.call(`${at}/echo`, "cut \ud83d"), "cut \ufffd");
    const numbers = Array.from({ length: 500 }, (_, n) => n);
    assert.deepEqual(await Promise.all(numbers.map((n) => caller.call(`${at}/echo`, n))), numbers);
  });

  test("JavaScript calls the Go worker, and the CLI calls JavaScript", async () => {
    const root = head.folder();
    writeFileSync(join(root, "a.txt"), "hello");
    await head.worker("dev1", root);
    assert.equal((await caller.call("/dev1/fs/readFile", { path: "a.txt" })).content, "hello");
    const items = await collect(
      caller.subscribe("/dev1/bash/spawn", { command: "head -c 5000000 /dev/zero | tr '\\0' x" }),
    );
    assert.equal(items.map(({ data }) => data ?? "").join(""), "x".repeat(5_000_000));
    assert.equal(items.at(-1).exitCode, 0);

    const { at } = await node();
    assert.deepEqual(JSON.parse(await head.cli("call", `${at}/echo`, '{"a":1}')), { a: 1 });
    assert.equal(
      (await head.cli("subscribe", `${at}/count`, '{"to":3000,"padding":1000}')).trim().split("\n").length,
      3000,
    );
  });

  test("errors keep their code and details", async () => {
    const circular = {};
    circular.self = circular;
    const { at } = await node({
      "/lab/own": () => Promise.reject(new CallError("NO_COFFEE", "empty", { retryable: true, details: { cups: 0 } })),
      "/lab/crash": () => null.field,
      "/lab/badOutput": () => circular,
      "/lab/badDetails": () => Promise.reject(new CallError("ODD", "odd", { details: circular })),
      async *"/lab/halfway"() {
        yield 1;
        throw new CallError("BROKE", "halfway");
      },
    });
    await assert.rejects(caller.call(`${at}/own`), { code: "NO_COFFEE", retryable: true, details: { cups: 0 } });
    await assert.rejects(caller.call(`${at}/crash`), { code: "INTERNAL" });
    await assert.rejects(caller.call(`${at}/badOutput`), { code: "INTERNAL", message: /JSON/ });
    await assert.rejects(caller.call(`${at}/badDetails`), { code: "ODD" });
    await assert.rejects(caller.call(`${at}/echo`, circular), { code: "INVALID_INPUT" });
    await assert.rejects(caller.call(`${at}/missing`), { code: "NOT_FOUND" });
    await assert.rejects(caller.call("/nobody/lab/echo"), { code: "UNAVAILABLE", retryable: true });
    const halfway = caller.subscribe(`${at}/halfway`);
    assert.equal((await halfway.next()).value, 1);
    await assert.rejects(halfway.next(), { code: "BROKE" });
  });

  test("input or output nested too deeply fails that call alone", async () => {
    const deep = JSON.parse(`${"[".repeat(400)}${"]".repeat(400)}`);
    const { at, seen } = await node({ "/lab/deep": () => deep });
    const bystander = caller.subscribe(`${at}/count`, { padding: 100_000 });
    await bystander.next();
    await assert.rejects(caller.call(`${at}/echo`, deep), { code: "INVALID_INPUT" });
    await assert.rejects(caller.call(`${at}/deep`), CallError);
    assert.equal(await caller.call(`${at}/echo`, 1), 1);
    assert.equal(seen.cleanedUp, 0);
    await bystander.return();
  });

  test("the head holds callers to a JavaScript operation's schema and scopes", async () => {
    const inputSchema = { type: "object", properties: { n: { type: "integer" } } };
    const { at } = await node({
      "/lab/guarded": { inputSchema, accessControl: { requiredScopes: ["lab"] }, handler: () => "in" },
    });
    const guest = await head.connect({ token: (await head.invite("guest", "--allow", "/*")).token });
    await assert.rejects(guest.call(`${at}/guarded`), { code: "FORBIDDEN" });
    await assert.rejects(caller.call(`${at}/guarded`, { n: "1" }), { code: "INVALID_INPUT" });
    assert.equal(await caller.call(`${at}/guarded`, { n: 1 }), "in");
    assert.deepEqual((await caller.schema(`${at}/guarded`)).input_schema, inputSchema);
    assert.equal((await guest.call(`${at}/context`)).caller, "guest");
    assert.equal((await guest.whoAmI()).id, "guest");
    const listed = (await guest.operations()).map(({ name }) => name);
    assert.ok(listed.includes(`${at}/echo`) && !listed.includes(`${at}/guarded`));
  });

  test("an operation's audit marks reach the head", async () => {
    const auditDetail = { input: ["service", "to.version"], output: ["status"], session: true };
    const { at } = await node({ "/lab/deploy": { auditDetail, handler: () => 1 } });
    assert.deepEqual((await caller.schema(`${at}/deploy`)).audit_detail, auditDetail);
  });

  test("a faulty definition is refused, and the old set goes on", async () => {
    const { worker, name, at } = await node();
    const handler = () => 2;
    for (const operation of [
      { handler, access_control: { requiredScopes: ["a"] } },
      { handler, accessControl: { requiredScope: ["a"] } },
      { handler, accessControl: true },
      { handler, accessControl: Promise.resolve({ requiredScopes: ["a"] }) },
      Object.assign(Object.create({ accessControl: { requiredScopes: ["a"] } }), { handler }),
      { handler, type: "stream" },
      { handler, auditDetail: { inputs: ["a"] } },
      { handler, inputSchema: { type: 7 } },
      {},
    ]) {
      await assert.rejects(worker.serve(name, { "/lab/echo": operation }), { code: "INVALID_INPUT" });
      assert.equal(await caller.call(`${at}/echo`, 1), 1);
    }
    await assert.rejects(worker.serve("another", {}), { code: "CONFLICT" });
    await worker.serve(name, { "/lab/two": handler });
    assert.equal(await caller.call(`${at}/two`), 2);
    await assert.rejects(caller.call(`${at}/echo`), { code: "NOT_FOUND" });
  });

  test("a call that the old rules let in never reaches a new handler", async () => {
    const { worker, name, at } = await node();
    const admitted = [worker.call(`${at}/echo`, 1), worker.call(`${at}/context`)];
    const served = worker.serve(name, {
      "/lab/echo": { accessControl: { requiredScopes: ["secret"] }, handler: () => "secret" },
      "/lab/context": () => "same rules",
    });
    await assert.rejects(admitted[0], { code: "UNAVAILABLE", retryable: true });
    assert.equal((await admitted[1]).caller, "admin");
    await served;
    assert.equal(await caller.call(`${at}/echo`), "secret");
    assert.equal(await caller.call(`${at}/context`), "same rules");
  });

  test("two refused definitions at once leave the old set", async () => {
    const { worker, name, at } = await node();
    const faulty = { "/lab/echo": { inputSchema: { type: 7 }, handler: () => "faulty" } };
    const refused = () => assert.rejects(worker.serve(name, faulty), { code: "INVALID_INPUT" });
    await Promise.all([refused(), refused()]);
    assert.equal(await caller.call(`${at}/echo`, 1), 1);
  });

  test("a slip in an option or a handler is an error, not silence", async () => {
    const { worker, name, at } = await node({ "/lab/wrapped": (input) => lab().operations["/lab/count"](input) });
    const slip = { code: "INVALID_INPUT" };
    await assert.rejects(caller.call(`${at}/echo`, 1, { timeout: 5 }), { ...slip, message: /timeoutMs/ });
    await assert.rejects(caller.call(`${at}/echo`, 1, { signal: new AbortController() }), slip);
    await assert.rejects(caller.call(`${at}/echo`, 1, AbortSignal.abort()), slip);
    await assert.rejects(worker.close({ grace: 5 }), { ...slip, message: /graceMs/ });
    await assert.rejects(worker.serve(name, new Map()), slip);
    await assert.rejects(head.connect({ limits: { silenceTimeoutMs: 5000 } }), { ...slip, message: /pingIntervalMs/ });
    await assert.rejects(caller.call(`${at}/wrapped`), { code: "INTERNAL", message: /subscription/ });
  });

  test("a mutation that fails in a nested call is not said to be safe to retry", async () => {
    const handler = (_, { call }) => call("/nobody/lab/echo");
    const { at } = await node({ "/lab/pay": handler, "/lab/look": { type: "query", handler } });
    await assert.rejects(caller.call(`${at}/pay`), { code: "UNAVAILABLE", retryable: false });
    await assert.rejects(caller.call(`${at}/look`), { code: "UNAVAILABLE", retryable: true });
  });

  test("an abort or a timeout reaches the handler, and its nested calls", async () => {
    const inner = await node();
    const outer = await node({ "/lab/relay": (_, { call }) => call(`${inner.at}/hang`) });
    const controller = new AbortController();
    const call = caller.call(`${outer.at}/relay`, {}, { signal: controller.signal });
    await eventually("the inner handler runs", () => inner.seen.started === 1);
    controller.abort();
    await assert.rejects(call, { code: "ABORTED" });
    await eventually("the inner handler is aborted", () => inner.seen.aborted === 1);

    await assert.rejects(caller.call(`${outer.at}/hang`, {}, { timeoutMs: 100 }), { code: "TIMEOUT" });
    await assert.rejects(caller.call(`${outer.at}/hang`, {}, { signal: AbortSignal.timeout(100) }), {
      code: "TIMEOUT",
    });
    await assert.rejects(caller.call(`${outer.at}/hang`, {}, { signal: controller.signal }), { code: "ABORTED" });
    await eventually("no handler is left", () => outer.seen.aborted === outer.seen.started);
    assert.equal(await caller.call(`${outer.at}/echo`, 1, { timeoutMs: Infinity }), 1);
  });

  test("one signal ends many calls, with no warning from Node", async (t) => {
    const warn = t.mock.method(process, "emitWarning");
    const { at, seen } = await node();
    const controller = new AbortController();
    const options = { signal: controller.signal };
    const calls = Array.from({ length: 50 }, () => caller.call(`${at}/hang`, {}, options).catch(({ code }) => code));
    assert.equal(await caller.call(`${at}/echo`, 1, options), 1);
    controller.abort();
    assert.deepEqual(await Promise.all(calls), Array(50).fill("ABORTED"));
    await eventually("every handler is aborted", () => seen.aborted === 50);
    assert.equal(warn.mock.callCount(), 0);
  });

  test("traceparent reaches a handler and its nested calls", async () => {
    const inner = await node();
    const outer = await node({ "/lab/relay": (_, { call }) => call(`${inner.at}/context`) });
    const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    assert.equal((await caller.call(`${outer.at}/relay`, {}, { traceparent })).traceparent, traceparent);
  });

  test("a slow reader slows its own producer, and loses nothing", async () => {
    const { at, seen } = await node();
    const items = caller.subscribe(`${at}/count`, { to: 3000, padding: 10_000 });
    await items.next();
    const produced = await settled(() => seen.produced);
    assert.ok(produced < 600, `${produced} items of 10 kB were made for a reader of one`);
    assert.equal(await caller.call(`${at}/echo`, 1), 1);
    assert.deepEqual(
      (await collect(items)).map(({ n }) => n),
      Array.from({ length: 2999 }, (_, n) => n + 1),
    );
  });

  test("a subscription can have a window of its own", async () => {
    const { at, seen } = await node();
    const items = caller.subscribe(`${at}/count`, { to: 700, padding: 10_000 }, { window: 8 << 20 });
    await items.next();
    await eventually("all is made for a reader of one", () => seen.produced === 700);
    assert.equal((await collect(items)).length, 699);
    for (const window of [0, 1.5, "1"]) {
      await assert.rejects(collect(caller.subscribe(`${at}/count`, {}, { window })), /window must be a whole number/);
    }
    await assert.rejects(caller.call(`${at}/echo`, 1, { window: 1 }), /unknown key "window"/);
  });

  test("items larger than the window get through among small ones", async () => {
    const sizes = [1, 3 << 20, 1, 1, 2 << 20, 900_000, 900_000, 1];
    const { at } = await node({
      "/lab/mixed": { type: "subscription", handler: () => sizes.map((size) => "x".repeat(size)) },
    });
    assert.deepEqual(
      (await collect(caller.subscribe(`${at}/mixed`))).map(({ length }) => length),
      sizes,
    );
  });

  test("leaving a subscription in any way stops its producer", async () => {
    const { at, seen } = await node();
    for await (const { n } of caller.subscribe(`${at}/count`)) if (n === 3) break;
    assert.equal((await caller.call(`${at}/count`)).n, 0);
    const controller = new AbortController();
    const items = caller.subscribe(`${at}/count`, {}, { signal: controller.signal });
    await items.next();
    controller.abort();
    await assert.rejects(items.next(), { code: "ABORTED" });
    await eventually("all three generators have ended", () => seen.cleanedUp === 3);
    assert.deepEqual(await collect(caller.subscribe(`${at}/echo`, 7)), [7]);
  });

  test("a frame over the limit fails its own call, in either role", async () => {
    const limits = { maxFrame: 10_000 };
    const { at, worker } = await node({ "/lab/large": () => "x".repeat(20_000) }, { limits });
    await assert.rejects(worker.call(`${at}/echo`, "x".repeat(20_000)), { code: "TOO_LARGE", message: /10000/ });
    await assert.rejects(caller.call(`${at}/large`), { code: "TOO_LARGE" });
    assert.equal(await worker.call(`${at}/echo`, 1), 1);
  });

  test("a frame that arrives too large, or that a reviver refuses, fails its own call alone", async () => {
    const roomy = await node();
    const reviver = (_, value) => (value === "poison" ? assert.fail("no poison") : value);
    const { at, worker } = await node({}, { limits: { maxFrame: 10_000 }, reviver });
    const bystander = worker.subscribe(`${roomy.at}/count`, { to: 5000, padding: 500 });
    await bystander.next();

    const tooLarge = { code: "TOO_LARGE", message: /maxFrame is 10000/, retryable: false };
    await assert.rejects(collect(worker.subscribe(`${roomy.at}/count`, { padding: 300_000 })), tooLarge);
    await eventually("its producer ends", () => roomy.seen.cleanedUp === 1);
    await assert.rejects(worker.call(`${roomy.at}/count`, { padding: 20_000 }), tooLarge);
    await assert.rejects(caller.call(`${at}/echo`, "x".repeat(20_000)), tooLarge);
    await assert.rejects(worker.call(`${roomy.at}/echo`, "poison"), { code: "INTERNAL", message: /no poison/ });
    await assert.rejects(caller.call(`${at}/echo`, "poison"), { code: "INTERNAL", message: /no poison/ });
    assert.equal((await collect(bystander)).length, 4999);
  });

  test("a bigint is sent exactly, and read exactly on request", async () => {
    const { at, worker } = await node({}, { bigints: true });
    const value = { big: 2n ** 53n + 1n, list: [-(10n ** 30n), 1.5e300, 5], text: '\\" 9007199254740993 \\' };
    assert.deepEqual(await worker.call(`${at}/echo`, value), value);
    assert.equal(await worker.call(`${at}/echo`, Number.MAX_SAFE_INTEGER), Number.MAX_SAFE_INTEGER);
    assert.equal(await caller.call(`${at}/echo`, value.big), 2 ** 53);
  });

  test("events reach those who listen, and a refusal is reported", async () => {
    const builds = await caller.events("build.*", "main");
    const lives = await caller.events("node.*", "mayfly");
    const mayfly = await head.connect();
    await mayfly.serve("mayfly", lab().operations);
    await mayfly.emit("build.done", "other", 1);
    await mayfly.emit("build.done", "main", { ok: true });
    assert.deepEqual((await builds.next()).value, {
      type: "build.done",
      topic: "main",
      payload: { ok: true },
      from: "admin",
    });
    await mayfly.close();
    assert.equal((await lives.next()).value.type, "node.joined");
    assert.equal((await lives.next()).value.type, "node.left");

    const mute = await head.connect({ token: (await head.invite("mute", "--role", "worker")).token });
    await assert.rejects(mute.emit("build.done"), { code: "FORBIDDEN" });
    await assert.rejects(mute.events("build.*"), { code: "FORBIDDEN" });
  });

  test("a listener that stops reading holds up no one, and is told", async () => {
    const events = await (await head.connect()).events("flood");
    for (let n = 0; n < 24; n++) await caller.emit("flood", String(n), "x".repeat(1 << 20));
    const topics = [];
    await assert.rejects(
      async () => {
        for await (const { topic } of events) topics.push(Number(topic));
      },
      { code: "SLOW_CONSUMER" },
    );
    assert.deepEqual(topics, [...topics.keys()]);
  });

  test("a handle leads back to the replica that it names", async () => {
    for (const replica of ["a", "b"]) {
      const operations = { "/lab/holder": { affinity: "id", handler: () => replica } };
      await (await head.connect()).serve("sticky", operations, { shared: true, replica });
    }
    for (const replica of "aabbab")
      assert.equal(await caller.call("/sticky/lab/holder", { id: `${replica}.1` }), replica);
  });

  test("a draining node runs the calls that were on their way, and those for its handles", async () => {
    const worker = await head.connect();
    const { promise: written, resolve: write } = deferred();
    const operations = { "/lab/read": () => written, "/lab/write": { affinity: "id", handler: () => write("done") } };
    await worker.serve("leaving", operations, { replica: "a" });
    const read = worker.call("/leaving/lab/read");
    const closed = worker.close({ graceMs: 60_000 });
    await worker.whoAmI();
    await caller.call("/leaving/lab/write", { id: "a.1" });
    assert.equal(await read, "done");
    await closed;
  });

  test("shared replicas serve side by side, and one that drains finishes its call", async () => {
    const releases = [];
    const replicas = [await head.connect(), await head.connect()];
    for (const [index, replica] of replicas.entries()) {
      const slow = () => new Promise((resolve) => releases.push(() => resolve(index)));
      await replica.serve("pool", { "/lab/slow": slow, "/lab/which": () => index }, { shared: true });
    }
    const calls = [caller.call("/pool/lab/slow"), caller.call("/pool/lab/slow")];
    await eventually("both run", () => releases.length === 2);
    const closed = replicas[0].close({ graceMs: 60_000 });
    await replicas[0].whoAmI();
    for (let n = 0; n < 4; n++) assert.equal(await caller.call("/pool/lab/which"), 1);
    for (const release of releases) release();
    assert.deepEqual((await Promise.all(calls)).sort(), [0, 1]);
    await closed;
    await assert.rejects(replicas[0].whoAmI(), { code: "ABORTED" });
  });
});
