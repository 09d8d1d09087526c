// Turns what was given to connect() into ways of reaching a head.

import { parseEndpoints } from "./endpoint.js";
import { CallError } from "./error.js";
import { encodeFrame } from "./frames.js";
import { verifiesPin } from "./pin.js";
import { checkPort, dialPort } from "./port.js";
import { signToken } from "./token.js";
import { openWebSocket } from "./websocket.js";
import { openWebTransport } from "./webtransport.js";

/** @import { ConnectOptions, Target } from "./types.js" */

/**
 * @typedef {object} Route
 * @property {string} name For errors.
 * @property {string} head The same for all routes to one head.
 * @property {boolean} [signs] Whether it logs in with a key pair.
 * @property {import("./connection.js").Dial} dial
 * @property {Route} [unnamed] The same route with the older token, which names no head, if that may be signed.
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
    const credential = options.token || options.keyPair || endpoint.token || firstToken;
    if (!credential) {
      throw new CallError("UNAUTHENTICATED", "no credential: pass a token or a keyPair, or use an invitation's URL");
    }
    const route = routeTo(endpoint, credential, options);
    if (route.signs && !endpoint.replayable) {
      route.unnamed = routeTo({ ...endpoint, replayable: "allow" }, credential, options);
    }
    return route;
  });
}

/**
 * @param {import("./endpoint.js").Endpoint} endpoint
 * @param {Parameters<typeof tokenOf>[0]} credential
 * @param {ConnectOptions} options
 * @returns {Route}
 */
function routeTo(endpoint, credential, options) {
  const { transport, url } = endpoint;
  return {
    name: `${transport === "webtransport" ? "wt:" : url.protocol}//${url.host}`,
    head: `${url.host}${url.pathname}`,
    signs: typeof credential === "object",
    async dial(receiver, signal) {
      const login = encodeFrame({ type: "auth", id: "", payload: await tokenOf(credential, endpoint) }, MAX_AUTH_FRAME);
      const link = await (transport === "webtransport"
        ? openWebTransport(url, options.certificateHashes, receiver, signal)
        : openWebSocket(endpoint, options.WebSocket, receiver, signal));
      link.write(login);
      return link;
    },
  };
}

const OLDER_HEADS_REFUSAL = "neither an API key nor a signed token";

/**
 * Whether a token was refused only for naming its head: an older head knows no names, and today's may not know the
 * address by which it was reached. The key worked there before tokens had names.
 * @param {CallError} error
 */
export function isAboutTheName({ code, message }) {
  return (
    code === "UNAUTHENTICATED" && (message.includes(OLDER_HEADS_REFUSAL) || message.includes("add it to known_as"))
  );
}

/**
 * Words an older head's refusal of a signed token so that it says what to do.
 * @param {Route} route
 * @param {CallError} error
 */
export function explainRefusal(route, error) {
  if (!route.signs || !error.message.includes(OLDER_HEADS_REFUSAL)) return error;
  return new CallError(
    error.code,
    "a signed token that names its head needs a newer head: upgrade it, or take replayable=never out of the URL",
  );
}

/**
 * @param {NonNullable<ConnectOptions["token"] | ConnectOptions["keyPair"]>} credential
 * @param {import("./endpoint.js").Endpoint} endpoint
 */
async function tokenOf(credential, { url, pin, address, replayable }) {
  if (typeof credential === "string") return credential.trim();
  if (typeof credential === "function") return credential();
  if (replayable === "allow") return signToken(credential);
  // A pin that nothing checks would let one head ask for a token in another's name.
  return signToken(credential, verifiesPin(url, pin) ? pin : address);
}
