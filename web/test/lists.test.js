import assert from "node:assert/strict";
import { test } from "node:test";
import { listAll, selectNodes } from "../src/lists.js";

/** @param {string[]} names */
const entries = (names) => names.map((name) => ({ name }));

test("a list follows its pages to the end", async () => {
  const pages = { first: { nodes: entries(["a", "b"]), next: "b" }, b: { nodes: entries(["c"]) } };
  const listed = await listAll(async (/** @type {any} */ { after }) => pages[after ? "b" : "first"], "nodes", []);
  assert.deepEqual(listed, entries(["a", "b", "c"]));
});

test("globs hold against a head that ignores them", async () => {
  const operations = entries(["/a/fs/read", "/a/fs/v1.stat", "/a-b/fs/read", "/c/bash/exec"]);
  for (const [glob, want] of Object.entries({
    "/*": [0, 1, 2, 3],
    "/a/*": [0, 1],
    "a*/fs/rea?": [0, 2],
    "/{c,a-b}/*": [2, 3],
    "/[!a]/*/*": [3],
    "/[a-b]/fs/v1.*": [1],
    "/a/fs/re.d": [],
  })) {
    const listed = await listAll(async () => ({ operations }), "operations", [glob]);
    assert.deepEqual(
      listed,
      want.map((index) => operations[index]),
      glob,
    );
  }
});

test("nodes are selected by their claims, and an older head cannot pass for one with none offline", async () => {
  const nodes = [{ name: "a", claims: { role: "web" } }, { name: "b", claims: { role: "db" } }, { name: "c" }];
  const older = async () => ({ nodes });
  assert.deepEqual(await selectNodes(older, { claims: { role: "db" } }), [nodes[1]]);
  await assert.rejects(selectNodes(older, { offline: true }), /needs a newer head/);
  const newer = async (/** @type {any} */ { offline }) => ({ nodes, with_offline: offline });
  assert.deepEqual(await selectNodes(newer, { offline: true, names: ["c"] }), [nodes[2]]);
});
