import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { CallError } from "../src/alknet.js";
import { launch, needsChromium } from "./support/browser.js";
import { answer, callAndRead, errorBeside, field, openConsole, output, press } from "./support/console.js";
import { eventually, Head } from "./support/head.js";
import { lab } from "./support/lab.js";

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

const formSchema = {
  type: "object",
  properties: {
    name: { type: "string", description: MARKUP },
    age: { type: "integer", minimum: 0 },
    colour: { anyOf: [{ const: "red" }, { const: MARKUP }] },
    home: { anyOf: [{ $ref: "#/$defs/place" }, { type: "null" }] },
    admin: { type: "boolean" },
    tags: { type: "array" },
  },
  required: ["name"],
  $defs: {
    place: {
      type: "object",
      properties: { city: { type: "string", minLength: 2 }, within: { $ref: "#/$defs/place" } },
    },
  },
};

describe("the console", needsChromium, () => {
  const { seen, operations } = lab();
  let head;
  let browser;
  let context;
  let stopWorker;
  let root;
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
    context = await browser.newContext({ permissions: ["clipboard-read", "clipboard-write"] });
    root = head.folder();
    writeFileSync(join(root, "notes.txt"), "first line\nsecond line\n");
  });
  after(async () => {
    await browser?.close();
    await head?.close();
  });

  const open = (t, options) => openConsole(t, context, head, options);

  test("signs in, shows nodes as they come and go, and signs out", async (t) => {
    const page = await open(t, { token: "" });
    await page.getByLabel("API key").fill("alk_wrong");
    await press(page, "Sign in");
    await page.getByText("The head refused this token").waitFor();
    await page.getByLabel("API key").fill(head.admin.url);
    await page.keyboard.press("Enter");
    await page.getByText("No nodes are connected yet").waitFor();

    stopWorker = await head.worker("brief", root, "quic");
    await page.getByRole("row", { name: /brief.*quic.*\d ms/ }).waitFor();
    await page.getByRole("link", { name: "brief", exact: true }).click();
    await page.getByRole("link", { name: "Operations", exact: true }).click();
    await page.getByRole("row", { name: /fs\/readFile query Read a file/ }).waitFor();
    await stopWorker();
    await page.getByText("brief is not connected").waitFor();
    await page.goBack();
    await page.goBack();
    await page.getByRole("row", { name: /brief.*Offline, seen just now/ }).waitFor();

    await page.reload();
    await press(page, "Sign out");
    await page.reload();
    await page.getByRole("heading", { name: "Sign in" }).waitFor();
  });

  describe("with nodes", () => {
    before(async () => {
      stopWorker = await head.worker("dev1", root);
      await (await head.connect()).serve("js", {
        ...operations,
        "/lab/form": { description: MARKUP, inputSchema: formSchema, handler: (input) => input },
        "/lab/markup": () => ({ [MARKUP]: MARKUP, content: MARKUP, rows: [{ [MARKUP]: MARKUP }] }),
        "/lab/fail": () => Promise.reject(new CallError("ODD", MARKUP, { details: MARKUP })),
      });
    });

    test("a link signs in, and the keyboard alone finds and reads a file", async (t) => {
      const page = await open(t);
      await page.getByRole("row", { name: /dev1/ }).waitFor();
      assert.ok(!page.url().includes(head.admin.token));
      await page.keyboard.type("/dev1 readfile");
      await page.keyboard.press("Enter");
      await field(page, "path").waitFor();
      await eventually("Tab reaches the field", async () => {
        await page.keyboard.press("Tab");
        return field(page, "path").evaluate((input) => input === document.activeElement);
      });
      await page.keyboard.type("notes.txt");
      await page.keyboard.press("Enter");
      assert.equal(await output(page).locator("pre").textContent(), "first line\nsecond line\n");
      assert.match(await output(page).locator(".timing").textContent(), /\d m?s$/);
    });

    test("the form makes typed JSON, and shows errors beside the field", async (t) => {
      const page = await open(t, { path: "/js/lab/form" });
      await press(page, "Call");
      await errorBeside(page, "name").getByText("required").waitFor();
      await field(page, "name").fill("007");
      await page.getByText("5 more options").click();
      await field(page, "age").fill("1.5");
      await press(page, "Call");
      await errorBeside(page, "age").getByText("whole number").waitFor();
      await field(page, "age").fill("3");
      await field(page, "city").fill("x");
      await press(page, "Call");
      await errorBeside(page, "city").getByText("2").waitFor();

      await field(page, "city").fill("Oslo");
      await field(page, "admin").selectOption("false");
      await field(page, "colour").selectOption({ label: "red" });
      await field(page, "tags").fill('["a", 1]');
      const input = { name: "007", age: 3, colour: "red", home: { city: "Oslo" }, admin: false, tags: ["a", 1] };
      assert.deepEqual(JSON.parse(await callAndRead(page)), input);

      const modes = page.getByRole("group", { name: "Input mode" });
      const raw = page.getByLabel("Input as JSON");
      await press(modes, "JSON");
      assert.deepEqual(JSON.parse(await raw.inputValue()), input);
      await raw.fill('{"name": "a", "unlisted": 1}');
      await press(modes, "Form");
      await page.getByText("The form cannot show all").waitFor();
      await raw.fill('{"age": 9007199254740993, "name": "b"}');
      await press(modes, "Form");
      assert.equal(await field(page, "age").inputValue(), "9007199254740993");
    });

    test("a forgotten field stops the call, and emptying a file takes a tick each time", async (t) => {
      const [first, second] = ["first.txt", "second.txt"].map((name) => join(root, name));
      for (const file of [first, second]) writeFileSync(file, "precious");
      const page = await open(t, { path: "/dev1/fs/writeFile" });
      const sendEmpty = page.getByLabel("Send content empty");
      const stopped = async (name) => {
        await field(page, "path").fill(name);
        await field(page, "path").press("Enter");
        await errorBeside(page, "content").getByText("required").waitFor();
        assert.equal(readFileSync(join(root, name), "utf8"), "precious");
      };
      await stopped("first.txt");
      await sendEmpty.check();
      await field(page, "content").fill("typed and deleted");
      await field(page, "content").fill("");
      await stopped("first.txt");

      await sendEmpty.check();
      const modes = page.getByRole("group", { name: "Input mode" });
      await press(modes, "JSON");
      assert.deepEqual(JSON.parse(await page.getByLabel("Input as JSON").inputValue()), {
        path: "first.txt",
        content: "",
      });
      await press(modes, "Form");
      await press(page, "Call");
      await answer(page, "Empty");
      await output(page).getByText("OK", { exact: true }).waitFor();
      assert.equal(readFileSync(first, "utf8"), "");
      await stopped("second.txt");
    });

    test("a double click, a double Enter or a held Enter runs a mutation once", async (t) => {
      let runs = 0;
      const worker = await head.connect();
      t.after(() => worker.close());
      const inputSchema = { properties: { note: { type: "string" } } };
      await worker.serve("once", { "/lab/add": { type: "mutation", inputSchema, handler: () => `run ${++runs}` } });
      const page = await open(t, { path: "/once/lab/add" });
      await field(page, "note").waitFor();
      // The page's clock moves only when this test says, however busy the machine is.
      await page.evaluate(() => {
        globalThis.now = 0;
        Object.defineProperty(Event.prototype, "timeStamp", { get: () => globalThis.now });
      });
      const pass = (ms) => page.evaluate((ms) => (globalThis.now += ms), ms);
      // A call that has started shows as running, or else with its own number.
      const ran = async (count) => {
        await output(page).getByText("OK", { exact: true }).waitFor();
        assert.equal(runs, count);
      };
      const call = page.getByRole("button", { name: "Call", exact: true });

      await call.hover();
      for (const clickCount of [1, 2]) {
        await page.mouse.down({ clickCount });
        await page.mouse.up({ clickCount });
        await ran(1);
        await pass(900);
      }
      let count = 1;
      for (const [control, key] of [
        [call, "Enter"],
        [call, "Space"],
        [field(page, "note"), "Enter"],
        [field(page, "note"), "Control+Enter"],
      ]) {
        count++;
        for (const wait of [200, 900]) {
          await control.press(key);
          await ran(count);
          await pass(wait);
        }
      }
      for (let repeats = 0; repeats < 3; repeats++) {
        await page.keyboard.down("Enter");
        await ran(6);
        await pass(900);
      }
      await page.keyboard.up("Enter");

      for (const [index, note] of ["new input", "is never held back"].entries()) {
        await field(page, "note").fill(note);
        await page.keyboard.press("Enter");
        await ran(7 + index);
      }
    });

    test("a double Enter on Stop does not start the operation again", async (t) => {
      const page = await open(t, { path: "/dev1/bash/spawn" });
      await field(page, "command").fill("sleep 60");
      await press(page, "Subscribe");
      await output(page).getByText("Started").waitFor();
      await page.evaluate(() => {
        performance.now = () => 1e9;
        Object.defineProperty(Event.prototype, "timeStamp", { get: () => 1e9 + 200 });
      });
      await page.getByRole("button", { name: "Stop" }).press("Enter");
      await output(page).getByText("Stopped").waitFor();
      await page.keyboard.press("Enter");
      assert.equal(await output(page).getByRole("status").textContent(), "Stopped");
    });

    test("a changed operation offers its new form, and keeps the old input until then", async (t) => {
      const worker = await head.connect();
      const serve = (name) =>
        worker.serve("edited", { "/lab/op": { inputSchema: { properties: { [name]: {} } }, handler() {} } });
      await serve("before");
      const page = await open(t, { path: "/edited/lab/op" });
      await field(page, "before").fill("1");
      await serve("after");
      await page.getByText("This operation has changed").waitFor();
      assert.equal(await field(page, "before").inputValue(), "1");
      await press(page, "Show the new form");
      await answer(page, "Start again");
      await field(page, "after").waitFor();
      await worker.close();
    });

    test("what strangers write stays text", async (t) => {
      const page = await open(t, { path: "/js/lab/form" });
      const staysText = async (where) => {
        await where.getByText(MARKUP).first().waitFor();
        assert.equal(await page.locator("#app img, #app b").count(), 0);
      };
      await staysText(page);
      for (const path of ["/js/lab/markup", "/js/lab/fail"]) {
        await page.getByRole("link", { name: path }).click();
        await page.getByRole("heading", { name: path }).waitFor();
        await press(page, "Call");
        await staysText(output(page));
      }
      await page.getByRole("link", { name: "js", exact: true }).click();
      await staysText(page.getByRole("table"));
    });

    test("a command's output streams as text", async (t) => {
      const page = await open(t, { path: "/dev1/bash/spawn" });
      await field(page, "command").fill("printf '\\033[31mred\\033[0m\\nplain'; exit 3");
      await page.keyboard.press("Control+Enter");
      await output(page).getByText("Exit 3").waitFor();
      assert.match(await page.getByLabel("Items").textContent(), /\nred\nplain\nExited with code 3\n$/);
    });

    test("an endless stream leaves the page working, and stops", async (t) => {
      const page = await open(t, { path: "/js/lab/count" });
      await press(page, "Subscribe");
      await output(page)
        .getByText(/\d\d,\d{3} items/)
        .waitFor();
      await page.getByRole("searchbox").fill("xylophone");
      await page.getByText("Nothing matches").waitFor();
      await press(page, "Stop");
      await output(page).getByText("Stopped").waitFor();
      await eventually("the producer ends", () => seen.cleanedUp === 1);

      const lines = (await page.getByLabel("Items").textContent()).trim().split("\n");
      const total = Number(/^[\d,]+/.exec(await output(page).locator(".timing").textContent())[0].replaceAll(",", ""));
      assert.deepEqual([lines.length, JSON.parse(lines.at(-1)).n], [1000, total - 1]);
    });

    test("the switch makes the tab a node that the CLI can call", async (t) => {
      const page = await open(t);
      await page.getByRole("row", { name: /dev1/ }).waitFor();
      await page.getByRole("switch").check();
      await page.getByText("Serving browser-1").waitFor();
      await head.cli("call", "/browser-1/notify/alert", `message=${MARKUP}`);
      await page.getByText("Alert from admin").waitFor();
      await page.locator("#toasts").getByText(MARKUP).waitFor();
      await page.getByRole("row", { name: /browser-1/ }).waitFor();
      await page.getByRole("switch").uncheck();
      await page.getByRole("row", { name: /browser-1/ }).waitFor({ state: "detached" });
    });

    test("it has only its identity's powers, and loses them with it", async (t) => {
      const page = await open(t, { token: (await head.invite("reader", "--role", "reader")).token });
      await page.getByRole("searchbox").fill("dev1");
      await page.getByRole("link", { name: "/dev1/fs/readFile" }).waitFor();
      assert.equal(await page.getByRole("link", { name: "/dev1/bash/exec" }).count(), 0);
      await page.getByRole("switch").click();
      await page.getByText("This tab is not being served").waitFor();
      await head.command("revoke", "reader");
      await page.getByRole("heading", { name: "Sign in" }).waitFor();
    });

    test("it fits a phone", async (t) => {
      const page = await open(t, { viewport: { width: 360, height: 700 } });
      await page.getByRole("row", { name: /dev1/ }).waitFor();
      await page.getByRole("searchbox").fill("dev1 list");
      await page.getByRole("link", { name: "/dev1/fs/list" }).click();
      await press(page, "Call");
      await output(page).getByText("notes.txt").waitFor();
      const overflow = (element) => element.scrollWidth - element.clientWidth;
      for (const selector of ["html", ".top", ".session", ".workspace"])
        assert.equal(await page.locator(selector).evaluate(overflow), 0);
      await page.getByRole("link", { name: "‹ All nodes" }).click();
      await page.getByRole("searchbox").waitFor();
    });

    test("it says when the head is gone, and goes on with the same input when it is back", async (t) => {
      const page = await open(t, { path: "/dev1/fs/readFile" });
      await field(page, "path").fill("notes.txt");
      await head.stop();
      await page.getByText("Disconnected from the head").waitFor();
      await head.serve();
      await page.getByText("Disconnected from the head").waitFor({ state: "hidden" });
      await eventually("dev1 is back", async () => (await head.cli("nodes")).includes("dev1"));
      assert.equal(JSON.parse(await callAndRead(page)).content, "first line\nsecond line\n");
    });
  });
});
