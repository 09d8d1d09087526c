import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { WebSocket } from "ws";
import { connect, sshPublicKey } from "../src/alknet.js";
import { eventually, freePort, Head } from "./support/head.js";
import { lab } from "./support/lab.js";

async function startHead(t) {
  const head = await Head.start();
  t.after(() => head.close());
  return head;
}

describe("logging in", () => {
  test("an invitation works as it is printed, and a wrong pin sends no credential", async (t) => {
    const head = await startHead(t);
    const peer = await head.connect({ token: undefined }, head.admin.url);
    assert.equal((await peer.whoAmI()).id, "admin");

    const send = t.mock.method(WebSocket.prototype, "send");
    await assert.rejects(connect(head.admin.url.replace(/pin=.*/, `pin=${"A".repeat(43)}`)), {
      code: "UNTRUSTED_HEAD",
    });
    await assert.rejects(connect(head.admin.url.replace(/\?.*/, "")), { code: "UNAVAILABLE" });
    assert.equal(send.mock.callCount(), 0);
  });

  test("a runtime that hides the certificate is sent no credential", async (t) => {
    const head = await startHead(t);
    const { emit } = WebSocket.prototype;
    t.mock.method(WebSocket.prototype, "emit", function (event, ...rest) {
      return event !== "upgrade" && emit.call(this, event, ...rest);
    });
    const send = t.mock.method(WebSocket.prototype, "send");
    await assert.rejects(head.connect({}, head.admin.url), { code: "UNTRUSTED_HEAD" });
    assert.equal(send.mock.callCount(), 0);
  });

  test("a WebCrypto key signs its own tokens", async (t) => {
    const head = await startHead(t);
    const keyPair = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
    await assert.rejects(connect(head.url, { keyPair }), { code: "UNAUTHENTICATED" });
    const keyFile = join(head.folder(), "key.pub");
    writeFileSync(keyFile, await sshPublicKey(keyPair.publicKey));
    await head.invite("signer", "--key", keyFile);
    assert.equal((await (await head.connect({ token: undefined, keyPair })).whoAmI()).id, "signer");
  });

  test("a signed token names what was verified of its head, so that no other can replay it", async (t) => {
    const [head, other] = await Promise.all([startHead(t), startHead(t)]);
    const keyPair = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
    const keyFile = join(head.folder(), "key.pub");
    writeFileSync(keyFile, await sshPublicKey(keyPair.publicKey));
    await Promise.all([head, other].map((each) => each.invite("signer", "--key", keyFile)));
    const pinOf = (each) => new URL(each.admin.url).searchParams.get("pin");
    const send = t.mock.method(WebSocket.prototype, "send");
    const replay = async (url) => {
      send.mock.resetCalls();
      await (await connect(url, { keyPair, WebSocket })).close();
      const token = JSON.parse(Buffer.from(send.mock.calls[0].arguments[0]).subarray(4)).payload;
      return (await connect(other.url, { token })).close();
    };
    await assert.rejects(replay(`wss://${head.address}?pin=${pinOf(head)}`), { message: /another pin/ });
    await assert.rejects(replay(`ws://${head.address}?pin=${pinOf(other)}`), { message: /signed for the head at/ });
    await replay(`ws://${head.address}?replayable=allow`);
  });

  test("connect fails fast and says why", async (t) => {
    const head = await startHead(t);
    await assert.rejects(connect(head.url, { token: "alk_wrong", retry: true }), { code: "UNAUTHENTICATED" });
    await assert.rejects(connect(head.url), { code: "UNAUTHENTICATED", message: /token/ });
    await assert.rejects(connect(head.url, { tokn: "a" }), { code: "INVALID_INPUT", message: /tokn/ });
    await assert.rejects(connect(`ws://alk_secret@127.0.0.1:${await freePort()}`), ({ code, message }) => {
      return code === "UNAVAILABLE" && message.includes("ECONNREFUSED") && !message.includes("alk_secret");
    });
  });

  test("the application's own WebSocket class is used", async (t) => {
    const head = await startHead(t);
    const urls = [];
    class Recorded extends WebSocket {
      constructor(url) {
        super(url);
        urls.push(url);
      }
    }
    await head.connect({ WebSocket: Recorded });
    assert.deepEqual(urls, [`${head.url}/alknet`]);
  });
});

