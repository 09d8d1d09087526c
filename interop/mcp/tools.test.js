// Run by TestOfficialClient in ../mcp_test.go, which serves the nodes "go" and "schemas".
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { connect } from "./connect.js";

const client = await connect();
after(() => client.close());

const call = (op, input, options) => client.callTool({ name: `go__demo__${op}`, arguments: input }, undefined, options);
const titles = async (of) => (await of.listTools()).tools.map((tool) => tool.title);

test("each operation that the identity may call is a tool", async () => {
  const { tools } = await client.listTools();
  for (const tool of tools) assert.match(tool.name, /^[A-Za-z0-9_-]{1,64}$/);
  assert.equal(new Set(tools.map((tool) => tool.name)).size, tools.length);
  const byPath = Object.fromEntries(tools.map((tool) => [tool.title, tool]));
  assert.equal(byPath["/go/demo/secret"], undefined);
  assert.equal(byPath["/go/demo/echo"].annotations.readOnlyHint ?? false, false);
  const add = byPath["/go/demo/add"];
  assert.equal(add.annotations.readOnlyHint, true);
  assert.equal(add.description, "Add two numbers.");
  assert.deepEqual(add.inputSchema.required, ["a", "b"]);
  assert.deepEqual(add.outputSchema.required, ["sum"]);
  assert.ok(tools.filter((tool) => tool.title.startsWith("/schemas/")).length > 20);
});

test("a call gives text and structured content", async () => {
  const result = await call("add", { a: 2, b: 3 });
  assert.deepEqual(result.structuredContent, { sum: 5 });
  assert.deepEqual(result.content, [{ type: "text", text: '{"sum":5}' }]);
});

test("a refusal is a result that the model can read", async () => {
  for (const [op, input, code, words] of [
    ["add", { a: "two", b: 3 }, "INVALID_INPUT", /\/a/],
    ["secret", {}, "FORBIDDEN", /scope/],
    ["fail", { code: "NO_LUCK" }, "NO_LUCK", /as asked/],
  ]) {
    const result = await call(op, input);
    assert.equal(result.isError, true);
    const error = JSON.parse(result.content[0].text);
    assert.equal(error.code, code);
    assert.match(error.message, words);
  }
  await assert.rejects(client.callTool({ name: "nonsense" }), /unknown tool/);
});

test("a subscription gives progress, and cancelling it reaches the worker", async () => {
  const cancel = new AbortController();
  const seen = [];
  const onprogress = ({ progress, message }) => seen.push([progress, message]) && cancel.abort();
  await assert.rejects(call("hold", {}, { signal: cancel.signal, onprogress }));
  assert.deepEqual(seen, [[1, '"held"']]);
  assert.equal((await call("released", {})).content[0].text, "true");
});

test("cancelling a call reaches the worker", async () => {
  const cancel = new AbortController();
  const waiting = assert.rejects(call("wait", {}, { signal: cancel.signal }));
  await call("waiting", {});
  cancel.abort();
  await waiting;
  assert.equal((await call("released", {})).content[0].text, "true");
});

test("a subscription's result is bounded", async () => {
  assert.deepEqual((await call("count", { to: 3 })).structuredContent, { items: [1, 2, 3], complete: true });
  const { items, complete, stopped } = (await call("count", { to: 1e12 })).structuredContent;
  assert.deepEqual([items.length, complete, stopped], [1000, false, "aborted after 1000 items"]);
});

test("the list follows workers as they come and go", async () => {
  for (const present of [true, false]) {
    const changed = new Promise((resolve) => {
      client.setNotificationHandler(ToolListChangedNotificationSchema, async () => {
        if ((await titles(client)).includes("/visitor/demo/add") === present) resolve();
      });
    });
    await client.callTool({ name: "control__visitor__set", arguments: { present } });
    await changed;
  }
});

test("a client that falls back on OAuth shows what is wrong with its token", async () => {
  const authProvider = {
    redirectUrl: "http://127.0.0.1/unused",
    clientMetadata: { redirect_uris: [] },
    tokens: () => ({ access_token: "alk_wrong", token_type: "Bearer" }),
    clientInformation() {},
    saveClientInformation() {},
  };
  const url = new URL(`http://${new URL(process.env.ALKNET_URL).host}/mcp`);
  const connecting = new Client({ name: "interop", version: "1" }).connect(
    new StreamableHTTPClientTransport(url, { authProvider }),
  );
  await assert.rejects(connecting, /the token was missing, wrong or revoked/);
});

test("globs narrow the tools", async (t) => {
  const narrow = await connect("/go/demo/a*", "/*/demo/count");
  t.after(() => narrow.close());
  assert.deepEqual(await titles(narrow), ["/go/demo/add", "/go/demo/count"]);
  await assert.rejects(narrow.callTool({ name: "go__demo__echo" }), /unknown tool/);
});
