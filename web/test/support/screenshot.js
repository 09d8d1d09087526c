// Takes the picture of the console that the docs show: `npm run screenshot`.

import { fileURLToPath } from "node:url";
import { launch } from "./browser.js";
import { Head } from "./head.js";

const checkout = fileURLToPath(new URL("../../..", import.meta.url));
const [head, browser] = await Promise.all([Head.start(), launch()]);
try {
  for (const [node, scheme] of Object.entries({ "ci-runner": "wss", dev1: "quic", "gpu-box": "tls" })) {
    await head.worker(node, checkout, scheme);
  }
  const page = await browser.newPage({ viewport: { width: 1500, height: 890 }, deviceScaleFactor: 2 });
  await page.goto(`http://${head.address}/#token=${head.admin.token}`);
  await page.locator("summary", { hasText: "dev1" }).click();
  await page.getByRole("switch").check();
  await page.getByRole("link", { name: "/dev1/fs/readFile" }).click();
  await page.getByLabel(/^path/).fill("callproto/path.go");
  await page.getByRole("button", { name: "Call", exact: true }).click();
  await page.getByText("package callproto").waitFor();
  await page.getByRole("button", { name: "Copy as CLI" }).click();
  await page.getByText("Copied").waitFor({ state: "detached" });
  await page.mouse.move(0, 0);
  await page.screenshot({ path: process.argv[2] });
} finally {
  await browser.close();
  await head.close();
}
