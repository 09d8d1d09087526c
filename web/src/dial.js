// Turns what was given to connect() into ways of reaching a head.

import { parseEndpoints } from "./endpoint.js";
import { CallError } from "./error.js";
import { encodeFrame } from "./frames.js";
import { checkPort, dialPort } from "./port.js";
import { signToken } from "./token.js";
import { openWebSocket } from "./websocket.js";
import { openWebTransport } from "./webtransport.js";

/** @import { ConnectOptions, Target } from "./types.js" */

/**
 * @typedef {object} Route
 * @property {string} name For errors.
 * @property {string} head The same for all routes to one head.
 * @property {import("./connection.js").Dial} dial
 */

const MAX_AUTH_FRAME = 8 << 10;

/**
 * @param {Target} target
 * @param {ConnectOptions} options
 * @returns {Route[]}
 */
export function routesTo(target, options) {
  if (typeof target !== "string" && !(target instanceof URL) && !Array.isArray(target)) {
    return [{ name: "the page (it must call share)", head: "", dial: dialPort(checkPort(target)) }];
  }
  const endpoints = parseEndpoints(target);
  const firstToken = endpoints.find(({ token }) => token)?.token;
  return endpoints.map((endpoint) => {
    const { transport, url } = endpoint;
    const credential = options.token || options.keyPair || endpoint.token || firstToken;
    if (!credential) {
      throw new CallError("UNAUTHENTICATED", "no credential: pass a token or a keyPair, or use an invitation's URL");
    }
    return {
      name: `${transport === "webtransport" ? "wt:" : url.protocol}//${url.host}`,
      head: `${url.host}${url.pathname}`,
      async dial(receiver, signal) {
        const login = encodeFrame({ type: "auth", id: "", payload: await tokenOf(credential) }, MAX_AUTH_FRAME);
        const link = await (transport === "webtransport"
          ? openWebTransport(url, options.certificateHashes, receiver, signal)
          : openWebSocket(endpoint, options.WebSocket, receiver, signal));
        link.write(login);
        return link;
      },
    };
  });
}

/** @param {NonNullable<ConnectOptions["token"] | ConnectOptions["keyPair"]>} credential */
async function tokenOf(credential) {
  if (typeof credential === "string") return credential.trim();
  return typeof credential === "function" ? credential() : signToken(credential);
}
