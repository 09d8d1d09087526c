import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

/**
 * Connects the official client to the head at ALKNET_URL: through the alknet
 * binary that ALKNET_CLI names, or else over Streamable HTTP.
 * @param {string[]} globs With the binary, any of its arguments.
 * @returns {Promise<Client>}
 */
export async function connect(...globs) {
  const { ALKNET_CLI: command, ALKNET_URL = "" } = process.env;
  const client = new Client({ name: "interop", version: "1" });
  if (command) {
    await client.connect(new StdioClientTransport({ command, args: ["mcp", ...globs], env: { ALKNET_URL } }));
    return client;
  }
  const head = new URL(ALKNET_URL);
  const url = new URL(`http://${head.host}/mcp?${new URLSearchParams(globs.map((glob) => ["only", glob]))}`);
  /** @type {(value?: unknown) => void} */
  let listening = () => {};
  const notifications = new Promise((resolve) => {
    listening = resolve;
  });
  await client.connect(
    new StreamableHTTPClientTransport(url, {
      requestInit: { headers: { Authorization: `Bearer ${head.username}` } },
      // The SDK opens its stream of notifications in the background.
      fetch: (target, init) => fetch(target, init).finally(() => init?.method === "GET" && listening()),
    }),
  );
  await notifications;
  return client;
}
