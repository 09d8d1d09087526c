import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { after, before, describe, test } from "node:test";
import { launch, needsChromium } from "./support/browser.js";
import { answer, go, openConsole, press } from "./support/console.js";
import { eventually, Head } from "./support/head.js";

const MARKUP = "<img src=x onerror=alert(1)> & #?%+ [a]";

describe("the Files tab", needsChromium, () => {
  let head;
  let browser;
  let context;
  let root;
  let page;
  const cleanUps = [];
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
    context = await browser.newContext();
    root = head.folder();
    await head.worker("dev1", root);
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

  function put(path, content, folder = root) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  const read = (path, encoding = "utf8") => readFileSync(join(root, path), encoding);
  const open = (path, more = "") => go(page, `/dev1/files?path=${encodeURIComponent(path)}${more}`);
  const link = (name) => page.getByRole("main").getByRole("link", { name, exact: true });
  const see = (text) => page.getByRole("main").getByText(text).first().waitFor();
  const editor = () => page.getByRole("textbox", { name: "Content" });
  const viewer = () => page.getByRole("region", { name: "Content" });

  async function edit(path, change) {
    await open(path);
    await page.locator(".crumbs").getByText(path).waitFor();
    await press(page, "Edit");
    await editor().fill(change(await editor().inputValue()));
  }

  async function save() {
    await page.keyboard.press("Control+s");
    await see(/^Saved$/);
  }

  /** Drops real files and folders, as the desktop does. */
  async function drop(...files) {
    const session = await context.newCDPSession(page);
    const data = { items: [], files, dragOperationsMask: 1 };
    for (const type of ["dragEnter", "dragOver", "drop"]) {
      await session.send("Input.dispatchDragEvent", { type, x: 700, y: 400, data });
    }
    await session.detach();
  }

  /** The text of the line under the mark, if that is in sight. */
  const markedLine = () =>
    page.evaluate(() => {
      const mark = document.querySelector(".line-mark:not([hidden])")?.getBoundingClientRect();
      const caret = mark && document.caretRangeFromPoint(mark.left + 120, mark.top + 10);
      const text = caret?.startContainer.textContent;
      return text?.split("\n")[text.slice(0, caret.startOffset).split("\n").length - 1];
    });

  test("a folder comes in pages, and its entries are made, renamed and deleted", async () => {
    for (let n = 100; n < 310; n++) put(`many/${n}`, "");
    await go(page, "/dev1");
    await link("many").click();
    await link("Next ›").click();
    await link("309").waitFor();
    assert.equal(await page.locator(".folder tbody tr").count(), 10);
    await link("‹ Previous").click();
    await link("100").waitFor();

    const name = async (action, text) => {
      await press(page, action);
      await page.getByRole("dialog").getByRole("textbox").fill(text);
      await page.keyboard.press("Enter");
    };
    await link("dev1").click();
    await link("many").and(page.locator("td a")).waitFor();
    await name("New folder", "made");
    await link("made").click();
    await see("This folder is empty");
    await name("New file", "a.txt");
    await editor().fill("precious");
    await save();
    put("made/b.txt", "other");
    await link("made").click();
    await name("Rename b.txt", "a.txt");
    await page.getByText("Something has that name already").waitFor();
    await press(page, "Dismiss");
    await name("Rename b.txt", "c.txt");
    await press(page, "Delete c.txt");
    await answer(page, "Cancel");
    assert.deepEqual([read("made/a.txt"), read("made/c.txt")], ["precious", "other"]);
    await press(page, "Delete c.txt");
    await answer(page, "Delete");
    await link("c.txt").waitFor({ state: "detached" });
    assert.ok(!existsSync(join(root, "made/c.txt")));
  });

  test("names and texts stay text, and an SVG is drawn but never run", async () => {
    put(`odd/${MARKUP}`, MARKUP);
    const script =
      "<script>top.document.title = 'ran'</script><image href='http://127.0.0.1:1/' width='9' height='9'/>";
    put("odd/a.svg", `<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20">${script}</svg>`);
    put("odd/broken.png", Buffer.from([0, 1, 2, 0]));
    await open("odd");
    await link(MARKUP).click();
    await viewer().getByText(MARKUP).waitFor();
    assert.equal(await page.locator("main img").count(), 0);
    await open("odd/a.svg");
    await see("30 × 20");
    assert.match(await page.getByAltText("a.svg").getAttribute("src"), /^data:/);
    await press(page, "Source");
    await viewer().getByText("<script>").waitFor();
    assert.notEqual(await page.title(), "ran");
    await open("odd/broken.png");
    await see("This file is not text");
    await open("odd/missing");
    await see("missing cannot be opened");
  });

  test("a search finds names and lines, and leads to the line, also far into a large file", async () => {
    const lines = (length) =>
      Array.from({ length }, (_, n) => `this is line ${n + 1} of a long and dull file\n`).join("");
    put("find/small.txt", `10%\r100%\n${lines(500).replace("line 399", "a Needle")}`);
    put("find/large.log", lines(70_000).replace("line 65000", "a needle"));
    put("find/NEEDLE.md", "");
    await open("find");
    await link("small.txt").waitFor();
    await page.getByLabel("Search files").fill("needle");
    await page.keyboard.press("Enter");
    await see("Found 1 name and 2 lines");
    for (const word of ["Needle", "needle"]) {
      await page.locator("mark").getByText(word, { exact: true }).click();
      await eventually("the line is marked", async () => (await markedLine())?.includes(word));
      await page.goBack();
    }
    await open("find/large.log");
    // The part of the earlier visit may stay in view until the first one has come.
    await viewer()
      .getByText(/^this is line 1 /)
      .waitFor();
    await see("shown in parts");
    assert.equal(await page.getByRole("button", { name: "Edit" }).count(), 0);
    await link("Next ›").click();
    await viewer()
      .getByText(/^this is line 2001 /)
      .waitFor();
    await page.getByLabel("Go to line").fill("30000");
    await page.keyboard.press("Enter");
    await eventually("the line is marked", async () => (await markedLine())?.includes("line 30000 "));
    await open("find", "&find=(a&regex=1");
    await see("The search failed");
  });

  test("a save keeps the encoding, the mark and every line's end", async () => {
    put("wide.txt", Buffer.from("\ufeffone\r\ntwo\nthree\r\n", "utf16le"));
    await edit("wide.txt", (text) => text.replace("one", "één").replace("three", "日本\nmore"));
    await save();
    assert.equal(read("wide.txt", "utf16le"), "\ufefféén\r\ntwo\n日本\r\nmore\r\n");

    put("old.txt", Buffer.from("caf\xe9 \x80\r\n", "latin1"));
    await edit("old.txt", (text) => `${text}日`);
    await press(page, "Save");
    await see("Line 2 has “日”, which Windows-1252 cannot hold");
    await editor().fill("café €\n“ñ”");
    await save();
    assert.equal(read("old.txt", "latin1"), "caf\xe9 \x80\r\n\x93\xf1\x94");

    put("japanese.txt", Buffer.from("93fa0a", "hex"));
    await open("japanese.txt");
    await see("is a guess");
    await page.getByLabel("Encoding").selectOption("Shift JIS");
    await viewer().getByText("日").waitFor();
    await edit("japanese.txt", (text) => `${text}本`);
    await save();
    assert.equal(read("japanese.txt", "hex"), "93fa0a967b");
  });

  test("a conflict is shown, and nothing is overwritten unseen", async () => {
    put("shared.txt", "a\nb\nc\n");
    await edit("shared.txt", (text) => text.replace("a", "mine"));
    put("shared.txt", "a\nb\ntheirs\n");
    await press(page, "Save");
    await page.getByLabel("Their changes").getByText("theirs").waitFor();
    assert.equal(read("shared.txt"), "a\nb\ntheirs\n");
    await press(page, "Combine both");
    await save();
    assert.equal(read("shared.txt"), "mine\nb\ntheirs\n");

    await editor().fill("all mine\n");
    put("shared.txt", "second\n");
    await press(page, "Save");
    await press(page, "Replace theirs");
    assert.equal(await page.getByText("Combine both").count(), 0);
    put("shared.txt", "third\n");
    await answer(page, "Replace");
    await page.getByLabel("Their changes").getByText("third").waitFor();
    assert.equal(read("shared.txt"), "third\n");
    rmSync(join(root, "shared.txt"));
    await press(page, "Save");
    await press(page, "Create it again");
    await see(/^Saved$/);
    assert.equal(read("shared.txt"), "all mine\n");

    await link("Operations").click();
    await link("fs/list").waitFor();
    put("shared.txt", "formatted\n");
    await link("Files").click();
    await eventually("a saved editor follows its file", async () => (await editor().inputValue()) === "formatted\n");
  });

  test("unsaved edits outlive any number of other pages, and Back, and are discarded only when asked", async () => {
    put("draft.txt", "old");
    await edit("draft.txt", () => "half written");
    await link("dev1").click();
    await see("Unsaved edits:");
    await page.goBack();
    await link("Operations").click();
    await link("fs/list").waitFor();
    await link("Files").click();
    assert.equal(await editor().inputValue(), "half written");
    await page.evaluate(async () => {
      for (let n = 0; n < 50; n++) {
        location.hash = n < 25 ? `#/dev1/files?path=none-${n}` : `#/absent-${n}`;
        await new Promise((resolve) => addEventListener("hashchange", resolve, { once: true }));
      }
    });
    assert.ok(await page.evaluate(() => !dispatchEvent(new Event("beforeunload", { cancelable: true }))));
    await page.getByRole("region", { name: "On other pages" }).getByText("1 unsaved file").click();
    await page.locator(".unsaved").getByText("draft.txt").click();
    await press(page, "Close");
    await answer(page, "Cancel");
    assert.equal(await editor().inputValue(), "half written");
    await press(page, "Close");
    await answer(page, "Discard");
    await viewer().getByText("old").waitFor();
  });

  test("dropped files and folders arrive whole, replace only when asked, and come back by download", async () => {
    const desktop = head.folder();
    const content = randomBytes(1_500_001);
    put("data.bin", content, desktop);
    put("tree/deep/empty.txt", "", desktop);
    mkdirSync(join(desktop, "tree/hollow"));
    put("inbox/data.bin", "precious");
    const dropBoth = () => drop(join(desktop, "data.bin"), join(desktop, "tree"));
    await open("inbox");
    await link("data.bin").waitFor();
    await dropBoth();
    await answer(page, "Cancel");
    assert.equal(read("inbox/data.bin"), "precious");

    await page.evaluate(() => {
      globalThis.shares = new Set();
      const note = (changes) => changes.map(({ target }) => globalThis.shares.add(target.value));
      new MutationObserver(note).observe(document.querySelector(".transfers"), {
        subtree: true,
        attributeFilter: ["value"],
      });
    });
    const showedProgress = () => page.evaluate(() => [...globalThis.shares].some((share) => share > 0 && share < 1));
    await dropBoth();
    await answer(page, "Replace");
    await see("Uploaded 1.4 MiB");
    await link("tree").waitFor();
    assert.ok(content.equals(read("inbox/data.bin", null)));
    const tree = readdirSync(join(root, "inbox/tree"), { recursive: true });
    assert.deepEqual(tree.sort(), ["deep", "deep/empty.txt", "hollow"]);
    assert.ok(await showedProgress());

    await page.evaluate(() => globalThis.shares.clear());
    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download data.bin")]);
    assert.equal(download.suggestedFilename(), "data.bin");
    assert.ok(content.equals(readFileSync(await download.path())));
    assert.ok(await showedProgress());

    rmSync(join(root, "inbox/data.bin"));
    await press(page, "Download data.bin");
    await page.getByLabel("Transfers").getByText("Try again").waitFor();
  });

  test("an upload leaves alone a change that was made after it asked, also when it is tried again", async () => {
    const desktop = head.folder();
    put("report.txt", "uploaded", desktop);
    put("race/report.txt", "old");
    await open("race");
    await link("report.txt").waitFor();
    // The page reads the dropped file once the upload has begun, and is held there.
    await page.evaluate(() => {
      const { arrayBuffer } = Blob.prototype;
      Blob.prototype.arrayBuffer = async function () {
        Blob.prototype.arrayBuffer = arrayBuffer;
        await new Promise((resolve) => Object.assign(globalThis, { goOn: resolve }));
        return this.arrayBuffer();
      };
    });
    await drop(join(desktop, "report.txt"));
    await answer(page, "Replace");
    await eventually("the upload has begun", () => page.evaluate(() => "goOn" in globalThis));
    put("race/report.txt", "theirs");
    await page.evaluate(() => globalThis.goOn());
    const refused = page.getByRole("listitem").filter({ hasText: "It has changed on the node" });
    await press(refused, "Try again");
    await press(refused, "Dismiss");
    assert.equal(read("race/report.txt"), "theirs");
  });

  test("a node that gives no hash gets no save", async (t) => {
    const peer = await head.connect();
    t.after(() => peer.close());
    const answering = (output) => ({ type: "query", handler: () => output });
    await peer.serve("plain", {
      "/fs/list": answering({ entries: [] }),
      "/fs/stat": answering({ type: "file", size: 2 }),
      "/fs/readFile": answering({ content: btoa("hi") }),
      "/fs/writeFile": () => ({}),
    });
    await go(page, "/plain/files?path=a.txt");
    await see("gave no hash");
    assert.equal(await page.getByRole("button", { name: "Edit" }).count(), 0);
  });

  test("unsaved edits outlive a sign-in link that is declined, and a revocation", async (t) => {
    put("last.txt", "old");
    const { token } = await head.invite("leaver", "--role", "admin");
    const own = await openConsole(t, context, head, { token, path: "/dev1/files?path=last.txt&edit=1" });
    const area = own.getByRole("textbox", { name: "Content" });
    await area.fill("an hour's work");
    await go(own, `token=${head.admin.token}`);
    await answer(own, "Cancel");
    await own.goBack();
    await area.waitFor();
    await head.command("revoke", "leaver");
    await own.getByText("Copy what you have not saved").waitFor();
    assert.equal(await area.inputValue(), "an hour's work");
    await press(own, "Sign out");
    await answer(own, "Sign out");
    await own.getByRole("heading", { name: "Sign in" }).waitFor();
  });

  test("a reader is offered nothing that writes, and it all fits a phone", async (t) => {
    put("shelf/book.txt", `${"wide ".repeat(100)}\n`);
    const { token } = await head.invite("reader", "--role", "reader");
    const viewport = { width: 360, height: 700 };
    const phone = await openConsole(t, context, head, { token, viewport, path: "/dev1/files?path=shelf" });
    const offered = async () => {
      await phone.getByRole("button", { name: "Download" }).waitFor();
      assert.equal(await phone.getByRole("main").evaluate((main) => main.scrollWidth - main.clientWidth), 0);
      const buttons = phone.getByRole("main").getByRole("button");
      return buttons.evaluateAll((all) => all.map((button) => button.ariaLabel ?? button.textContent));
    };
    assert.deepEqual(await offered(), ["Refresh", "Download book.txt"]);
    await phone.getByRole("link", { name: "book.txt" }).click();
    await phone.getByRole("region", { name: "Content" }).waitFor();
    assert.deepEqual(await offered(), ["Download"]);
  });
});
