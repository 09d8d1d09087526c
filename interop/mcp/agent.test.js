// Run by TestAnAgentWorksWithTheCompactToolsAlone, against a stock worker with an empty root.
// The client keeps its default timeout of 60 s.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { connect } from "./connect.js";

const client = await connect("--compact");
after(() => client.close());

async function use(name, input, options) {
  const { content, isError } = await client.callTool({ name, arguments: input }, undefined, options);
  assert.ok(!isError, content[0].text);
  return content[0].text;
}
const jobOf = (text) => /id="([^"]+)"/.exec(text)?.[1];

describe("an agent", { concurrency: true }, () => {
  test("fixes a bug", async () => {
    await use("write", {
      path: "app/mean.mjs",
      content: "export function mean(all) {\n  return all.reduce((a, b) => a + b) / 2;\n}\n",
    });
    await use("write", {
      path: "app/check.mjs",
      content: 'import { mean } from "./mean.mjs";\nif (mean([1, 2, 3]) !== 2) throw Error("bad mean");\n',
    });
    assert.match(await use("list", { path: "app" }), /app\/check.mjs/);
    assert.match(await use("run", { command: "node check.mjs", cwd: "app" }), /bad mean.*\[exit code 1\]$/s);
    assert.match(await use("search", { query: "function mean" }), /^app\/mean.mjs:1:/);
    assert.match(await use("read", { path: "app/mean.mjs" }), /^2\t.*\/ 2;$/m);
    assert.match(
      await use("edit", { path: "app/mean.mjs", oldText: "/ 2", newText: "/ all.length" }),
      /^2\t.*all.length;\n3\t}$/m,
    );
    assert.equal(await use("run", { command: "node check.mjs", cwd: "app" }), "[exit code 0]");
  });

  test("runs a two-minute build", async () => {
    const progress = [];
    const command = 'for i in $(seq 24); do echo "step $i"; sleep 5; done';
    let text = await use("run", { command }, { onprogress: ({ message }) => progress.push(message) });
    let all = text;
    while (jobOf(text)) {
      text = await use("job", { id: jobOf(text) });
      all += `\n${text}`;
    }
    assert.deepEqual(
      all.match(/step \d+/g),
      Array.from({ length: 24 }, (_, i) => `step ${i + 1}`),
    );
    assert.match(text, /\[exit code 0\]$/);
    assert.ok(progress.includes("step 2"), String(progress));
  });

  test("checks a dev server", async () => {
    const content = `const server = require("http").createServer((request, response) => { console.log("GET", request.url); response.end("hello"); });
      server.listen(0, "127.0.0.1", () => console.log("port", server.address().port));`;
    await use("write", { path: "server.cjs", content });
    const started = await use("run", { command: "node server.cjs", background: true });
    const fetch = { command: `curl -s --noproxy '*' http://127.0.0.1:${/port (\d+)/.exec(started)?.[1]}/page` };
    assert.equal(await use("run", fetch), "hello\n[exit code 0]");
    assert.match(await use("job", { id: jobOf(started), wait: 1 }), /^GET \/page\n\[Still running/);
    assert.equal(await use("job", { id: jobOf(started), stop: true }), "[stopped]");
    assert.equal(await use("run", fetch), "[exit code 7]");
  });

  test("drives a REPL", async () => {
    const id = jobOf(await use("run", { command: "python3 -q", terminal: true }));
    assert.match(await use("job", { id, input: "6 * 7\n" }), /^42$/m);
    assert.match(await use("job", { id, eof: true, wait: 30 }), /\[exit code 0\]$/);
  });

  test("gets both ends of a flood", async () => {
    const text = await use("run", { command: "seq 1 1000000" });
    assert.match(text, /^1\n2\n.*offset=\d+.*\n1000000\n\[exit code 0\]$/s);
    assert.ok(text.length < 30_000);
  });

  test("is kept waiting by progress, with the full list too", async (t) => {
    const full = await connect();
    t.after(() => full.close());
    const call = { name: "dev1__bash__exec", arguments: { command: "sleep 75; echo built", cwd: null } };
    const result = await full.callTool(call, undefined, { onprogress() {}, resetTimeoutOnProgress: true });
    assert.equal(result.structuredContent.stdout, "built\n");
  });
});
