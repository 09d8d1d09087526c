import assert from "node:assert/strict";
import { getEventListeners, on } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { launch, needsChromium } from "./support/browser.js";
import {
  answer,
  copyWith,
  errorBeside,
  field,
  go,
  hasFocus,
  openConsole,
  output,
  press,
  status,
} from "./support/console.js";
import { binary, eventually, Head, run } from "./support/head.js";

describe("calls in the console", needsChromium, () => {
  const feed = new EventTarget();
  let head;
  let browser;
  let context;
  let root;
  let page;
  let purges = 0;
  const cleanUps = [];
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
    context = await browser.newContext({ permissions: ["clipboard-read", "clipboard-write"] });
    root = head.folder();
    await head.worker("dev1", root);
    const labels = { type: "object", properties: { a: { type: "string" }, b: { type: "string" } }, minProperties: 2 };
    const ids = { type: "array", items: { type: "integer" } };
    await (await head.connect({ bigints: true })).serve("js", {
      "/lab/some": { inputSchema: { properties: { labels, ids }, minProperties: 1 }, handler() {} },
      "/lab/echo": (input) => input,
      "/lab/purgeCache": () => ++purges,
      async *"/lab/feed"(_, { signal }) {
        for await (const [{ detail }] of on(feed, "item", { signal })) yield detail;
      },
    });
    // One page serves every test, which saves a second each. Each test has operations of its own.
    page = await openConsole({ after: (cleanUp) => cleanUps.push(cleanUp) }, context, head);
  });
  after(async () => {
    try {
      for (const cleanUp of cleanUps) await cleanUp();
    } finally {
      await browser?.close();
      await head?.close();
    }
  });

  /** Goes to an operation, and fills its form. */
  async function fillIn(path, values = {}) {
    await go(page, path);
    await page.getByRole("heading", { name: path }).waitFor();
    await page.getByRole("form").evaluate((form) => {
      for (const details of form.querySelectorAll("details")) details.open = true;
    });
    for (const [name, value] of Object.entries(values)) {
      await (typeof value === "boolean" ? field(page, name).selectOption(`${value}`) : field(page, name).fill(value));
    }
  }

  async function submit(path, values) {
    await fillIn(path, values);
    await page.keyboard.press("Control+Enter");
  }

  const statusIs = (text) => status(page).getByText(text, { exact: true }).waitFor();

  test("a refusal marks the field that caused it, and no other", async () => {
    for (const [path, values, name, words] of [
      ["/dev1/fs/readFile", { path: "../a" }, "path", "outside"],
      ["/dev1/bash/spawn", { cols: "80", rows: "0" }, "rows", /^rows must/],
      ["/js/lab/some", { ids: '[1, "x"]' }, "ids", /^At 1:/],
    ]) {
      await submit(path, values);
      await errorBeside(page, name).getByText(words).waitFor();
      assert.equal(await page.locator("[aria-invalid]").count(), 1);
      assert.ok(await hasFocus(field(page, name)));
    }
    const marked = page.locator("[aria-invalid]");
    await submit("/js/lab/some", { ids: "" });
    await marked.getByText(/properties/).waitFor();
    await submit("/js/lab/some", { "a(?=string)": "only one" });
    await page
      .locator("fieldset [aria-invalid]")
      .getByText(/properties/)
      .waitFor();
    assert.equal(await marked.count(), 1);
    await submit("/js/lab/some", { "b(?=string)": "and another" });
    await statusIs("OK");
    assert.equal(await marked.count(), 0);
  });

  test("an operation with streamed input is described, and has no button", async () => {
    await go(page, "/dev1/net/connect");
    await page.getByText('peer.open("/dev1/net/connect", input)').waitFor();
    assert.equal(await page.getByRole("button", { name: "Call", exact: true }).count(), 0);
  });

  test("only success is green", async () => {
    const toneOf = async (values, text) => {
      await submit("/dev1/bash/exec", values);
      await statusIs(text);
      return status(page).getAttribute("data-tone");
    };
    assert.equal(await toneOf({ command: "exit 3" }, "Exit 3"), "bad");
    assert.equal(await toneOf({ command: "sleep 60", timeoutMs: "1" }, "Timed out"), "bad");
    assert.equal(await toneOf({ command: "true", timeoutMs: "" }, "OK"), "good");
    assert.equal(await toneOf({ timeoutMs: "soon" }, "Not sent"), "bad");
    await output(page).getByText("from the call before").waitFor();
  });

  test("what is copied runs, and loses nothing on the way there or back", async () => {
    const text = `it's "$(echo no)" \`echo no\` \\ \u009b ${"long ".repeat(3000)}end`;
    const list = Array.from({ length: 200 }, (_, n) => n + 1000);
    const json = `{"id":9007199254740993,"__proto__":{"a":{"b":{"c":["deep"]}}},"list":[${list}],"text":${JSON.stringify(text)}}`;
    await fillIn("/js/lab/echo", { "Input as JSON": json });
    const PATH = `${dirname(binary("alknet"))}:${process.env.PATH}`;
    const options = {
      env: { ...process.env, PATH, ALKNET_URL: head.admin.url },
      cwd: fileURLToPath(new URL("..", import.meta.url)),
    };
    const answered = (await run("sh", ["-c", await copyWith(page, "Copy as CLI")], options)).stdout;
    assert.deepEqual(JSON.parse(answered), JSON.parse(json));
    assert.match(answered, /9007199254740993/);

    const script = await copyWith(page, "Copy as JS");
    const { stdout } = await run(process.execPath, ["--input-type=module", "-e", script], options);
    for (const part of [/9007199254740993n/, /__proto__.*'deep'/s, /1199/, /long end/]) assert.match(stdout, part);
  });

  test("Copy takes a file's text as it is, or the JSON in that view", async () => {
    const content = `"quoted"\n\ttabbed\n${"日本語😀".repeat(50_000)}`;
    writeFileSync(join(root, "copy.txt"), content);
    await submit("/dev1/fs/readFile", { path: "copy.txt" });
    await statusIs("OK");
    assert.ok((await copyWith(page, "Copy", output(page))) === content);
    await press(output(page), "JSON");
    assert.ok(JSON.parse(await copyWith(page, "Copy", output(page))).content === content);
  });

  test("whatever destroys data asks first, and a second Enter means no", async () => {
    const [kept, other] = ["kept.txt", "other.txt"].map((name) => join(root, name));
    await submit("/dev1/fs/writeFile", { path: "kept.txt", content: "precious" });
    await statusIs("OK");
    writeFileSync(other, "other");
    for (const [path, values, words] of [
      ["/dev1/fs/writeFile", { content: "new" }, "Replace kept.txt on dev1?What it holds now (8 bytes)"],
      ["/dev1/fs/move", { from: "other.txt", to: "kept.txt", overwrite: true }, "Replace kept.txt"],
      ["/dev1/fs/symlink", { path: "kept.txt", target: "other.txt", overwrite: true }, "Replace kept.txt"],
      ["/dev1/fs/setAttributes", { path: "kept.txt", size: "0" }, "beyond byte 0 is lost"],
      ["/dev1/bash/jobStop", { id: "a.1" }, "Stop job a.1 on dev1?"],
      ["/js/lab/purgeCache", {}, "By its name"],
      ["/dev1/fs/remove", { path: "kept.txt" }, "Remove kept.txt on dev1?"],
    ]) {
      await submit(path, values);
      await page.getByRole("alertdialog").filter({ hasText: words }).waitFor();
      await page.keyboard.press("Enter");
      await statusIs("Not sent");
    }
    assert.deepEqual([readFileSync(kept, "utf8"), purges], ["precious", 0]);
    await press(page, "Call");
    await answer(page, "Remove");
    await statusIs("OK");
    assert.ok(!existsSync(kept));
  });

  test("a running command and typed input outlive any number of other pages, and Back", async () => {
    await fillIn("/dev1/fs/mkdir", { path: "half typed" });
    await submit("/dev1/bash/spawn", {
      command: "echo before; until [ -e go ]; do sleep 0.05; done; echo after; exit 4",
      cols: "",
      rows: "",
    });
    await output(page).getByText("before").waitFor();
    await page.goBack();
    assert.equal(await field(page, "path").inputValue(), "half typed");
    const elsewhere = page.getByRole("region", { name: "On other pages" });
    await elsewhere.getByText("Streaming").waitFor();
    await page.evaluate(async () => {
      for (let n = 0; n < 30; n++) {
        location.hash = `#/absent-${n}`;
        await new Promise((resolve) => addEventListener("hashchange", resolve, { once: true }));
      }
    });

    await press(page, "Sign out");
    await answer(page, "Cancel");
    const stopsUnload = () => !dispatchEvent(new Event("beforeunload", { cancelable: true }));
    assert.ok(await page.evaluate(stopsUnload));
    writeFileSync(join(root, "go"), "");
    await elsewhere.getByText("Exit 4").click();
    await output(page).getByText("after").waitFor();
    assert.match(await page.getByLabel("Items").textContent(), /\nbefore\nafter\nExited with code 4\n$/);
    await elsewhere.waitFor({ state: "hidden" });
    await fillIn("/dev1/fs/mkdir");
    assert.equal(await field(page, "path").inputValue(), "half typed");
  });

  test("a stream waits for a reader who selects, and draws a flood in small pieces", async () => {
    const send = (data, encoding) =>
      feed.dispatchEvent(new CustomEvent("item", { detail: { type: "stdout", data, encoding } }));
    const log = page.getByLabel("Items");
    const selection = () => page.evaluate(() => getSelection().toString());
    await submit("/js/lab/feed");
    await eventually("the handler listens", () => getEventListeners(feed, "item").length > 0);
    for (const piece of ["chosen \x1b[3", "1mred\n"]) send(piece);
    await log.getByText("chosen red").dblclick({ position: { x: 5, y: 5 } });
    assert.equal(await selection(), "chosen");

    for (let n = 0; n < 30; n++) send("日本語".repeat(5000));
    send(Buffer.from([0, 0xd7, 0x90, 0xff, 0x41]).toString("base64"), "base64");
    send(Buffer.from("\ncaf\xe9 is the end\n", "latin1").toString("base64"), "base64");
    await output(page).getByText("34 items").waitFor();
    await output(page).getByText("More output waits").waitFor();
    assert.equal(await selection(), "chosen");

    await page.evaluate(() => getSelection().removeAllRanges());
    await log.getByText("caf\ufffd is the end").waitFor();
    assert.match(await log.textContent(), /語···A\ncaf/);
    const laidOut = (view) =>
      [...view.querySelectorAll("span")]
        .filter((span) => span.checkVisibility({ contentVisibilityAuto: true }))
        .reduce((sum, span) => sum + span.textContent.length, 0);
    await eventually("only what is in sight is laid out", async () => (await log.evaluate(laidOut)) < 30_000);
    await press(page, "Stop");
  });

  test("no alert goes unread: past a hundred, the sender is refused", async () => {
    await page.getByRole("switch").check();
    await page.getByText("Serving browser-1").waitFor();
    const peer = await head.connect();
    const alert = (n) => peer.call("/browser-1/notify/alert", { message: `alert ${n}.` });
    await Promise.all(Array.from({ length: 100 }, (_, n) => alert(n)));
    await assert.rejects(alert(100), { code: "OVERLOADED", retryable: true });
    await copyWith(page, "Copy as CLI");
    assert.equal(await page.getByText(/^alert \d+\.$/).count(), 100);
    await press(page, "Clear all 100");
    await alert(100);
  });
});
