// Getting in through `alknet console`.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import http from "node:http";
import { dirname, join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { connect } from "../src/alknet.js";
import { launch, needsChromium } from "./support/browser.js";
import { callAndRead, go, press } from "./support/console.js";
import { binary, eventually, Head } from "./support/head.js";

describe("getting in", needsChromium, () => {
  let head;
  let browser;
  before(async () => {
    [head, browser] = await Promise.all([Head.start(), launch()]);
  });
  after(async () => {
    await browser?.close();
    await head?.close();
  });

  async function startConsole(t, { url = head.admin.url, flags = ["--no-open"], env } = {}) {
    const child = spawn(binary("alknet"), ["console", ...flags], { env: { ...process.env, ...env, ALKNET_URL: url } });
    const exited = once(child, "exit");
    const stop = () => child.kill("SIGINT") && exited;
    t.after(stop);
    const said = { stdout: "", stderr: "" };
    for (const name of Object.keys(said)) {
      child[name].on("data", (text) => {
        said[name] += text;
      });
    }
    await eventually("the link is printed", () => {
      assert.equal(child.exitCode, null, said.stderr);
      return said.stdout.endsWith("\n");
    });
    const link = new URL(said.stdout);
    return { link, secret: link.hash.replace("#token=", ""), said, stop };
  }

  async function newPage(t, options) {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(60_000);
    const faults = [];
    context.on("weberror", (fault) => faults.push(fault.error()));
    t.after(async () => {
      await context.close();
      assert.deepEqual(faults, []);
    });
    return context.newPage();
  }

  const connected = (page) => page.locator("#session").getByText("Connected", { exact: true }).waitFor();

  test("the browser is opened without the secret, and the page outlives a reload and a restart", async (t) => {
    const folder = head.folder();
    const opener = join(folder, "browser");
    writeFileSync(opener, `#!/bin/sh\necho "$@" $ALKNET_URL > ${folder}/new && mv ${folder}/new ${folder}/given`, {
      mode: 0o700,
    });
    const { link, secret, stop } = await startConsole(t, { flags: [], env: { BROWSER: opener } });
    await eventually("the browser is started", () => existsSync(join(folder, "given")));
    const given = readFileSync(join(folder, "given"), "utf8").trim();
    assert.match(given, /^file:\S+$/);
    assert.ok(!given.includes(secret));
    const file = fileURLToPath(given);
    assert.deepEqual([statSync(dirname(file)).mode & 0o777, statSync(file).mode & 0o777], [0o700, 0o600]);

    const page = await newPage(t);
    let traffic = "";
    page.on("websocket", (socket) => {
      for (const event of ["framesent", "framereceived"]) {
        socket.on(event, ({ payload }) => {
          traffic += payload;
        });
      }
    });
    await page.goto(given, { waitUntil: "commit" });
    await connected(page);
    assert.equal(page.url(), `${link.origin}/#/`);
    await eventually("the file is removed", () => !existsSync(dirname(file)));

    await go(page, "/head/services/whoami");
    await page.reload();
    assert.equal(JSON.parse(await callAndRead(page)).id, "admin");
    const second = await page.context().newPage();
    await second.goto(link.origin);
    await connected(second);

    await head.stop();
    await page.getByRole("alert").getByText(`cannot connect to tls://${head.address}`).waitFor();
    await second.reload();
    await second.getByText("This page keeps trying").waitFor();
    await head.serve();
    await Promise.all([connected(page), connected(second)]);
    assert.equal(JSON.parse(await callAndRead(page)).id, "admin");

    const stored = await page.evaluate(() => JSON.stringify([localStorage, sessionStorage]));
    assert.ok(traffic.includes(secret) && !(traffic + stored).includes(head.admin.token));
    assert.deepEqual(await page.context().cookies(), []);

    await press(second, "Sign out");
    await second.reload();
    await second.getByRole("heading", { name: "Open your link" }).waitFor();
    await stop();
    await page.getByText("has stopped. Run it again").waitFor();
    await page.locator("#session").getByText("Disconnected", { exact: true }).waitFor();
  });

  for (const scheme of ["tls", "ssh", "quic", "wt", "wss", "ws", "tcp"]) {
    test(`over ${scheme}, it carries calls both ways`, async (t) => {
      const { link, secret } = await startConsole(t, { url: head.admin.url.replace("tls", scheme) });
      const peer = await head.connect({ token: secret }, `ws://${link.host}`);
      t.after(() => peer.close());
      await peer.serve(scheme, { "/text/echo": { type: "query", handler: (input) => input } });
      const input = { text: "é".repeat(300_000) };
      assert.deepEqual(await peer.call(`/${scheme}/text/echo`, input), input);
      assert.equal((await peer.nodes(scheme))[0].transport, scheme);
    });
  }

  test("no other page, host name or secret gets through", async (t) => {
    const { link, secret } = await startConsole(t);
    for (const token of [secret.slice(1), `${secret}A`, head.admin.token]) {
      await assert.rejects(connect(`ws://${link.host}`, { token }), { code: "UNAUTHENTICATED" });
    }
    const statusOf = async (path, headers) => {
      const [response] = await once(http.get(new URL(path, link), { headers, agent: false }), "response");
      return response.resume().statusCode;
    };
    assert.equal(await statusOf("/", {}), 200);
    assert.equal(await statusOf("/call/head/services/whoami", {}), 404);
    const rebound = `rebound.example:${link.port}`;
    for (const headers of [{ host: rebound, origin: `http://${rebound}` }, { host: rebound }, { origin: "null" }]) {
      for (const path of ["/", "/alknet"]) assert.equal(await statusOf(path, headers), 403);
    }

    // The head's page is on the same host, at another port.
    const page = await newPage(t, { bypassCSP: true });
    const opens = (host) =>
      new Promise((resolve) => {
        Object.assign(new WebSocket(`ws://${host}/alknet`), {
          onopen: () => resolve(true),
          onerror: () => resolve(false),
        });
      });
    await page.goto(`http://${head.address}/`);
    assert.equal(await page.evaluate(opens, link.host), false);
    await page.goto(`${link.origin}/#token=wrong`);
    assert.equal(await page.evaluate(opens, link.host), true);
    await page.getByText("this link is not the one").waitFor();
    assert.equal(await page.locator("input").count(), 0);
  });

  test("it has the login's rules, passes over a head that is down, and ends with a revocation", async (t) => {
    const { url } = await head.invite("guest", "--allow", "/dev1/*");
    const down = `unix://${join(head.folder(), "nobody")}?token=${new URL(url).username}`;
    const { link, secret, said } = await startConsole(t, {
      url: `${down},${url}`,
      flags: [],
      env: { BROWSER: "false" },
    });
    await eventually("it says that no browser opened", () => said.stderr.includes("paste the link"));
    const peer = await head.connect({ token: secret }, `ws://${link.host}`);
    await assert.rejects(peer.emit("build.done"), { code: "FORBIDDEN" });
    const alone = await startConsole(t, { url });
    await head.command("revoke", "guest");
    assert.equal((await peer.done).code, "UNAUTHENTICATED");
    await assert.rejects(connect(`ws://${alone.link.host}`, { token: alone.secret }), { code: "UNAUTHENTICATED" });
    await assert.rejects(head.cli("console", "--no-open", "--head", url), {
      code: 1,
      stdout: "",
      stderr: /UNAUTHENTICATED/,
    });
    const otherPin = head.admin.url.replace(/pin=.*/, `pin=${"A".repeat(43)}`);
    await assert.rejects(head.cli("console", "--no-open", "--head", otherPin), { stderr: /UNTRUSTED_HEAD/ });
  });
});
