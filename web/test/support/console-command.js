import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { binary, eventually } from "./head.js";

/** Runs `alknet console` with a join URL, until the test ends. */
export async function startConsole(t, url, { flags = ["--no-open"], env } = {}) {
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
