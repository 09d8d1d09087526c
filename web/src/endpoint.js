import { CallError } from "./error.js";

/**
 * @typedef {object} Endpoint One way to reach one head.
 * @property {"websocket" | "webtransport"} transport
 * @property {URL} url What is dialed. It holds no secret, so errors may show it.
 * @property {string} token From the URL, or "".
 * @property {string} pin The fingerprint of the head's key, or "".
 */

/** What each scheme dials, in order. A head serves them all on one port, so an invitation works as it is printed. */
const SCHEMES = new Map([
  ["ws", ["ws"]],
  ["wss", ["wss"]],
  ["wt", ["wt"]],
  ["http", ["wt", "ws"]],
  ["https", ["wt", "wss"]],
  ["tls", ["wss"]],
  ["tcp", ["ws"]],
]);

/**
 * @param {string | URL | (string | URL)[]} urls A list, or one string with commas.
 * @returns {Endpoint[]}
 */
export function parseEndpoints(urls) {
  const texts = [urls].flat().flatMap((url) => String(url).split(","));
  const endpoints = texts.flatMap((text) => (text.trim() ? parseEndpoint(text.trim()) : []));
  if (endpoints.length === 0) throw new CallError("INVALID_INPUT", "give a head's URL, such as wss://HOST:PORT");
  return endpoints;
}

/**
 * No error here repeats the text, which may hold a token.
 * @param {string} text
 * @returns {Endpoint[]}
 */
function parseEndpoint(text) {
  const [, scheme = "", rest] = /^([a-z]+):\/\/(.*)$/i.exec(text) ?? [];
  const dialed = SCHEMES.get(scheme.toLowerCase());
  if (!dialed) {
    throw new CallError("INVALID_INPUT", `a head's URL must begin with one of ${[...SCHEMES.keys()].join(":// ")}://`);
  }
  // Browsers disagree on schemes that they do not know, so every URL is parsed as the web's own.
  const webScheme = dialed.includes("ws") ? "http" : "https";
  let url;
  try {
    url = new URL(`${webScheme}://${rest}`);
  } catch {
    throw new CallError("INVALID_INPUT", `a head's URL must have the form ${scheme}://HOST:PORT`);
  }
  const token = url.username || (url.searchParams.get("token") ?? "");
  // A query decodes base64's plus sign as a space.
  const pin = (url.searchParams.get("pin") ?? "").replaceAll(" ", "+");
  const port = url.port || (webScheme === "http" ? 80 : 443);
  const address = `${url.hostname}:${port}${url.pathname === "/" ? "/alknet" : url.pathname}`;
  return dialed
    .filter((kind) => kind !== "wt" || dialed.length === 1 || typeof WebTransport !== "undefined")
    .map((kind) =>
      kind === "wt"
        ? { transport: "webtransport", url: new URL(`https://${address}`), token, pin }
        : { transport: "websocket", url: new URL(`${kind}://${address}`), token, pin },
    );
}
