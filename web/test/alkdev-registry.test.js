import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { FormatRegistry, Type } from "@sinclair/typebox";
import { createEventTarget, serveRegistry } from "../src/alkdev.js";
import { OperationRegistry, PendingRequestMap, subscribe } from "./support/alkdev-stand-in.js";
import { collect, Head } from "./support/head.js";

describe("a registry of @alkdev/operations, served as a node", () => {
  let head;
  let admin;
  let map;
  before(async () => {
    head = await Head.start();
    admin = await head.connect();
    map = new PendingRequestMap(createEventTarget(admin));
  });
  after(() => head.close());

  /** Serves the specs, by default as queries in the namespace "t". */
  async function serve(node, specs) {
    const registry = new OperationRegistry();
    for (const spec of specs) registry.register({ namespace: "t", type: "query", ...spec });
    return { registry, ...(await serveRegistry(await head.connect(), node, registry, { subscribe })) };
  }

  test("every name is served, under a path that does not depend on the others", async () => {
    const long = "x".repeat(70);
    const names = ["repos/get", "repos_get", "repos:get", "repos.get", "find pet by id", "get_items:batch"];
    names.push("取得", "削除", ".a..b", "", `${long}1`, `${long}2`);
    const specs = ["gh", "api.v1", "api_v1"].flatMap((namespace) =>
      names.map((name) => ({ namespace, name, handler: () => `${namespace} ${name}` })),
    );
    const { warnings } = await serve("names", specs);
    const paths = (await admin.operations()).map(({ name }) => name).filter((name) => name.startsWith("/names/"));
    const answers = await Promise.all(paths.map((path) => admin.call(path)));
    assert.deepEqual(answers.toSorted(), specs.map(({ handler }) => handler()).sort());
    for (const name of names) assert.equal((await map.call(`names.gh.${name}`, {})).data, `gh ${name}`);

    assert.equal(await admin.call("/names/gh/repos_get"), "gh repos_get");
    assert.ok(
      warnings.includes("api.v1.repos/get is served as /names/api_v1-7a84f742/repos_get-3b11eb79"),
      warnings.join("\n"),
    );
    await serve("alone", [specs[0]]);
    assert.equal(await admin.call("/alone/gh/repos_get-3b11eb79"), "gh repos/get");
  });

  test("input that only the registry refuses is INVALID_INPUT, with its field", async () => {
    // A head checks no format.
    FormatRegistry.Set("lower", (text) => text === text.toLowerCase());
    const inputSchema = Type.Object({ word: Type.String({ format: "lower" }) });
    const { registry } = await serve("strict", [
      { name: "one", inputSchema, handler() {} },
      { name: "many", type: "subscription", inputSchema, async *handler() {} },
      { name: "careless", handler: (_, context) => registry.execute("t.one", { word: "A" }, context) },
    ]);
    const refused = {
      code: "INVALID_INPUT",
      details: { field: "/word", reason: "Expected string to match 'lower' format" },
    };
    await assert.rejects(admin.call("/strict/t/one", { word: "A" }), refused);
    await assert.rejects(collect(admin.subscribe("/strict/t/many", { word: "A" })), refused);
    await assert.rejects(map.call("strict.t.one", { word: "A" }), { code: "VALIDATION_ERROR" });
    await assert.rejects(admin.call("/strict/t/careless"), { code: "INTERNAL" });
  });

  test("an operation that takes no input is called with nothing, {} or null", async () => {
    const handler = (input) => (input === undefined ? "nothing" : input);
    const { warnings } = await serve("bare", [
      { name: "void", inputSchema: Type.Void(), handler },
      { name: "undefined", inputSchema: Type.Undefined(), handler },
      { name: "maybe", inputSchema: Type.Union([Type.Object({ n: Type.Number() }), Type.Undefined()]), handler },
      { name: "object", inputSchema: Type.Union([Type.Object({}), Type.Void()]), handler },
      { name: "quiet", outputSchema: Type.Void(), handler() {} },
    ]);
    assert.deepEqual(warnings, []);
    for (const name of ["void", "undefined", "maybe"]) {
      for (const input of [undefined, {}, null])
        assert.equal((await map.call(`bare.t.${name}`, input)).data, "nothing");
      await assert.rejects(admin.call(`/bare/t/${name}`, { stray: 1 }), { code: "INVALID_INPUT" });
    }
    assert.deepEqual(await admin.call("/bare/t/maybe", { n: 1 }), { n: 1 });
    assert.deepEqual(await admin.call("/bare/t/object", {}), {});
    assert.equal(await admin.call("/bare/t/quiet"), null);
  });

  test("bytes, dates and bigints reach a handler as themselves, and come back as JSON", async () => {
    const tree = Type.Recursive((self) => Type.Object({ at: Type.Date(), below: Type.Array(self) }));
    const variant = (kind, value) => Type.Object({ kind: Type.Literal(kind), value });
    const schema = Type.Object({
      files: Type.Record(Type.String(), Type.Uint8Array()),
      pair: Type.Tuple([Type.BigInt({ minimum: 1n }), Type.RegExp(/^a/i)]),
      note: Type.Union([Type.String(), Type.Undefined()]),
      choices: Type.Array(Type.Union([variant("text", Type.String()), variant("bytes", Type.Uint8Array())])),
      tree,
    });
    let received;
    const handler = (input) => {
      received = input;
      return input;
    };
    const { warnings } = await serve("rich", [{ name: "echo", inputSchema: schema, outputSchema: schema, handler }]);
    assert.deepEqual(warnings, []);
    const make = (bytes, big, at) => ({
      files: { "a/b": bytes },
      pair: [big, "Abc"],
      choices: [
        { kind: "text", value: "AP8=" },
        { kind: "bytes", value: bytes },
      ],
      tree: { at, below: [{ at, below: [] }] },
    });
    const value = make(Uint8Array.of(0, 255), 7n, new Date(0));
    const wire = make("AP8=", 7, "1970-01-01T00:00:00.000Z");
    assert.deepEqual((await map.call("rich.t.echo", value)).data, wire);
    assert.deepEqual(received, { ...value, note: undefined });

    for (const [field, input] of [
      ["/files/a~1b", make("not base64!", 7, "1970-01-01")],
      ["/pair/0", make("", 2 ** 60, "1970-01-01")],
      ["/tree/at", make("", 7, "1")],
    ]) {
      const { code, details } = await admin.call("/rich/t/echo", input).catch((error) => error);
      assert.deepEqual([code, details.field], ["INVALID_INPUT", field]);
    }
  });

  test("binary results are base64, and a tool's failure is an error", async () => {
    const bytes = Uint8Array.from({ length: 1 << 20 }, (_, n) => n);
    const base64 = Buffer.from(bytes).toString("base64");
    const content = [{ type: "text", text: "no such row" }];
    await serve("blobs", [
      { name: "download", handler: () => ({ data: bytes.buffer, meta: { source: "http" } }) },
      { name: "views", handler: () => [Buffer.from("hi"), { part: new DataView(bytes.buffer, 1, 2) }] },
      { name: "tool", handler: () => ({ data: content, meta: { source: "mcp", isError: true, content } }) },
      {
        name: "chunks",
        type: "subscription",
        async *handler() {
          yield bytes.buffer;
        },
      },
    ]);
    assert.ok((await admin.call("/blobs/t/download")) === base64);
    assert.ok((await collect(admin.subscribe("/blobs/t/chunks"))).join() === base64);
    assert.deepEqual(await admin.call("/blobs/t/views"), ["aGk=", { part: "AQI=" }]);
    await assert.rejects(admin.call("/blobs/t/tool"), { code: "TOOL_ERROR", message: "no such row" });
  });

  test("a map's parentRequestId reaches the handler", async () => {
    await serve("nested", [{ name: "parent", handler: (_, { parentRequestId }) => parentRequestId }]);
    for (const deadline of [undefined, Date.now() + 60_000]) {
      assert.equal((await map.call("nested.t.parent", {}, { parentRequestId: "p-1", deadline })).data, "p-1");
    }
  });

  test("the head and the registry agree on who holds a resource", async () => {
    const accessControl = { requiredScopes: [], resourceType: "project", resourceAction: "read" };
    await serve("owned", [{ name: "read", accessControl, handler: () => "allowed" }]);
    const verdicts = {
      "project=read": "allowed",
      "project:a=read": "allowed",
      "project=write": "FORBIDDEN",
      "projects=read": "FORBIDDEN",
    };
    for (const [index, [resource, verdict]] of Object.entries(verdicts).entries()) {
      const { token } = await head.invite(`holder${index}`, "--allow", "/*", "--resource", resource);
      const peer = await head.connect({ token });
      assert.equal(await peer.call("/owned/t/read").catch(({ code }) => code), verdict, resource);
    }
  });
});
