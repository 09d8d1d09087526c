import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { after, before, describe, test } from "node:test";
import { launch, needsChromium } from "./support/browser.js";
import { collect, eventually, Head, settled } from "./support/head.js";
import { echoThrough, lab } from "./support/lab.js";

describe("the client in Chromium, on a page of another origin", needsChromium, () => {
  let site;
  let head;
  let browser;
  let context;
  let nodeSide;
  let remote;

  const scripts = () => ({
    "/lab.js": readFileSync(new URL("support/lab.js", import.meta.url)),
    "/page.js": `
      import * as alknet from "http://${head.address}/client/alknet.js";
      import { echoThrough, lab, streamLab } from "./lab.js";
      Object.assign(window, alknet, lab(), { echoThrough, streamLab });`,
    "/worker.js": `
      import { connect } from "http://${head.address}/client/alknet.js";
      import { lab } from "./lab.js";
      const peer = await connect(self);
      await peer.serve("in-worker", { ...lab().operations, "/lab/relay": (input, { call }) => call("/remote/lab/echo", input) });
      postMessage("serving");
      postMessage((await peer.done).code);`,
  });

  before(async () => {
    site = http.createServer((request, response) => {
      const script = scripts()[request.url];
      response.setHeader("Content-Type", script ? "text/javascript" : "text/html");
      response.end(script ?? '<!doctype html><script type="module" src="/page.js"></script>');
    });
    await once(site.listen(0, "127.0.0.1"), "listening");
    site.origin = `http://127.0.0.1:${site.address().port}`;
    [head, browser] = await Promise.all([Head.start(`origins = ["${site.origin}"]`), launch()]);
    context = await browser.newContext();
    nodeSide = await head.connect();
    remote = lab();
    await nodeSide.serve("remote", remote.operations);
  });
  after(async () => {
    await browser?.close();
    await head?.close();
    site.close();
  });

  /** Opens a page whose global `peer` is connected. Any uncaught error in it fails the test. */
  async function open(t, scheme, options = {}) {
    const page = await context.newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    t.after(async () => {
      await page.close();
      assert.deepEqual(errors, []);
    });
    await page.goto(site.origin);
    await page.evaluate(
      async ([url, options]) => {
        window.peer = await connect(url, options);
      },
      [`${scheme}://${head.address}`, { token: head.admin.token, ...options }],
    );
    return page;
  }

  for (const [scheme, transport] of [
    ["ws", "websocket"],
    ["wt", "webtransport"],
  ]) {
    test(`a page streams bytes both ways over ${transport}, as a caller and as a worker`, async (t) => {
      const page = await open(t, scheme);
      const size = 3 << 20;
      const path = `/streams-${scheme}/lab/pipe`;
      const fromPage = await page.evaluate(
        async ([path, size]) => {
          await peer.serve(path.split("/")[1], streamLab().operations);
          return [peer.transport, await echoThrough(await peer.open(path, {}, { bytes: true }), size)];
        },
        [path, size],
      );
      assert.deepEqual(fromPage, [transport, { echoed: size, others: [] }]);
      assert.equal((await echoThrough(await nodeSide.open(path, {}, { bytes: true }), 100_000)).echoed, 100_000);
    });
  }

  for (const [scheme, transport] of [
    ["ws", "websocket"],
    ["wt", "webtransport"],
  ]) {
    test(`${transport}: calls, subscribes and aborts`, async (t) => {
      const page = await open(t, scheme);
      assert.equal(await page.evaluate(() => peer.transport), transport);
      assert.equal(await page.evaluate(async () => (await peer.call("/remote/lab/echo", "é".repeat(2e6))).length), 2e6);
      const inOrder = await page.evaluate(async () => {
        let next = 0;
        for await (const { n } of peer.subscribe("/remote/lab/count", { to: 4000, padding: 1000 }))
          if (n === next) next++;
        return next;
      });
      assert.equal(inOrder, 4000);

      const { started, aborted } = remote.seen;
      const outcome = page.evaluate(() => {
        window.controller = new AbortController();
        return peer.call("/remote/lab/hang", {}, { signal: controller.signal }).catch(({ code }) => code);
      });
      await eventually("the handler runs", () => remote.seen.started > started);
      await page.evaluate(() => controller.abort());
      assert.equal(await outcome, "ABORTED");
      await eventually("the handler is aborted", () => remote.seen.aborted > aborted);
    });

    test(`${transport}: serves, with flow control, and leaves when it closes`, async (t) => {
      const page = await open(t, scheme);
      await page.evaluate((name) => peer.serve(name, operations), scheme);
      assert.equal(JSON.parse(await head.cli("call", `/${scheme}/lab/context`)).caller, "admin");

      const items = nodeSide.subscribe(`/${scheme}/lab/count`, { padding: 10_000 });
      await items.next();
      assert.ok((await settled(() => page.evaluate(() => seen.produced))) < 600);
      for await (const { n } of items) if (n === 700) break;
      await page.waitForFunction(() => seen.cleanedUp === 1);

      const left = await nodeSide.events("node.left", scheme);
      await page.evaluate(() => peer.close());
      assert.equal((await left.next()).value.payload.node, scheme);
    });

    test(`${transport}: hears why it was refused or replaced`, async (t) => {
      await assert.rejects(open(t, scheme, { token: "alk_wrong" }), /API key|credential|token/);
      const page = await open(t, scheme);
      await page.evaluate((name) => peer.serve(name, operations), `twin-${scheme}`);
      await (await head.connect()).serve(`twin-${scheme}`, lab().operations);
      assert.equal(await page.evaluate(async () => (await peer.done).code), "REPLACED");
    });
  }

  test("an http URL prefers WebTransport, and falls back to WebSocket where UDP is dropped", async (t) => {
    const firewall = net.createServer((socket) => {
      pipeline(socket, net.connect(head.port, "127.0.0.1"), socket, () => {});
    });
    await once(firewall.listen(0, "127.0.0.1"), "listening");
    const { port } = firewall.address();
    const hole = dgram.createSocket("udp4").bind(port, "127.0.0.1");
    const dropped = once(hole, "message");
    t.after(() => [firewall.close(), hole.close()]);

    const page = await open(t, "http");
    const transportTo = (address, options) =>
      page.evaluate(
        async ([url, options]) => (await connect(url, options)).transport,
        [`http://${head.admin.token}@${address}`, options],
      );
    assert.equal(await page.evaluate(() => peer.transport), "webtransport");
    assert.equal(await transportTo(`127.0.0.1:${port}`), "websocket");
    await dropped;
    const certificateHashes = [Buffer.alloc(32).toString("base64")];
    assert.equal(await transportTo(head.address, { certificateHashes }), "websocket");
  });

  test("a key that cannot leave the browser logs in", async (t) => {
    const page = await open(t, "ws");
    const keyFile = join(head.folder(), "key.pub");
    const publicKey = await page.evaluate(async () => {
      window.keyPair = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
      return sshPublicKey(keyPair.publicKey);
    });
    writeFileSync(keyFile, publicKey);
    await head.invite("signer", "--key", keyFile);
    const whoAmI = async (url) => (await (await connect(url, { keyPair })).whoAmI()).id;
    assert.equal(await page.evaluate(whoAmI, `wt://${head.address}`), "signer");
  });

  test("a Web Worker calls and serves by way of its page, until the page stops sharing", async (t) => {
    const page = await open(t, "ws");
    await page.evaluate(() => {
      const worker = new Worker("/worker.js", { type: "module" });
      window.said = [];
      worker.onmessage = ({ data }) => said.push(data);
      window.stopSharing = peer.share(worker);
    });
    await page.waitForFunction(() => said.includes("serving"));
    assert.equal(await nodeSide.call("/in-worker/lab/relay", "there and back"), "there and back");
    assert.equal((await collect(nodeSide.subscribe("/in-worker/lab/count", { to: 3000, padding: 1000 }))).length, 3000);
    await assert.rejects(
      page.evaluate(() => peer.share(window)),
      /window/,
    );

    const left = await nodeSide.events("node.left", "in-worker");
    await page.evaluate(() => stopSharing());
    await left.next();
    await page.waitForFunction(() => said.includes("UNAUTHENTICATED"));
  });

  test("pages on both transports, and a Web Worker, come back after the head restarts", async (t) => {
    for (const scheme of ["ws", "wt"]) {
      const page = await open(t, scheme, { limits: { pingIntervalMs: 200 } });
      await page.evaluate((name) => peer.serve(name, operations), `back-${scheme}`);
      if (scheme === "wt") await page.evaluate(() => void peer.share(new Worker("/worker.js", { type: "module" })));
    }
    const answers = (node) =>
      eventually(`${node} answers`, () => nodeSide.call(`/${node}/lab/echo`, true).catch(() => false));
    await answers("in-worker");
    await head.stop("SIGTERM");
    await head.serve();
    for (const node of ["back-ws", "back-wt", "in-worker"]) await answers(node);
  });
});
