import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import { after, before, describe, test } from "node:test";
import { gunzipSync } from "node:zlib";
import { encodeBinaryFrame, FrameReader } from "../src/frames.js";
import { collect, eventually, Head, settled } from "./support/head.js";
import { echoThrough, streamLab } from "./support/lab.js";

test("a binary frame is found at every chunk size, and one that is too large costs only its call", () => {
  const frames = [[0, 255, 34], new Array(400).fill(1), []].map((bytes, n) =>
    encodeBinaryFrame("call.responded", `js-${n}`, Uint8Array.from(bytes), 1000),
  );
  const stream = Buffer.concat(frames);
  for (let size = 1; size <= stream.length; size++) {
    const reader = new FrameReader(350);
    const found = [];
    for (let at = 0; at < stream.length; at += size) found.push(...reader.read(stream.subarray(at, at + size)));
    assert.deepEqual(
      found.map(([{ id, raw, failure }]) => `${id} ${failure?.code ?? raw}`),
      ["js-0 0,255,34", "js-1 TOO_LARGE", "js-2 "],
    );
  }
});

describe("calls with streamed input", () => {
  let head;
  let peer;
  const { ends, operations } = streamLab();

  before(async () => {
    head = await Head.start();
    peer = await head.connect();
    await (await head.connect()).serve("js", operations);
  });
  after(() => head?.close());

  async function send(path, items, options) {
    const { writable, readable } = await peer.open(path, {}, options);
    ReadableStream.from(items)
      .pipeTo(writable)
      .catch(() => {}); // the answers fail too
    return collect(readable);
  }

  test("a publication has one answer, and the head checks each item", async () => {
    assert.deepEqual(await send("/js/lab/sum", new Array(5000).fill(2)), [10_000]);
    assert.deepEqual(await send("/js/lab/sum", []), [0]);
    await assert.rejects(send("/js/lab/sum", [1, "two", 3]), { code: "INVALID_INPUT" });
    await assert.rejects(send("/js/lab/missing", [1]), { code: "NOT_FOUND" });
    await assert.rejects(peer.call("/js/lab/sum"), { code: "INVALID_INPUT" });
    await eventually("the handler has heard", () => ends.length === 3);
    assert.deepEqual(ends.splice(0), ["complete", "complete", "ABORTED"]);
  });

  test("bytes and base64 are one item, which comes in the form that was asked for", async () => {
    const items = [Uint8Array.of(9, 0, 255, 9).subarray(1, 3), "AP8=", Uint8Array.of(0, 255).buffer, { n: 1 }, null];
    const bytes = Uint8Array.of(0, 255);
    assert.deepEqual(await send("/js/lab/pipe", items, { bytes: true }), [bytes, bytes, bytes, { n: 1 }, null]);
    assert.deepEqual(await send("/js/lab/pipe", items), ["AP8=", "AP8=", "AP8=", { n: 1 }, null]);
    await assert.rejects(send("/js/lab/pipe", ["not base64!"]), { code: "INVALID_INPUT", message: /base64/ });
  });

  test("input that is cut off never looks complete", async () => {
    const cycle = {};
    cycle.self = cycle;
    for (const cut of [
      ({ writer }) => writer.abort(),
      ({ writer }) => assert.rejects(writer.write(cycle), { code: "INVALID_INPUT" }),
      ({ readable }) => readable.cancel(),
      ({ controller }) => controller.abort(),
      ({ own }) => own.close(),
    ]) {
      const [own, controller] = [await head.connect(), new AbortController()];
      const { writable, readable } = await own.open("/js/lab/sum", {}, { signal: controller.signal });
      const writer = writable.getWriter();
      await writer.write(1);
      await own.whoAmI();
      await cut({ writer, readable, controller, own });
      await assert.rejects(writer.close());
      assert.equal(await eventually("the handler has heard", () => ends.pop()), "ABORTED");
    }
  });

  test("a handler that does not read stops its writer, who can still abort", async () => {
    const { writable, readable } = await peer.open("/js/lab/deaf");
    const writer = writable.getWriter();
    let written = 0;
    const writing = assert.rejects(async () => {
      for (; ; written++) await writer.write(new Uint8Array(65_536));
    });
    assert.ok((await settled(() => written)) < 64);
    await writer.abort(new Error("enough")).catch(() => {});
    await writing;
    await assert.rejects(collect(readable), { code: "ABORTED" });
  });

  test("a handler may answer early", async () => {
    const { writable, readable } = await peer.open("/js/lab/first");
    const writer = writable.getWriter();
    await writer.write("only");
    assert.deepEqual(await collect(readable), ["only"]);
    await assert.rejects(writer.write("late"), { message: /has ended/ });
  });

  test("a Go worker's port is reached, with far more than a window each way", async (t) => {
    const server = net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.after(() => server.close());
    const { port } = server.address();
    await head.worker("dev1", head.folder());
    const stream = await peer.open("/dev1/net/connect", { port }, { bytes: true });
    const size = 12 << 20;
    assert.deepEqual(await echoThrough(stream, size), { echoed: size, others: [{ address: `127.0.0.1:${port}` }] });
  });

  test("the manual's example works", async () => {
    const manual = readFileSync(new URL("../../docs/javascript.md", import.meta.url), "utf8");
    const [, example] = /## Streaming input.*?```js\n(.*?)```/s.exec(manual);
    const run = new (async () => {}).constructor("worker", "peer", "file", `${example} return packed;`);
    const packed = await run(await head.connect(), peer, new Blob(["some text"]));
    assert.equal(gunzipSync(await packed.arrayBuffer()).toString(), "some text");
  });
});
