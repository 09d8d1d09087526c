import assert from "node:assert/strict";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { Head, run } from "./support/head.js";

const source = fileURLToPath(new URL("..", import.meta.url));

const manual = readFileSync(join(source, "../docs/javascript.md"), "utf8");
const program = `import "alknet/alkdev";\n${/## A first program.*?```js\n(.*?)```/s.exec(manual)[1]}`;

const typedProgram = `
import { CallError, connect, type Operations, type Peer } from "alknet";
import { createEventTarget } from "alknet/alkdev";

const peer: Peer = await connect(["wss://a", "wss://b"], { token: async () => "t" });
const operations: Operations = { "/a/b": { handler: (input, context) => context.call<number>("/c/d", input) } };
await peer.serve("n", operations, { shared: true });
for await (const item of peer.subscribe<string>("/a/b", {}, { timeoutMs: 5 })) item.toUpperCase();
peer.share(new Worker("w.js"));
export const target: EventTarget = createEventTarget(peer);
export const retryable: boolean = new CallError("A", "b").retryable;
// @ts-expect-error
await peer.call("/a/b", {}, { timeoutMs: "5" });
// @ts-expect-error
await peer.serve("n", { "/a/b": { handler() {}, type: "stream" } });
`;

// The registry's types are written out as that package declares them: a handler's context has no signal.
const nodeProgram = `
import { connect, signToken, sshPublicKey } from "alknet";
import { createEventTarget, type ServedContext, serveRegistry } from "alknet/alkdev";
import type { webcrypto } from "node:crypto";
import { MessageChannel } from "node:worker_threads";

type OperationContext = { requestId?: string; identity?: { id: string } };
declare const registry: {
  register(operation: { handler?: (input: unknown, context: OperationContext) => unknown }): void;
  list(): { name: string }[];
  execute<In, Out>(id: string, input: In, context: OperationContext): Promise<{ data: Out }>;
};
registry.register({ handler: (_, context: OperationContext & ServedContext) => context.signal?.throwIfAborted() });

declare const keyPair: webcrypto.CryptoKeyPair;
const peer = await connect("wss://a", { keyPair, signal: AbortSignal.timeout(5) });
await peer.serve("n", { "/a/b": (_, { signal }) => fetch("/", { signal }) });
await serveRegistry(peer, "n", registry);
peer.addEventListener("statechange", () => createEventTarget(peer));
peer.share(new MessageChannel().port1);
export const texts: string[] = [await signToken(keyPair), await sshPublicKey(keyPair.publicKey)];
// @ts-expect-error
await sshPublicKey("a key");
`;

test("the package exports no more than the manual names", async () => {
  assert.deepEqual(Object.keys(await import("alknet")), ["CallError", "connect", "signToken", "sshPublicKey"]);
  assert.deepEqual(Object.keys(await import("alknet/alkdev")), ["createEventTarget", "serveRegistry"]);
});

test("the packed package installs in an empty folder, runs the manual's program, and has types", async (t) => {
  const head = await Head.start();
  t.after(() => head.close());
  const cwd = head.folder();
  const packed = await run("npm", ["pack", "--silent", "--pack-destination", cwd], { cwd: source });
  writeFileSync(join(cwd, "package.json"), '{"type":"module"}');
  await run("npm", ["install", "--offline", "--no-audit", `./${packed.stdout.trim()}`], { cwd });
  assert.match(readFileSync(join(cwd, "node_modules/alknet/LICENSE"), "utf8"), /^MIT License/);

  writeFileSync(join(cwd, "main.js"), program);
  const env = { ...process.env, ALKNET_URL: head.admin.url };
  const main = () => run(process.execPath, ["main.js"], { cwd, env, timeout: 60_000 });
  await assert.rejects(main(), { stderr: /npm install ws/ });
  symlinkSync(join(source, "node_modules/ws"), join(cwd, "node_modules/ws"));
  assert.equal((await main()).stdout, "42\n1\n2\n3\n");

  writeFileSync(join(cwd, "typed.ts"), typedProgram);
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022"];
  await run(join(source, "node_modules/.bin/tsc"), [...flags, "typed.ts"], { cwd });

  writeFileSync(join(cwd, "node.ts"), nodeProgram);
  symlinkSync(join(source, "node_modules/@types"), join(cwd, "node_modules/@types"));
  await run(join(source, "node_modules/.bin/tsc"), [...flags, "--lib", "es2022", "--types", "node", "node.ts"], {
    cwd,
  });
});
