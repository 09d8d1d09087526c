import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { launch, needsChromium } from "./support/browser.js";
import { answer, field, go, openConsole, output, press, status } from "./support/console.js";
import { eventually, Head } from "./support/head.js";
import { enter, screenLines, shows, workerWithShell } from "./support/terminal.js";

/** The page's way to the head. It can lose the head's answers, and be cut. */
async function network(port) {
  const sockets = new Set();
  const link = { losesAnswers: false };
  const server = net.createServer((near) => {
    const far = net.connect(port, "127.0.0.1");
    near.pipe(far);
    far.on("data", (bytes) => link.losesAnswers || near.write(bytes));
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.setNoDelay().on("error", () => {});
      socket.on("close", () => [near, far].map((each) => each.destroy()));
    }
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  link.address = `127.0.0.1:${server.address().port}`;
  link.cut = () => {
    for (const socket of sockets) socket.destroy();
    link.losesAnswers = false;
  };
  return link;
}

describe("a node's terminal and jobs", needsChromium, () => {
  const desktop = { width: 1200, height: 700 };
  const cleanUps = [];
  let head;
  let browser;
  let context;
  let link;
  let root;
  let page;
  let stopWorker;
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
    context = await browser.newContext({ permissions: ["clipboard-read", "clipboard-write"], viewport: desktop });
    root = head.folder();
    stopWorker = await workerWithShell(head, "dev1", root);
    link = await network(head.port);
    // One page and one shell serve the tests in turn.
    const suite = { after: (cleanUp) => cleanUps.push(cleanUp) };
    page = await openConsole(suite, context, { address: link.address, admin: head.admin }, { path: "/dev1/terminal" });
    await shows(page, "ready>");
  });
  after(async () => {
    try {
      for (const cleanUp of cleanUps) await cleanUp();
    } finally {
      await browser?.close();
      await head?.close();
    }
  });

  const jobs = async () => JSON.parse(await head.cli("call", "/dev1/bash/jobs")).jobs;
  const stateOf = async (name) => (await jobs()).findLast((job) => job.name === name).state;
  const file = (name) => (existsSync(join(root, name)) ? readFileSync(join(root, name), "utf8") : undefined);
  const holds = (name, text) => eventually(`${name} holds ${text.slice(0, 50)}`, () => file(name) === text);
  const tab = (name) => page.getByRole("navigation", { name: "Tabs of dev1" }).getByRole("link", { name });
  const styleOf = (text) =>
    page.locator(".xterm-rows span", { hasText: new RegExp(`^${text}$`) }).evaluate((span) => ({
      color: getComputedStyle(span).color,
      background: getComputedStyle(span).backgroundColor,
    }));

  test("colours are drawn within the content policy and follow the theme, and output stays text", async () => {
    const link = String.raw`\e]8;;http://example.com\e\\<b>bold</b>\e]8;;\e\\`;
    await enter(page, String.raw`clear; printf '\e[31mred\e[m \e[48;2;250;240;9mtrue\e[m ${link}\n'`);
    await shows(page, "red true <b>bold</b>");
    assert.equal((await styleOf("red")).color, "rgb(192, 38, 47)");
    assert.equal((await styleOf("true")).background, "rgb(250, 240, 9)");
    assert.equal(await page.locator(".xterm-rows :is(b, a, [class*=underline])").count(), 0);
    await page.emulateMedia({ colorScheme: "dark" });
    await eventually("red is lighter", async () => (await styleOf("red")).color === "rgb(244, 123, 123)");
  });

  test("text from an input method, a large paste and a copy arrive whole", async () => {
    await enter(page, "clear; echo go; head -1 >typed; stty -echo; echo quiet; cat >>typed; stty echo");
    await shows(page, "go");
    const devtools = await context.newCDPSession(page);
    await devtools.send("Input.imeSetComposition", { text: "にほん", selectionStart: 3, selectionEnd: 3 });
    await page.locator(".composition-view", { hasText: "にほん" }).waitFor();
    await devtools.send("Input.insertText", { text: "日本" });
    await shows(page, "日本");
    await page.keyboard.press("Enter");
    await shows(page, "quiet");
    const pasted = Array.from({ length: 8000 }, (_, line) => `${line} привет 🙂\n`).join("");
    await page.evaluate((text) => navigator.clipboard.writeText(text), pasted);
    await page.keyboard.press("Control+Shift+V");
    await holds("typed", `日本\n${pasted}`);
    await page.keyboard.press("Control+D");

    await enter(page, "clear; echo привет");
    await shows(page, "привет");
    await page.locator(".xterm-screen").dblclick({ position: { x: 10, y: 8 } });
    await page.keyboard.press("Control+Shift+C");
    assert.equal(await page.evaluate(() => navigator.clipboard.readText()), "привет");
  });

  test("control characters in a paste cannot end it and run the rest", async () => {
    await enter(page, "clear; echo cleared");
    await shows(page, "cleared");
    await shows(page, "ready>");
    await page.evaluate(() => navigator.clipboard.writeText("echo a\x1b[201~\x03\x7f\ntouch ran\necho last"));
    await page.keyboard.press("Control+Shift+V");
    await shows(page, "ready> echo a␛[201~␃␡");
    await shows(page, "echo last");
    assert.equal(file("ran"), undefined);
    await page.keyboard.press("Enter");
    await holds("ran", "");
  });

  test("vim is drawn again after a reload, with its unsaved text", async () => {
    await enter(page, "clear; vim -u NONE -i NONE -Nn note");
    await shows(page, "~");
    await page.keyboard.type("ihello");
    await shows(page, "hello");
    await page.reload();
    await shows(page, "hello");
    await page.keyboard.press("ArrowLeft");
    await page.keyboard.insertText("ü");
    await page.keyboard.press("Escape");
    await enter(page, ":wq");
    await holds("note", "hellüo\n");
    await shows(page, "ready>");
    assert.equal((await jobs()).length, 1);
  });

  test("each key and each line cross a lost network once", async () => {
    await enter(page, "clear; tee keys");
    await eventually("tee runs", () => file("keys") === "");
    link.losesAnswers = true;
    await page.keyboard.type("one\n");
    await holds("keys", "one\n");
    link.cut();
    await page.keyboard.type("two\n");
    await eventually("both lines are echoed", async () => (await screenLines(page))[3]);
    await page.keyboard.press("Control+D");
    await shows(page, "ready>");
    assert.equal(file("keys"), "one\ntwo\n");
    assert.deepEqual((await screenLines(page)).slice(0, 5), ["one", "one", "two", "two", "ready>"]);
  });

  test("the shell outlives the head, and gets what was typed meanwhile", async () => {
    await enter(page, "clear; kept=42; echo set");
    await shows(page, "set");
    await head.stop();
    await page.getByText("What you type is sent once").waitFor();
    await enter(page, "echo kept $kept");
    await head.serve();
    await shows(page, "kept 42");
    assert.equal(await page.getByText("What you type is sent once").count(), 0);
  });

  test("after more output than the worker keeps, the present screen is shown", async () => {
    link.losesAnswers = true;
    await enter(page, "clear; head -c 3000000 /dev/zero | tr '\\0' x; echo; echo flood $((1 + 1)); echo >flooded");
    await holds("flooded", "\n");
    link.cut();
    await shows(page, "flood 2");
  });

  test("a half-typed line, a form and a running call survive other pages and Back", async () => {
    await page.keyboard.insertText("clear; echo half");
    await go(page, "/dev1/bash/exec");
    await field(page, "command").fill("until [ -e go ]; do sleep 0.05; done; echo went on");
    await press(page, "Call");
    await go(page, "/dev1/fs/stat");
    await field(page, "path").fill("not sent");
    await go(page, "/dev1/jobs");
    await page.getByLabel("Filter jobs").fill("conso");
    await go(page, "/");
    await page.goBack();
    assert.equal(await page.getByLabel("Filter jobs").inputValue(), "conso");
    await page.getByLabel("Filter jobs").fill("");
    await page.goBack();
    assert.equal(await field(page, "path").inputValue(), "not sent");
    await field(page, "path").fill("");
    await page.goBack();
    assert.equal(await status(page).textContent(), "Running");
    writeFileSync(join(root, "go"), "");
    await output(page).getByText("went on").waitFor();
    await page.goBack();
    await shows(page, "ready> clear; echo half");
    await enter(page, "way");
    await shows(page, "halfway");
  });

  test("on a phone the shell has the screen's size, and the keys that a keyboard lacks", async () => {
    const columns = async (label) => {
      await enter(page, `clear; until [ "$(stty size)" != "$size" ]; do sleep 0.05; done; size=$(stty size)`);
      await enter(page, `echo ${label} $size`);
      const [, rows, columns] = (await shows(page, new RegExp(`^${label} \\d+ \\d+$`))).split(" ").map(Number);
      assert.equal(rows, (await screenLines(page)).length);
      return columns;
    };
    assert.ok((await columns("wide")) > 90);
    await page.setViewportSize({ width: 375, height: 667 });
    const narrow = await columns("narrow");
    assert.ok(narrow >= 40 && narrow <= 52, `${narrow} columns`);
    const { x, y, width, height } = await page.getByRole("group", { name: "Keys" }).boundingBox();
    assert.ok(x + width <= 375 && y + height <= 667);

    await enter(page, "clear; seq 200; sleep 600");
    await shows(page, "200");
    await press(page, "Ctrl");
    await page.keyboard.type("c");
    await shows(page, "ready>");
    await press(page, "Up");
    await shows(page, "ready> clear; seq 200; sleep 600");
    await page.keyboard.press("Control+U");

    const devtools = await context.newCDPSession(page);
    const touch = (type, ...ys) =>
      devtools.send("Input.dispatchTouchEvent", { type, touchPoints: ys.map((y) => ({ x: 150, y })) });
    const [top] = await screenLines(page);
    await touch("touchStart", 300);
    for (const y of [350, 400, 500]) await touch("touchMove", y);
    await touch("touchEnd");
    await shows(page, String(top - 10));
    await page.setViewportSize(desktop);
  });

  test("a second shell stands beside the first, and stopping one asks first", async () => {
    await press(page, "New shell");
    await page.locator("[aria-current]", { hasText: "console-2" }).waitFor();
    await enter(page, "echo second $kept.; exit 3");
    await shows(page, /second \.$/);
    await page.getByText("The shell exited with code 3.").waitFor();
    await page.getByRole("link", { name: "console-2" }).waitFor({ state: "detached" });
    await press(page, "Start a new shell");
    await page.locator("[aria-current]", { hasText: "console-2" }).waitFor();
    await press(page, "Stop shell");
    await answer(page, "Cancel");
    assert.equal(await stateOf("console-2"), "running");
    await press(page, "Stop shell");
    await answer(page, "Stop");
    await page.locator("[aria-current]", { hasText: /^console$/ }).waitFor();
    assert.equal(await stateOf("console-2"), "stopped");
    await enter(page, "clear; echo first $kept");
    await shows(page, "first 42");
  });

  test("jobs are listed, followed across a break, and stopped after asking", async () => {
    const detach = (name, command) => head.cli("exec", "dev1", "--detach", "--name", name, "--", "sh", "-c", command);
    const row = (name) => page.getByRole("row", { name });
    const log = page.getByRole("region", { name: "Job" }).locator("pre");
    await tab("Jobs").click();
    await detach("broken", "echo '<i>no</i>' >&2; exit 2");
    await detach("build", "echo one; until [ -e more ]; do sleep 0.05; done; echo two; sleep 600");
    await row(/Exit 2 broken/)
      .getByRole("link")
      .click();
    await log.getByText("<i>no</i>").waitFor();
    await page.goBack();

    await row(/Running build/)
      .getByRole("link")
      .click();
    await log.getByText("one").waitFor();
    link.losesAnswers = true;
    writeFileSync(join(root, "more"), "");
    link.cut();
    await log.getByText("two").waitFor();
    assert.equal(await log.textContent(), "one\ntwo\n");
    await page.getByRole("link", { name: "All jobs" }).click();
    await press(row(/build/), "Stop");
    await answer(page, "Cancel");
    assert.equal(await stateOf("build"), "running");
    await press(row(/build/), "Stop");
    await answer(page, "Stop");
    await row(/Stopped build/).waitFor();
    assert.equal(await stateOf("build"), "stopped");
  });

  test("an operator sees everyone's jobs, and neither a terminal nor Stop that its rules forbid", async (t) => {
    const rules = ["--allow", "/*/bash/jobs", "--allow", "/*/bash/jobOutput", "--scope", "jobs:admin"];
    const { token } = await head.invite("operator", ...rules);
    const other = await openConsole(t, context, head, { token, path: "/dev1/terminal" });
    await other.getByRole("row", { name: /Running console.* admin/ }).waitFor();
    const tabs = other.getByRole("navigation", { name: "Tabs of dev1" }).getByRole("link");
    assert.deepEqual(await tabs.allTextContents(), ["Jobs", "Operations"]);
    assert.equal(await other.getByRole("button", { name: "Stop" }).count(), 0);
  });

  test("a build without xterm.js says what is missing, and starts no shell", async (t) => {
    const { token } = await head.invite("newcomer", "--role", "admin");
    const other = await openConsole(t, context, head, { token });
    await other.route("**/console/xterm/*", (route) => route.fulfill({ status: 404 }));
    await go(other, "/dev1/terminal");
    await other.getByText("Install Node, build alknet again").waitFor();
    assert.ok((await jobs()).every(({ owner }) => owner === "admin"));
  });

  test("a shell that its worker took along is not said to have finished well", async () => {
    await tab("Terminal").click();
    await shows(page, "first 42");
    await stopWorker();
    await page.getByText(/It was lost when its worker stopped|The shell was ended by SIG/).waitFor();
    await shows(page, "first 42");
  });
});
