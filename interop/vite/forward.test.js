import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { launch, needsChromium } from "../../web/test/support/browser.js";
import { binary, eventually, freePort, Head } from "../../web/test/support/head.js";

const vite = fileURLToPath(new URL("node_modules/vite/bin/vite.js", import.meta.url));
const MODULES = 200;

/** A page of many modules, so that the browser opens several connections and reuses them. */
function writeProject(root) {
  const names = Array.from({ length: MODULES }, (_, n) => `part${n}`);
  for (const name of names) writeFileSync(join(root, `${name}.js`), "window.parts = (window.parts ?? 0) + 1;");
  writeFileSync(join(root, "index.html"), '<!doctype html><h1></h1><script type="module" src="/main.js"></script>');
  writeFileSync(join(root, "main.js"), [...names, "title"].map((name) => `import "./${name}.js";`).join("\n"));
  writeFileSync(join(root, "title.js"), title("first"));
}

const title = (text) => `document.querySelector("h1").textContent = "${text}"; import.meta.hot.accept();`;

test("Vite on a worker serves a page and reloads it hot, through a forwarded port", needsChromium, async (t) => {
  const [head, browser] = await Promise.all([Head.start(), launch()]);
  t.after(() => Promise.all([browser.close(), head.close()]));
  const root = head.folder();
  writeProject(root);
  await head.worker("dev1", root);
  const port = await freePort();
  await head.cli("exec", "dev1", "--detach", "--", process.execPath, vite, "--port", `${port}`, "--strictPort");
  await eventually("Vite listens", async () => RegExp(`^${port}\t.*\tnode`, "m").test(await head.cli("ports", "dev1")));

  const forward = spawn(binary("alknet"), ["--head", head.admin.url, "forward", "dev1", `0:${port}`]);
  t.after(() => forward.kill());
  const [address] = String(await once(forward.stdout, "data")).split(" ");

  const page = await browser.newPage();
  page.setDefaultTimeout(120_000);
  // Vite's own port is within reach here too, and its client would fall back on that.
  const hosts = new Set();
  page.on("request", (request) => request.url().startsWith("http") && hosts.add(new URL(request.url()).host));
  page.on("websocket", (socket) => hosts.add(new URL(socket.url()).host));
  const connected = () => page.waitForEvent("console", (message) => message.text() === "[vite] connected.");

  async function editAndSeeItHot(text) {
    await page.waitForFunction((all) => window.parts === all && document.querySelector("h1").textContent, MODULES);
    await page.evaluate(() => Object.assign(window, { samePage: true }).samePage);
    await head.cli("call", "/dev1/fs/writeFile", "path=title.js", `content=${title(text)}`);
    await page.getByText(text).waitFor();
    assert.equal(await page.evaluate(() => window.samePage), true);
  }

  await Promise.all([connected(), page.goto(`http://${address}`)]);
  await editAndSeeItHot("second");

  const connectedAgain = connected();
  await head.stop();
  await head.serve();
  await connectedAgain;
  await editAndSeeItHot("third");
  assert.deepEqual([...hosts], [address]);
});
