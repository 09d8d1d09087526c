// The parts of the Files tab that need no browser.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { changesBetween, combine } from "../console/files/diff.js";
import { Sha256 } from "../console/files/sha256.js";
import { isLossless, linesShownFor, readText, writeText } from "../console/files/text-file.js";

/** Whole numbers below a bound, the same on every run. */
function seeded() {
  let state = 1;
  return (bound) => {
    state = (state * 48271) % 2147483647;
    return state % bound;
  };
}

const saved = (bytes, edit, options) => {
  const file = readText(bytes, options);
  return Buffer.from(writeText(file, edit(file.text)));
};

test("the hash is Node's, however the bytes are cut", () => {
  const random = seeded();
  for (let length = 0; length < 300; length++) {
    const bytes = Uint8Array.from({ length }, () => random(256));
    const cut = random(length + 1);
    const hash = new Sha256().update(bytes.subarray(0, cut)).update(bytes.subarray(cut)).finish();
    assert.equal(hash, createHash("sha256").update(bytes).digest("hex"));
  }
});

test("the changes make the new lines, and keep as many as can be kept", () => {
  const random = seeded();
  const lines = () => Array.from({ length: random(12) }, () => "abc"[random(3)]);
  for (let round = 0; round < 2000; round++) {
    const [before, after] = [lines(), lines()];
    const patched = [...before];
    let kept = before.length;
    for (const { start, end, lines } of changesBetween(before, after).reverse()) {
      kept -= patched.splice(start, end - start, ...lines).length;
    }
    let longest = Array(after.length + 1).fill(0);
    for (const line of before) {
      const row = [0];
      for (const [n, other] of after.entries())
        row.push(line === other ? longest[n] + 1 : Math.max(row[n], longest[n + 1]));
      longest = row;
    }
    assert.deepEqual([patched, kept], [after, longest.at(-1)]);
  }
});

test("two versions combine unless they meet", () => {
  assert.equal(combine("a\nb\nc\n", "A\nb\nc\n", "a\nb\nc\nd\n"), "A\nb\nc\nd\n");
  for (const theirs of ["x\nb\nc\n", "a\nB\nc\n", "new\na\nb\nc\n"]) {
    assert.equal(combine("a\nb\nc\n", "A\nb\nc\n", theirs), undefined);
  }
});

test("each line keeps its end", () => {
  for (const [original, edited, wanted] of [
    ["a\r\nb\nc\rd", "a!\nb\nc!\nd", "a!\r\nb\nc!\rd"],
    ["a\r\nb\nc\r\n", "a\nnew\nb\nnew\nc\n", "a\r\nnew\r\nb\nnew\nc\r\n"],
    ["a\r\nb\nc\r\n", "b\nc\na\n", "b\nc\r\na\r\n"],
    ["a\r\nb\nc\r\n", "b\n", "b\n"],
    ["a\r\nb", "first\na\nb\nc", "first\r\na\r\nb\r\nc"],
    ["a\rb\n", "a\n\n", "a\r\r\n"],
    ["", "a\n", "a\n"],
  ]) {
    assert.equal(saved(Buffer.from(original), () => edited).toString(), wanted);
  }
  assert.equal(linesShownFor(readText(Buffer.from("10%\r100%\nnext\n")), 1), 2);
});

test("so it does when more lines are edited than are compared", () => {
  const original = Array.from(
    { length: 8000 },
    (_, n) => `${n % 2 ? "old" : "same"} ${n}${n % 3 ? "\n" : "\r\n"}`,
  ).join("");
  const edit = (text) => text.replaceAll("old", "new");
  assert.ok(saved(Buffer.from(original), edit).toString() === edit(original));
});

test("a file keeps its encoding and its mark", () => {
  const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
  const forms = {
    "utf-8": (text) => Buffer.from(text),
    "utf-16le": (text) => Buffer.from(text, "utf16le"),
    "utf-16be": (text) => Buffer.from(text, "utf16le").swap16(),
    "utf-32le": utf32,
    "utf-32be": (text) => utf32(text).swap32(),
  };
  for (const [encoding, bytesOf] of Object.entries(forms)) {
    for (const mark of encoding.startsWith("utf-32") ? ["\ufeff"] : ["\ufeff", ""]) {
      const bytes = bytesOf(`${mark}café 日本\r\nsecond line\n`);
      assert.deepEqual([readText(bytes).encoding, readText(bytes).text], [encoding, "café 日本\nsecond line\n"]);
      assert.deepEqual(
        saved(bytes, (text) => `😀${text}`),
        bytesOf(`${mark}😀café 日本\r\nsecond line\n`),
      );
    }
  }
  const latin = Buffer.from("caf\xe9\n", "latin1");
  assert.equal(saved(latin, (text) => `${text}ñ`).toString("latin1"), "caf\xe9\n\xf1");
  assert.throws(() => saved(latin, (text) => `${text}日`), /Line 2 has “日”, which Windows-1252 cannot hold/);
  assert.equal(
    saved(Buffer.from("93fa0a", "hex"), (text) => `${text}本`, { encoding: "shift_jis" }).toString("hex"),
    "93fa0a967b",
  );
});

test("what is no text, or would not survive a save, is known", () => {
  assert.equal(readText(Buffer.from("89504e470d0a1a0a0000000d49484452", "hex")), undefined);
  assert.equal(readText(new Uint8Array(100)), undefined);
  assert.ok(!isLossless(readText(Buffer.from("efbbbf61ff0a", "hex"))));
  assert.ok(isLossless(readText(Buffer.from("efbbbfefbbbf610d0d0a", "hex"))));
  assert.equal(readText(Buffer.from("é日").subarray(0, 4), { isWhole: false }).encoding, "utf-8");
});
