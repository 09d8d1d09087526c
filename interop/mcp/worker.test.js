// Run by TestFilesystemServer in ../mcp_test.go. The node "dev1" is alknet-worker,
// and its service "files" is the published filesystem server.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { connect } from "./connect.js";

const client = await connect();
after(() => client.close());
// From now on the SDK holds each result against its tool's output schema.
const { tools } = await client.listTools();

async function call(path, input) {
  const result = await client.callTool({ name: tools.find((tool) => tool.title === path).name, arguments: input });
  assert.ok(!result.isError, JSON.stringify(result));
  return result;
}

test("the worker's results fit their schemas", async () => {
  const output = async (op, input) => (await call(`/dev1/${op}`, input)).structuredContent;
  await output("fs/writeFile", { path: "a/b.txt", content: "one\n" });
  assert.equal((await output("fs/edit", { path: "a/b.txt", oldText: "one", newText: "two" })).replacements, 1);
  assert.equal((await output("fs/readFile", { path: "a/b.txt" })).content, "two\n");
  assert.equal((await output("fs/stat", { path: "a/b.txt" })).size, 4);
  assert.equal((await output("fs/list", { path: "a" })).entries.length, 1);
  assert.deepEqual((await output("search/query", { query: "absent" })).matches, []);
  assert.equal((await output("bash/exec", { command: "exit 3" })).exitCode, 3);
  assert.equal((await output("bash/spawn", { command: "echo hi" })).complete, true);
});

test("a wrapped tool's image is still an image", async () => {
  const png = "iVBORw0KGgo=";
  await call("/dev1/fs/writeFile", { path: "dot.png", content: png, encoding: "base64" });
  const { content } = await call("/dev1/files/read_media_file", { path: "dot.png" });
  assert.deepEqual(content, [{ type: "image", data: png, mimeType: "image/png" }]);
});