describe("staying connected", () => {
  test("a restart ends calls once, and the node comes back with a fresh token", async (t) => {
    const head = await startHead(t);
    const token = t.mock.fn(async () => head.admin.token);
    const peer = await head.connect({ token });
    const { seen, operations } = lab();
    await peer.serve("js", operations);
    const hung = assert.rejects(peer.call("/js/lab/hang"), { code: "UNAVAILABLE", retryable: false });
    await eventually("the handler runs", () => seen.started);

    await head.stop();
    await hung;
    assert.deepEqual([peer.state, seen.aborted], ["connecting", 1]);
    await assert.rejects(peer.call("/js/lab/echo"), { code: "UNAVAILABLE", retryable: true });
    await head.serve();
    await peer.ready();
    assert.equal(await peer.call("/js/lab/echo", 1), 1);
    assert.equal(seen.started, 1);
    assert.ok(token.mock.callCount() > 1);

    await head.stop("SIGTERM");
    await head.serve();
    await peer.ready();
    assert.equal(await peer.call("/js/lab/echo", 2), 2);
  });

  test("a call made at the moment of the loss fails, and ready waits", async (t) => {
    const head = await startHead(t);
    const peer = await head.connect();
    const events = await peer.events();
    const atTheLoss = events.next().catch(() => ({
      call: assert.rejects(peer.whoAmI(), { code: "UNAVAILABLE", retryable: true }),
      ready: peer.ready().then(() => peer.whoAmI()),
    }));
    await head.stop();
    const { call, ready } = await atTheLoss;
    await call;
    await head.serve();
    assert.equal((await ready).id, "admin");
  });

  test("with retry, connect waits for a head, until its signal fires", async (t) => {
    const head = await startHead(t);
    await head.stop();
    await assert.rejects(head.connect({ retry: true, signal: AbortSignal.timeout(300) }), { code: "TIMEOUT" });
    const connecting = head.connect({ retry: true });
    await head.serve();
    assert.equal((await connecting).state, "connected");
  });

  test("with retry, connect waits out another key and a wrong clock", async (t) => {
    const [head, portal] = [await startHead(t), await startHead(t)];
    const patiently = () => ({ retry: true, signal: AbortSignal.timeout(1000) });
    const intercepted = head.admin.url.replace(head.address, portal.address);
    await assert.rejects(connect(intercepted, patiently()), { code: "TIMEOUT" });

    const keyPair = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
    const keyFile = join(head.folder(), "key.pub");
    writeFileSync(keyFile, await sshPublicKey(keyPair.publicKey));
    await head.invite("signer", "--key", keyFile);
    await head.connect({ token: undefined, keyPair });
    const now = Date.now;
    t.mock.method(Date, "now", () => now() - 3_600_000);
    await assert.rejects(connect(head.url, { keyPair }), { code: "UNAUTHENTICATED", retryable: true });
    await assert.rejects(connect(head.url, { keyPair, ...patiently() }), { code: "TIMEOUT" });
  });

  test("a frozen head is noticed, and the node moves to another", async (t) => {
    const heads = [await startHead(t), await startHead(t)];
    const urls = [`ws://alk_x@127.0.0.1:${await freePort()}`, ...heads.map(({ admin }) => admin.url)];
    const peer = await heads[0].connect(
      { token: undefined, limits: { pingIntervalMs: 200, silenceTimeoutMs: 2500 } },
      urls,
    );
    await peer.serve("js", lab().operations);
    heads[0].process.kill("SIGSTOP");
    await once(peer, "statechange");
    assert.match(peer.error.message, /silent/);
    await peer.ready();
    assert.equal(await (await heads[1].connect()).call("/js/lab/echo", 1), 1);
  });

  test("one head's refusal does not keep a peer from another", async (t) => {
    const [strange, own] = [await startHead(t), await startHead(t)];
    assert.equal((await own.connect({}, [strange.url, own.url])).state, "connected");
    await assert.rejects(connect([strange.url, own.url], { token: "alk_wrong", retry: true }), {
      code: "UNAUTHENTICATED",
    });
    await own.stop();
    await assert.rejects(own.connect({}, [strange.url, own.url]), { code: "UNAVAILABLE", retryable: true });
  });

  test("another key at the head's address does not stop a worker", async (t) => {
    const [head, impostor] = [await startHead(t), await startHead(t)];
    const peer = await head.connect({}, head.admin.url);
    await Promise.all([head.stop(), impostor.stop()]);
    impostor.address = head.address;
    await impostor.serve();
    await eventually("the peer meets the other key", () => peer.error?.message.includes("pin"));
    await impostor.stop();
    await head.serve();
    await peer.ready();
  });

  test("a replaced worker stops instead of fighting back", async (t) => {
    const head = await startHead(t);
    const [older, newer] = [await head.connect(), await head.connect()];
    await older.serve("js", { "/lab/which": () => "older" });
    await newer.serve("js", { "/lab/which": () => "newer" });
    assert.equal((await older.done).code, "REPLACED");
    await assert.rejects(older.ready(), { code: "REPLACED" });
    assert.equal(await newer.call("/js/lab/which"), "newer");
  });

  test("a revoked identity stops", async (t) => {
    const head = await startHead(t);
    const peer = await head.connect({ token: (await head.invite("brief", "--role", "reader")).token });
    await head.command("revoke", "brief");
    assert.equal((await peer.done).code, "UNAUTHENTICATED");
    assert.equal(peer.state, "closed");
  });
});
