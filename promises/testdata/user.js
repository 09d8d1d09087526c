// A program written for the first release. It must keep compiling against today's
// declarations, and keep running with each client and head. It needs a worker called dev.

import { CallError, connect, signToken, sshPublicKey } from "alknet";

/** @type {(what: string, got: unknown, want: unknown) => void} */
const expect = (what, got, want) => {
  if (JSON.stringify(got) !== JSON.stringify(want)) throw new Error(`${what}: got ${JSON.stringify(got)}`);
};

/** @param {Promise<unknown>} call */
const failureOf = (call) =>
  call.then(
    () => "no failure",
    (error) => (error instanceof CallError ? [error.code, error.retryable] : String(error)),
  );

/** @type {string} */
const url = Reflect.get(globalThis, "process").env.ALKNET_URL;
const peer = await connect([url], { retry: false, limits: { window: 4096 } });
expect("state", [peer.state, peer.transport], ["connected", "websocket"]);

const handlers = new EventTarget();
/** @param {string} type */
const once = (type) => new Promise((resolve) => handlers.addEventListener(type, resolve));

/** @type {import("alknet").Operations} */
const operations = {
  "/math/add": {
    type: "query",
    inputSchema: { type: "object", properties: { a: { type: "number" } }, required: ["a", "b"] },
    accessControl: { requiredScopes: ["math"] },
    timeoutMs: 60_000,
    handler: ({ a, b }) => a + b,
  },
  async *"/math/count"({ to }) {
    for (let n = 1; n <= to; n++) yield n;
  },
  "/test/context": (_input, { caller, traceparent }) => [caller.id, traceparent],
  "/test/nested": (input, context) => context.call("/dev/fs/readFile", input),
  "/test/fail": () => {
    throw new CallError("OWN_CODE", "as asked", { retryable: true, details: { n: 1 } });
  },
  "/test/wait": (_input, { signal }) => {
    signal.addEventListener("abort", () => handlers.dispatchEvent(new Event("aborted")));
    handlers.dispatchEvent(new Event("started"));
    return once("aborted");
  },
};
const joins = await peer.events("node.joined", "js");
const registration = await peer.serve("js", operations, { shared: true });
expect("registration", [registration.node, registration.operations, registration.warnings], ["js", 6, []]);
expect("the head's event", (await joins.next()).value.payload.node, "js");

expect("whoAmI", (await peer.whoAmI()).id, "admin");
expect("nodes", (await peer.nodes()).map((node) => node.name).sort(), ["dev", "js"]);
expect("operations", (await peer.operations()).filter((spec) => spec.name.startsWith("/js/math/")).length, 2);
expect("schema", (await peer.schema("/js/math/add")).access_control?.required_scopes, ["math"]);

expect("call", await peer.call("/js/math/add", { a: 40, b: 2 }), 42);
expect("nested call", (await peer.call("/js/test/nested", { path: "name" })).content, "dev");
const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
expect("context", await peer.call("/js/test/context", {}, { traceparent }), ["admin", traceparent]);

// This is many times the window, so it ends only if credit is returned.
let count = 0;
for await (const n of peer.subscribe("/js/math/count", { to: 1000 })) expect("item", n, ++count);
expect("items", count, 1000);

expect("bad input", await failureOf(peer.call("/js/math/add", { a: "x", b: 2 })), ["INVALID_INPUT", false]);
expect("own code", await failureOf(peer.call("/js/test/fail")), ["OWN_CODE", true]);
expect("absent node", await failureOf(peer.call("/absent/a/b")), ["UNAVAILABLE", true]);

const aborting = new AbortController();
const [started, aborted] = [once("started"), once("aborted")];
const waiting = failureOf(peer.call("/js/test/wait", {}, { signal: aborting.signal }));
await started;
aborting.abort();
await aborted;
expect("abort", await waiting, ["ABORTED", false]);
expect("timeout", await failureOf(peer.call("/js/test/wait", {}, { timeoutMs: 20 })), ["TIMEOUT", false]);

const builds = await peer.events("build.*");
await peer.emit("build.done", "main", { ok: true });
const { type, topic, payload, from } = (await builds.next()).value;
expect("event", [type, topic, payload, from], ["build.done", "main", { ok: true }, "admin"]);

const keyPair = /** @type {CryptoKeyPair} */ (await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]));
console.log(JSON.stringify({ key: await sshPublicKey(keyPair.publicKey), token: await signToken(keyPair) }));
