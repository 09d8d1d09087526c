// Verifies a head by the fingerprint in its URL. Only Node can: a page never sees a certificate.

import { CallError } from "./error.js";
import { sshKeyBlob } from "./token.js";

/**
 * The pin stands in for a CA, and TLS still proves that the head holds the key. The second protocol is never
 * chosen: offering it asks the head for the certificate of its host key.
 */
export const PINNED_TLS = { rejectUnauthorized: false, ALPNProtocols: ["http/1.1", "alknet/pinned"] };

/** Somebody other than the head answered at its address. */
export class WrongKeyError extends CallError {}

/**
 * Whether a connection to this URL is made only after its pin has been checked.
 * @param {URL} url
 * @param {string} pin
 */
export function verifiesPin(url, pin) {
  return pin !== "" && url.protocol === "wss:" && Boolean(/** @type {any} */ (globalThis).process?.versions?.node);
}

/**
 * @param {string} pin
 * @returns {Promise<(tlsSocket: any) => CallError | undefined>}
 */
export async function pinChecker(pin) {
  const name = "node:crypto";
  const { createHash } = await import(/* webpackIgnore: true */ /* @vite-ignore */ name);
  return (tlsSocket) => {
    const key = tlsSocket.getPeerX509Certificate()?.publicKey;
    if (key?.asymmetricKeyType === "ed25519") {
      const raw = key.export({ type: "spki", format: "der" }).subarray(-32);
      if (createHash("sha256").update(sshKeyBlob(raw)).digest("base64url") === pin) return undefined;
    }
    return new WrongKeyError(
      "UNTRUSTED_HEAD",
      "the head's key does not match the URL's pin, so no credential was sent: ask for a new invitation, " +
        "or remove the pin if a proxy with a CA certificate ends TLS",
    );
  };
}
