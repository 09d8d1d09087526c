// What the tests of the Terminal tab share.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "./head.js";

/** Starts a worker whose shells have a known prompt, and keep out of the tester's own home. */
export function workerWithShell(head, node, root, scheme) {
  const home = head.folder();
  writeFileSync(join(home, ".bash_profile"), "PS1='ready> '\n");
  return head.worker(node, root, scheme, { HOME: home, SHELL: "/bin/bash", LANG: "C.UTF-8" });
}

/** The lines that the terminal shows, without the spaces at their ends. */
export async function screenLines(page) {
  const lines = await page.locator(".xterm-rows > div").allTextContents();
  return lines.map((line) => line.replaceAll("\u00a0", " ").trimEnd());
}

/** Waits for a line that is the text, or matches the pattern, and gives it. */
export async function shows(page, wanted) {
  let lines;
  const fits = (line) => (typeof wanted === "string" ? line === wanted : wanted.test(line));
  try {
    return await eventually(`the terminal shows ${wanted}`, async () => {
      lines = await screenLines(page);
      return lines.find(fits);
    });
  } catch (error) {
    throw new Error(`${error.message}\n${lines?.join("\n")}`);
  }
}

/** Enters a line where the focus is, in one piece as an input method does, which is much quicker than key by key. */
export async function enter(page, line) {
  await page.keyboard.insertText(line);
  await page.keyboard.press("Enter");
}
