// Getting in: through `alknet console`, and over https with the head's own certificate.

import assert from "node:assert/strict";
import { createHash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import http from "node:http";
import { dirname, join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { connect } from "../src/alknet.js";
import { launch, needsChromium } from "./support/browser.js";
import { callAndRead, go, press } from "./support/console.js";
import { startConsole } from "./support/console-command.js";
import { eventually, Head, run } from "./support/head.js";
import { shows, workerWithShell } from "./support/terminal.js";

describe("getting in", needsChromium, () => {
  let head;
  let browser;
  let context;
  const faults = [];
  before(async () => {
    head = await Head.start();
    // This stands for accepting the warning, which the headless shell does not show.
    const { publicKey } = new X509Certificate(readFileSync(join(head.state, "self_signed.pem")));
    const accepted = createHash("sha256")
      .update(publicKey.export({ type: "spki", format: "der" }))
      .digest("base64");
    browser = await launch(`--ignore-certificate-errors-spki-list=${accepted}`);
    context = await browser.newContext();
    context.setDefaultTimeout(60_000);
    context.on("weberror", (fault) => faults.push(fault.error()));
  });
  after(async () => {
    await browser?.close();
    await head?.close();
  });

  function newPage(t) {
    t.after(async () => {
      await Promise.all(context.pages().map((page) => page.close()));
      assert.deepEqual(faults.splice(0), []);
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
    const { link, secret, stop } = await startConsole(t, head.admin.url, { flags: [], env: { BROWSER: opener } });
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
    const second = await context.newPage();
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
    assert.deepEqual(await context.cookies(), []);

    await press(second, "Sign out");
    await second.reload();
    await second.getByRole("heading", { name: "Open your link" }).waitFor();
    await stop();
    await page.getByText("has stopped. Run it again").waitFor();
    await page.locator("#session").getByText("Disconnected", { exact: true }).waitFor();
  });

  test("a shell is not said to be gone when the command stops", async (t) => {
    const stopWorker = await workerWithShell(head, "dev1", head.folder());
    t.after(() => stopWorker());
    const { link, stop } = await startConsole(t, head.admin.url);
    const page = await newPage(t);
    await page.goto(link.href);
    await connected(page);
    await go(page, "/dev1/terminal");
    await shows(page, "ready>");
    await stop();
    await page.getByText("That does not stop the shell").waitFor();
    assert.equal(await page.getByRole("button", { name: "Start a new shell" }).count(), 0);
  });

  for (const scheme of ["tls", "ssh", "quic", "wt", "wss", "ws", "tcp"]) {
    test(`over ${scheme}, it carries calls both ways`, async (t) => {
      const { link, secret } = await startConsole(t, head.admin.url.replace("tls", scheme));
      const peer = await head.connect({ token: secret }, `ws://${link.host}`);
      t.after(() => peer.close());
      await peer.serve(scheme, { "/text/echo": { type: "query", handler: (input) => input } });
      const input = { text: "é".repeat(300_000) };
      assert.deepEqual(await peer.call(`/${scheme}/text/echo`, input), input);
      assert.equal((await peer.nodes(scheme))[0].transport, scheme);
    });
  }

  test("it logs in with a key", async (t) => {
    const key = join(head.folder(), "key");
    await run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
    const { url } = await head.invite("ann", "--key", `${key}.pub`, "--key-only");
    const flags = ["--no-open", "--identity", key];
    const { link, secret } = await startConsole(t, url.replace(/^ssh/, "tls"), { flags });
    const peer = await head.connect({ token: secret }, `ws://${link.host}`);
    t.after(() => peer.close());
    assert.equal((await peer.whoAmI()).id, "ann");
  });

  test("over https, an accepted certificate outlives a restart, and a new one is explained", async (t) => {
    const page = await newPage(t);
    await page.goto(`https://${head.address}/#token=${head.admin.token}`);
    await connected(page);
    await head.stop();
    await page.getByText("Disconnected from the head").waitFor();
    await head.serve();
    await connected(page);

    const hostKey = join(head.state, "host_key");
    await head.stop();
    renameSync(hostKey, `${hostKey}.kept`);
    t.after(async () => {
      await head.stop();
      renameSync(`${hostKey}.kept`, hostKey);
      await head.serve();
    });
    await head.serve();
    await assert.rejects((await context.newPage()).goto(`https://${head.address}/healthz`), /CERT_AUTHORITY_INVALID/);
    await page.getByText("its certificate may have changed").waitFor();
  });

  test("no other page, host name or secret gets through", async (t) => {
    const { link, secret } = await startConsole(t, head.admin.url);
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

    // This page is on the same host, at another port, and has no content policy that would stop it.
    const page = await newPage(t);
    const opens = (host) =>
      new Promise((resolve) => {
        Object.assign(new WebSocket(`ws://${host}/alknet`), {
          onopen: () => resolve(true),
          onerror: () => resolve(false),
        });
      });
    await page.goto(`http://${head.address}/healthz`);
    assert.equal(await page.evaluate(opens, link.host), false);
    await page.goto(`${link.origin}/#token=wrong`);
    assert.equal(await page.evaluate(opens, link.host), true);
    await page.getByText("this link is not the one").waitFor();
    assert.equal(await page.locator("input").count(), 0);
  });

  test("it has the login's rules, passes over a head that is down, and ends with a revocation", async (t) => {
    const { url } = await head.invite("guest", "--allow", "/dev1/*");
    const down = `unix://${join(head.folder(), "nobody")}?token=${new URL(url).username}`;
    const { link, secret, said } = await startConsole(t, `${down},${url}`, {
      flags: [],
      env: { BROWSER: "false" },
    });
    await eventually("it says that no browser opened", () => said.stderr.includes("paste the link"));
    const peer = await head.connect({ token: secret }, `ws://${link.host}`);
    await assert.rejects(peer.emit("build.done"), { code: "FORBIDDEN" });
    const alone = await startConsole(t, url);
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
