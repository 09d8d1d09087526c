import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { after, before, describe, test } from "node:test";
import { launch, needsChromium } from "./support/browser.js";
import { go, hasFocus, openConsole, output, press, status } from "./support/console.js";
import { eventually, Head } from "./support/head.js";

describe("the console's lists", needsChromium, () => {
  let head;
  let browser;
  let context;
  let changes = 0;
  const accessControl = { requiredScopes: ["lab"] };
  const operations = {
    "/lab/read": { type: "query", accessControl, description: "Never subscribe to this.", handler: () => "was read" },
    "/lab/change": { accessControl, handler: () => ++changes },
  };
  const join = async (name, served = operations) => {
    const peer = await head.connect();
    await peer.serve(name, served);
    return peer;
  };
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
    context = await browser.newContext();
    await Promise.all(Array.from({ length: 60 }, (_, n) => join(`node${n + 1}`)));
  });
  after(async () => {
    await browser?.close();
    await head?.close();
  });

  const link = (page, name) => page.getByRole("link", { name, exact: true });
  /** Makes the page poll now, as coming back to its tab does. */
  const poll = (page) => page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));

  test("search puts paths first, keys act at once, and the focus outlives a change", async (t) => {
    const page = await openConsole(t, context, head);
    const search = page.getByRole("searchbox");
    const matches = page.getByRole("navigation", { name: "Operations", exact: true }).getByRole("link");

    for (const [n, row] of [link(page, "node2"), page.locator("summary", { hasText: /^node2\D/ })].entries()) {
      await row.focus();
      await join(`a-newcomer${n}`);
      await link(page, `a-newcomer${n}`).waitFor();
      assert.ok(await hasFocus(row));
    }

    await search.fill("subscribe");
    await link(page, "/node1/lab/read").waitFor();
    assert.equal(await matches.first().getAttribute("aria-label"), "/head/events/subscribe");
    await search.fill("CHAN");
    await page.getByText("There are more: add a word").waitFor();
    assert.equal(await matches.count(), 50);
    await search.fill("read de59");
    await link(page, "/node59/lab/read").waitFor();
    await search.fill("node9 read");
    await page.keyboard.press("Control+Enter");
    await output(page).getByText("was read").waitFor();
    assert.match(page.url(), /#\/node9\/lab\/read$/);

    await search.fill("node1 change");
    await page.keyboard.press("Control+Enter");
    await output(page).getByText("Call the operation").waitFor();
    await search.fill("node2 change");
    await page.keyboard.press("Enter");
    await page.waitForURL(/node2\/lab\/change$/);
    await page.keyboard.press("Control+Enter");
    await status(page).getByText("OK").waitFor();
    assert.equal(changes, 1);

    await page.setViewportSize({ width: 360, height: 700 });
    await page.keyboard.press("/");
    assert.ok(await hasFocus(search));

    await go(page, "/a-newcomer0/no-such-tab?a=b");
    await page.locator("[aria-current]", { hasText: "Operations" }).waitFor();
    await join("a-newcomer0", { "/lab/read": operations["/lab/read"], "/lab/renamed": operations["/lab/change"] });
    await link(page, "lab/renamed").waitFor();
  });

  test("an identity is told the true cause, and its list follows its rules", async (t) => {
    const { token } = await head.invite("guest", "--allow", "/*");
    const page = await openConsole(t, context, head, { token });
    const says = async (path, text) => {
      await go(page, path);
      await page.getByRole("heading", { name: text }).waitFor();
    };
    await says("/", "No nodes that you can see");
    await says("/node1", "node1 has nothing that you may call");
    await says("/node1/lab/read", "You may not call this operation");
    await says("/gone", "gone is not connected");
    await says("/gone/lab/read", "gone is not connected");

    const identities = `${head.state}/identities/guest.toml`;
    const original = readFileSync(identities, "utf8");
    const allowOnly = async (path) => {
      writeFileSync(identities, original.replace("/*", path).replace("scopes = []", 'scopes = ["lab"]'));
      await eventually("the list follows", async () => {
        await poll(page);
        return (await link(page, path).count()) === 1;
      });
    };
    await allowOnly("/node1/lab/read");
    await says("/node2", "You may not see node2");
    await go(page, "/node1/lab/read");
    await output(page).waitFor();
    await allowOnly("/node1/lab/change");
    assert.equal(await link(page, "/node1/lab/read").count(), 0);
    await page.getByText(/You may not call this operation.*Your input is kept/).waitFor();
  });

  test("the first page filters and pages the fleet, and asks only about the node that changes", async (t) => {
    const register = async (node, claims) => {
      const peer = await head.connect();
      await peer.call("/head/services/register", { node, operations: ["/lab/read"], claims });
      return peer;
    };
    await head.invite("web-1", "--role", "worker");
    await head.invite("web-3", "--role", "worker");
    const web1 = await register("web-1", { version: "1.0", env: "prod", site: "<b>New York</b>" });
    await register("web-2", { version: "2.0", env: "production", os: "linux", arch: "arm64" });
    const page = await openConsole(t, context, head, { token: "" });
    /** Each question about nodes or operations that names none of them. */
    const unfiltered = [];
    page.on("websocket", (socket) => {
      socket.on("framesent", ({ payload }) => {
        for (const [, list, input] of String(payload).matchAll(/services\/(list|nodes)","input":({[^}]*})/g)) {
          if (!input.includes("only")) unfiltered.push(`${list} ${JSON.parse(input).limit}`);
        }
      });
    });
    // A tick would read so small a fleet whole.
    await page.evaluate(() => Object.defineProperty(document, "hidden", { value: true }));
    await page.evaluate((token) => location.assign(`#token=${token}`), head.admin.token);
    const row = (name) => page.getByRole("row", { name });
    const names = () => page.locator("tbody a").allTextContents();
    const filter = page.getByLabel("Filter nodes");
    await page.getByText(/^\d+ online, 1 offline$/).waitFor();
    assert.equal((await names()).length, 50);
    await press(page, "Next ›");
    await row(/web-2.*linux\/arm64 2\.0/).waitFor();
    await row(/web-3.*Never connected/).waitFor();
    await press(page, "site=<b>New York</b>");
    assert.deepEqual(await names(), ["web-1"]);
    for (const [words, wanted] of Object.entries({
      "env=prod": ["web-1"],
      "ENV=pro web": ["web-1", "web-2"],
      zz: [],
    })) {
      await filter.fill(words);
      assert.deepEqual(await names(), wanted);
    }

    await filter.fill("");
    await press(page, "Offline");
    await web1.close();
    await row(/web-1.*env=prod.*1\.0.*Offline, seen just now/).waitFor();
    assert.deepEqual(await names(), ["web-1", "web-3"]);
    await go(page, "/web-2");
    await link(page, "lab/read").waitFor();
    assert.deepEqual(
      unfiltered.filter((question) => question !== "nodes 50"),
      ["nodes 1000"],
    );
  });
});
