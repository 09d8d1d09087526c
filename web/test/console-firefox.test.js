// The console's main tasks in Firefox. The other files test the details, in Chromium.

import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { launchFirefox, needsFirefox } from "./support/browser.js";
import { field, go, openConsole, output, press } from "./support/console.js";
import { eventually, Head } from "./support/head.js";
import { shows, workerWithShell } from "./support/terminal.js";

describe("the console in Firefox", needsFirefox, () => {
  const cleanUps = [];
  let head;
  let browser;
  let root;
  let page;
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launchFirefox()]);
    root = head.folder();
    await workerWithShell(head, "dev1", root);
    page = await openConsole({ after: (cleanUp) => cleanUps.push(cleanUp) }, browser, head, { token: "" });
  });
  after(async () => {
    try {
      for (const cleanUp of cleanUps) await cleanUp();
    } finally {
      await browser?.close();
      await head?.close();
    }
  });

  const holds = (name, text) =>
    eventually(
      `${name} holds ${text}`,
      () => existsSync(join(root, name)) && readFileSync(join(root, name), "utf8") === text,
    );

  // Over BiDi, Playwright only imitates an input event. This has Firefox send its own.
  const insert = (text) => page.evaluate((text) => document.execCommand("insertText", false, text), text);
  async function enter(line) {
    await insert(line);
    await page.keyboard.press("Enter");
  }

  test("a pasted key signs in", async () => {
    await page.locator("form input").fill(head.admin.token);
    await press(page, "Sign in");
    await page.getByRole("main").getByRole("link", { name: "dev1" }).waitFor();
  });

  test("an operation is called", async () => {
    await go(page, "/dev1/bash/exec");
    await field(page, "command").fill("echo answer $((6 * 7))");
    await press(page, "Call");
    await output(page).getByText("answer 42").waitFor();
  });

  test("a file is edited, and keeps its line ends", async () => {
    writeFileSync(join(root, "a.txt"), "one\r\ntwo\r\n");
    await go(page, "/dev1/files?path=a.txt");
    await press(page, "Edit");
    await page.getByRole("textbox", { name: "Content" }).fill("one\nthree\n");
    await press(page, "Save");
    await holds("a.txt", "one\r\nthree\r\n");
    await page.getByText(/^Saved$/).waitFor();
  });

  test("the terminal has colours, runs vim, and survives a reload", async () => {
    await go(page, "/dev1/terminal");
    await shows(page, "ready>");
    await enter(String.raw`printf '\e[48;2;250;240;9m%s\e[m\n' yellow`);
    await shows(page, "yellow");
    const cell = page.locator(".xterm-rows span", { hasText: /^yellow$/ });
    assert.equal(await cell.evaluate((span) => getComputedStyle(span).backgroundColor), "rgb(250, 240, 9)");
    await enter("vim -u NONE -i NONE -Nn note");
    await shows(page, "~");
    await page.keyboard.press("i");
    await insert("привет");
    await shows(page, "привет");
    await page.reload();
    await shows(page, "привет");
    await page.keyboard.press("Escape");
    await enter(":wq");
    await holds("note", "привет\n");
  });
});
