// Measures the console beside fleets of several sizes: `npm run bench-fleet [NODES...]`.
// Times are the CPU time of the page's main thread, which a busy machine distorts least.

import { launch } from "./browser.js";
import { Head } from "./head.js";

const NODES_A_CONNECTION = 64;
const operations = Array.from({ length: 30 }, (_, n) => ({ name: `/lab/op${n}`, description: "Does one thing well." }));

function register(peer, number) {
  const claims = { os: "linux", arch: "amd64", version: `1.${number % 3}.0`, rack: `r${number % 97}` };
  return peer.call("/head/services/register", { node: `n${String(number).padStart(5, "0")}`, operations, claims });
}

async function growFleet(head, from, to) {
  let peer;
  for (let number = from; number < to; number++) {
    if ((number - from) % NODES_A_CONNECTION === 0) peer = await head.connect();
    await register(peer, number);
  }
}

/** A signed-out page, and a way to measure what a step costs it. */
async function meteredPage(browser, head) {
  const page = await browser.newPage();
  page.setDefaultTimeout(300_000);
  let bytes = 0;
  page.on("websocket", (socket) =>
    socket.on("framereceived", ({ payload }) => {
      bytes += payload.length;
    }),
  );
  await page.goto(`http://${head.address}/`);
  // A hidden page does not poll, so each step is charged only with what it caused.
  await page.evaluate(() => Object.defineProperty(document, "hidden", { value: true }));
  const session = await page.context().newCDPSession(page);
  await session.send("Performance.enable", { timeDomain: "threadTicks" });
  const seconds = async () => (await session.send("Performance.getMetrics")).metrics.find(isTaskTime).value;
  async function measure(step) {
    const [bytesBefore, secondsBefore] = [bytes, await seconds()];
    await step();
    await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))));
    return `${(((await seconds()) - secondsBefore) * 1000).toFixed(0)} ms, ${((bytes - bytesBefore) / 1024).toFixed(1)} KiB`;
  }
  return { page, measure };
}

const isTaskTime = ({ name }) => name === "TaskDuration";
const shows = (page, text) =>
  page.waitForFunction((text) => document.querySelector("main")?.textContent.includes(text), text, { polling: 100 });

async function measureFleet(browser, head, size) {
  const online = (number) => `${number.toLocaleString("en")} online, 0 offline`;
  const figures = {};
  const node = await meteredPage(browser, head);
  figures["open a node"] = await node.measure(async () => {
    await node.page.evaluate((token) => {
      location.hash = `#token=${token}`;
      addEventListener("hashchange", () => location.assign("#/n00077"), { once: true });
    }, head.admin.token);
    await shows(node.page, "lab/op29");
  });
  await node.page.close();

  const { page, measure } = await meteredPage(browser, head);
  figures["first page"] = await measure(async () => {
    await page.evaluate((token) => location.assign(`#token=${token}`), head.admin.token);
    await shows(page, online(size));
  });
  const newcomer = await head.connect();
  figures["a node joins"] = await measure(async () => {
    await register(newcomer, 99_999);
    await shows(page, online(size + 1));
  });
  await page.getByLabel("Filter nodes").focus();
  figures.filter = await measure(() => page.keyboard.insertText("rack=r7"));
  await newcomer.close();
  await page.close();
  return figures;
}

const sizes = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [100, 5000, 20_000];
const [head, browser] = await Promise.all([Head.start(), launch()]);
try {
  const results = {};
  for (const [index, size] of sizes.entries()) {
    await growFleet(head, sizes[index - 1] ?? 0, size);
    results[size] = await measureFleet(browser, head, size);
  }
  console.table(results);
} finally {
  await browser.close();
  await head.close();
}
