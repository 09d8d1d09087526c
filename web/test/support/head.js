// Real binaries on loopback, from ALKNET_TEST_BIN or else ../bin, where `make build` puts them.

import { execFile, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import dgram from "node:dgram";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { connect } from "../../src/alknet.js";

export const run = promisify(execFile);

export function binary(name) {
  const path = join(process.env.ALKNET_TEST_BIN || fileURLToPath(new URL("../../../bin", import.meta.url)), name);
  if (!existsSync(path)) throw new Error(`${path} is missing: run make build`);
  return path;
}

/** Polls until the condition gives something truthy, and returns that. */
export async function eventually(what, condition) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(20)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`gave up waiting until ${what}`);
}

/** Resolves with the value once it has stopped changing. */
export async function settled(read) {
  let last;
  await eventually("the value settles", async () => {
    const before = await read();
    await sleep(250);
    last = await read();
    return last === before;
  });
  return last;
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

async function bound(socket) {
  await once(socket, "listening");
  return socket;
}

const bindUdp = (port) => bound(dgram.createSocket("udp4").bind(port, "127.0.0.1"));
const close = (socket) => new Promise((resolve) => socket.close(resolve));

/** A port that stays free until it is used, and while its head is down. internal/freeport has the rule. */
export async function freePort() {
  for (let attempt = 1; ; attempt++) {
    const port = 20_000 + 2 * randomInt(5000);
    try {
      (await bindUdp(port - 10_000)).unref();
      await close(await bound(net.createServer().listen(port, "127.0.0.1")));
      await close(await bindUdp(port));
      return port;
    } catch (error) {
      if (attempt === 1000) throw error;
    }
  }
}

async function kill(child, signal) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill(signal);
  await once(child, "exit");
}

/** A head with an identity "admin". Its close() ends everything that was made through it. */
export class Head {
  #cleanUps = [];

  /** `settings` is the text of its head.toml. */
  static async start(settings) {
    const head = new Head();
    head.state = join(head.folder(), "state");
    head.port = await freePort();
    head.address = `127.0.0.1:${head.port}`;
    head.url = `ws://${head.address}`;
    head.admin = await head.invite("admin", "--role", "admin");
    if (settings) writeFileSync(join(head.state, "head.toml"), settings);
    await head.serve();
    return head;
  }

  folder() {
    const folder = mkdtempSync(join(tmpdir(), "alknet-web-"));
    this.#cleanUps.push(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  command(name, ...args) {
    return run(binary("alknet-head"), [name, ...args, "--state", this.state]);
  }

  async invite(name, ...flags) {
    const url = (await this.command("invite", name, "--addr", this.address, ...flags)).stdout.trim();
    return { url, token: new URL(url).username };
  }

  async serve() {
    const args = ["serve", "--state", this.state, "--listen", this.address];
    const child = this.#spawn("alknet-head", args, "SIGKILL");
    this.process = child;
    await eventually("the head listens", () => {
      if (child.exitCode !== null) throw new Error(`the head exited: ${child.log}`);
      return fetch(`http://${this.address}/console/icon.svg`, { method: "HEAD" }).catch(() => false);
    });
  }

  stop(signal = "SIGKILL") {
    return kill(this.process, signal);
  }

  async connect(options = {}, url = this.url) {
    const peer = await connect(url, { token: this.admin.token, ...options });
    this.#cleanUps.push(() => peer.close());
    return peer;
  }

  /** Starts the Go worker, with `env` added to its variables, and returns a function that stops it. */
  async worker(node, root, scheme = "tls", env = {}) {
    const { url } = await this.invite(node, "--role", "worker");
    const args = ["--head", url.replace(/^\w+/, scheme), "--node", node, "--root", root, "--grace", "1s"];
    const child = this.#spawn("alknet-worker", args, "SIGTERM", env);
    const peer = await this.connect();
    await eventually(`${node} joins`, async () => (await peer.nodes()).some(({ name }) => name === node));
    await peer.close();
    return () => kill(child, "SIGTERM");
  }

  async cli(...args) {
    return (await run(binary("alknet"), ["--head", this.admin.url, ...args], { maxBuffer: 16 << 20 })).stdout;
  }

  async close() {
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) await cleanUp();
  }

  #spawn(name, args, stopSignal = "SIGTERM", env = {}) {
    const child = spawn(binary(name), args, { stdio: ["ignore", "ignore", "pipe"], env: { ...process.env, ...env } });
    child.log = "";
    child.stderr.on("data", (text) => {
      child.log += text;
    });
    this.#cleanUps.push(() => kill(child, stopSignal));
    return child;
  }
}
