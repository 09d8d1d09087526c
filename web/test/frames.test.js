import assert from "node:assert/strict";
import { test } from "node:test";
import { parseEndpoints } from "../src/endpoint.js";
import { encodeFrame, FrameReader } from "../src/frames.js";
import { gatherWrites } from "../src/gather.js";
import { backoffMs, nextTask } from "../src/wait.js";

const envelope = (payload) => ({ type: "t", id: "", payload });
const decode = (bytes) => [...new FrameReader(1000).read(bytes)].map(([{ payload }]) => payload);

test("frames are found at every chunk size", () => {
  const payloads = ["é😀", { a: [1, null] }, "x".repeat(300), null];
  const stream = Buffer.concat(payloads.map((payload) => encodeFrame(envelope(payload), 1000)));
  for (let size = 1; size <= stream.length; size++) {
    const reader = new FrameReader(1000);
    const found = [];
    for (let at = 0; at < stream.length; at += size) found.push(...reader.read(stream.subarray(at, at + size)));
    assert.deepEqual(
      found.map(([{ payload }]) => payload),
      payloads,
    );
    assert.equal(
      found.reduce((sum, [, bytes]) => sum + bytes + 4, 0),
      stream.length,
    );
  }
});

test("the frame limit counts bytes, and is exact", () => {
  const size = Buffer.byteLength(JSON.stringify(envelope("ééé")));
  assert.equal(encodeFrame(envelope("ééé"), size).length, size + 4);
  assert.throws(() => encodeFrame(envelope("ééé"), size - 1), { code: "TOO_LARGE" });
});

test("a bad frame is refused", () => {
  assert.throws(() => decode(new Uint8Array(400).fill(255)), /4294967295 bytes/);
  assert.throws(() => decode(Uint8Array.of(0, 0, 0, 0)), /SyntaxError/);
  assert.throws(() => decode(Buffer.from("\0\0\0\x04null")), /no type/);
});

test("a call's frame over the limit is skipped, at every chunk size", () => {
  const large = (size) => ({ type: "call.responded", id: `js-${size}`, payload: "x".repeat(size) });
  const stream = Buffer.concat([large(100), large(600), envelope(1)].map((each) => encodeFrame(each, 1000)));
  for (let size = 1; size <= stream.length; size++) {
    const reader = new FrameReader(100);
    const found = [];
    for (let at = 0; at < stream.length; at += size) found.push(...reader.read(stream.subarray(at, at + size)));
    assert.deepEqual(
      found.map(([{ id, failure, payload }]) => (failure ? `${id} ${failure.code}` : payload)),
      ["js-100 TOO_LARGE", "js-600 TOO_LARGE", 1],
    );
  }
});

test("half a character is replaced, and text that only looks like one is not", () => {
  assert.deepEqual(decode(encodeFrame(envelope(["a\ud83d", "\\ud83d", "\\\udc00", "😀"]), 1000)), [
    ["a\ufffd", "\\ud83d", "\\\ufffd", "😀"],
  ]);
});

test("a burst is gathered in order, and a close loses none of it", async () => {
  const writes = [];
  const link = gatherWrites({ write: (bytes) => writes.push([...bytes]), close: () => writes.push("closed") });
  for (const byte of [1, 2, 3]) link.write(Uint8Array.of(byte));
  assert.deepEqual(writes, [[1]]);
  await nextTask();
  for (const byte of [4, 5]) link.write(Uint8Array.of(byte));
  link.close();
  assert.deepEqual(writes, [[1], [2, 3], [4], [5], "closed"]);
});

test("URLs mean what they do to the CLI", (t) => {
  globalThis.WebTransport = class {};
  t.after(() => delete globalThis.WebTransport);
  const pin = `a-b_${"c".repeat(39)}`;
  for (const [text, expected] of Object.entries({
    [`tls://alk_a@h?pin=${pin}`]: `wss://h:7420/alknet alk_a ${pin}`,
    [`TLS://h:80?pin=SHA256:a+b/${"c".repeat(39)}`]: `wss://h:80/alknet ${pin}`,
    " ws://[::1]/sub/alknet?token=alk_b ": "ws://[::1]/sub/alknet alk_b",
    "wss://me:alk_c@h/team/": "wss://h/team/alknet alk_c",
    "wss://h/alknet/call,wt://h": "wss://h/alknet/call | https://h:7420/alknet",
    "https://h": "https://h/alknet | wss://h/alknet",
    "tcp://h:1?plaintext=allow": "ws://h:1/alknet",
  })) {
    const found = parseEndpoints(text).map(({ url, token, pin }) => [url, token, pin].filter(Boolean).join(" "));
    assert.equal(found.join(" | "), expected);
  }
});

test("a bad URL is refused with its cause, and without its token", () => {
  for (const [url, cause] of Object.entries({
    "ssh://alk_secret@h:1": "must begin",
    "alk_secret@h:1": "must begin",
    "wss://alk_secret@h:port": "not a URL",
    "wss://alk_secret": "no host",
    "ws://alk_secret@h": "unencrypted",
    "http://alk_secret@127.0.0.1.example": "unencrypted",
    "wss://h?alk_secret": "unknown",
    "wss://h?token=alk_secret&token=b": "repeated",
    "tls://alk_secret@h?pin=": "43 characters",
    "wt://alk_secret@h": "WebTransport",
    " , ": "missing",
  })) {
    assert.throws(
      () => parseEndpoints(url),
      ({ code, message }) => code === "INVALID_INPUT" && message.includes(cause) && !message.includes("alk_secret"),
      url,
    );
  }
});

test("backoff grows to a cap, with jitter", (t) => {
  const random = t.mock.method(Math, "random", () => 1);
  assert.deepEqual([0, 1, 2, 6, 5000].map(backoffMs), [200, 400, 800, 10_000, 10_000]);
  random.mock.mockImplementation(() => 0);
  assert.deepEqual([0, 5000].map(backoffMs), [50, 2500]);
});
