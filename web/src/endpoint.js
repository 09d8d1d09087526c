// A head's URL means here what it means to the Go client and the CLI.

import { CallError } from "./error.js";

/**
 * @typedef {object} Endpoint One way to reach one head.
 * @property {"websocket" | "webtransport"} transport
 * @property {URL} url What is dialed. It holds no secret, so errors may show it.
 * @property {string} token From the URL, or "".
 * @property {string} pin The fingerprint of the head's key in base64url, or "".
 * @property {string} address `HOST:PORT`, and a proxy's path prefix if there is one.
 * @property {string} replayable When a key signs tokens that name no head: "allow", "never", or "" if it must.
 */

const HEAD_PORT = 7420;
const ENDPOINT_PATH = /\/alknet(\/call)?$/;
const SHAPE = "SCHEME://TOKEN@HOST:PORT?pin=PIN, as `alknet-head invite` prints it";

/** What each scheme dials, in order. A head serves them all on one port, so an invitation works as it is printed. */
const SCHEMES = new Map([
  ["ws", { dials: ["ws"], port: 80 }],
  ["wss", { dials: ["wss"], port: 443 }],
  ["wt", { dials: ["wt"], port: HEAD_PORT }],
  ["http", { dials: ["wt", "ws"], port: 80 }],
  ["https", { dials: ["wt", "wss"], port: 443 }],
  ["tls", { dials: ["wss"], port: HEAD_PORT }],
  ["tcp", { dials: ["ws"], port: HEAD_PORT }],
]);

/**
 * Leaves out the ways that this runtime lacks.
 * @param {string | URL | (string | URL)[]} urls A list, or one string with commas.
 * @returns {Endpoint[]}
 */
export function parseEndpoints(urls) {
  const texts = [urls].flat().flatMap((url) => String(url).split(","));
  const endpoints = texts.flatMap((text) => (text.trim() ? parseEndpoint(text.trim()) : []));
  if (endpoints.length === 0) throw badUrl(`is missing: write ${SHAPE}`);
  const usable = endpoints.filter(({ transport }) => transport === "websocket" || typeof WebTransport !== "undefined");
  if (usable.length === 0) throw badUrl("asks for WebTransport, which only a browser's secure page has: use wss://");
  return usable;
}

/** @param {URL} url */
export function isLoopback({ hostname }) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/**
 * @param {string} text
 * @returns {Endpoint[]}
 */
function parseEndpoint(text) {
  const [, name = "", rest] = /^([a-z]+):\/\/(.*)$/i.exec(text) ?? [];
  const scheme = SCHEMES.get(name.toLowerCase());
  if (!scheme) throw badUrl(`must begin with one of ${[...SCHEMES.keys()].join(":// ")}://`);
  let url;
  try {
    // Browsers disagree on schemes that they do not know, so every URL is parsed as the web's own.
    url = new URL(`http://${rest}`);
  } catch {
    throw badUrl(`is not a URL: write ${SHAPE}`);
  }
  // A token must not go to a name server.
  if (/^alk_|[\w-]{100}/.test(url.hostname)) throw badUrl(`has no host: write ${SHAPE}`);

  const { pin, plaintext, replayable, token = url.password || url.username } = readOptions(url.searchParams);
  if (scheme.dials.includes("ws") && !isLoopback(url) && !plaintext) {
    throw badUrl("would send the credential to another machine unencrypted: use wss://, or add ?plaintext=allow");
  }
  // Not url.port, which is empty for 80.
  const port = /^[^/?#]*:(\d+)(?:[/?#]|$)/.exec(rest)?.[1] ?? scheme.port;
  const prefix = url.pathname.replace(/\/$/, "");
  const target = `${url.hostname}:${port}${ENDPOINT_PATH.test(prefix) ? prefix : `${prefix}/alknet`}`;
  const common = { token, pin, replayable, address: target.replace(ENDPOINT_PATH, "") };
  return scheme.dials.map((kind) =>
    kind === "wt"
      ? { transport: "webtransport", url: new URL(`https://${target}`), ...common }
      : { transport: "websocket", url: new URL(`${kind}://${target}`), ...common },
  );
}

/** @param {URLSearchParams} query */
function readOptions(query) {
  for (const [name, value] of query) {
    const known =
      ["pin", "token"].includes(name) ||
      ["plaintext=allow", "replayable=allow", "replayable=never"].includes(`${name}=${value}`);
    if (!known || query.getAll(name).length > 1) {
      throw badUrl(
        "has an unknown or repeated option: there are pin, token, plaintext=allow and replayable=allow or never",
      );
    }
  }
  // OpenSSH's spelling works too. A query turns its plus sign into a space.
  const pin = query
    .get("pin")
    ?.replace(/^SHA256:|=$/gi, "")
    .replace(/[+ ]/g, "-")
    .replaceAll("/", "_");
  if (pin !== undefined && !/^[\w-]{43}$/.test(pin)) {
    throw badUrl("has a pin that is not a SHA-256 fingerprint of 43 characters: copy the whole URL again");
  }
  return {
    pin: pin ?? "",
    plaintext: query.has("plaintext"),
    replayable: query.get("replayable") ?? "",
    token: query.get("token") ?? undefined,
  };
}

/** @param {string} problem It never repeats the URL, which may hold a token. */
function badUrl(problem) {
  return new CallError("INVALID_INPUT", `the head's URL ${problem}`);
}
