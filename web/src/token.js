import { toBase64 } from "./base64.js";
import { CallError } from "./error.js";

// WebCrypto's own type names exist only in TypeScript's DOM library. These mean the same there and in Node's types.
/** @typedef {Parameters<typeof crypto.subtle.exportKey>[1]} Key */
/** @typedef {{ publicKey: Key, privateKey: Key }} KeyPair */

/** Comes before what is signed, so that nothing that a key signs for another purpose can pass for a token. */
const SIGNING_CONTEXT = "alknet token for a head\0";

/**
 * Makes a signed token, good for five minutes: the key's id, the time, the head's name, and a signature over them.
 * @param {KeyPair} keyPair An Ed25519 pair. The private key need not be extractable.
 * @param {string} [head] The `HOST:PORT` that the token is sent to, or the pin if that is verified. Without it the
 *   token has the form that older heads know, which the head that receives it can use at any other.
 * @returns {Promise<string>}
 */
export async function signToken(keyPair, head) {
  if (head !== undefined && (typeof head !== "string" || head === "")) {
    throw new CallError("INVALID_INPUT", "a token's head must be text: give its HOST:PORT, or its pin");
  }
  const keyId = new Uint8Array(await crypto.subtle.digest("SHA-256", await rawPublicKey(keyPair.publicKey)));
  const time = new Uint8Array(8);
  new DataView(time.buffer).setBigUint64(0, BigInt(Math.floor(Date.now() / 1000)));
  const encoder = new TextEncoder();
  const claim = Uint8Array.of(...keyId, ...time, ...encoder.encode(head));
  const signed = head ? Uint8Array.of(...encoder.encode(SIGNING_CONTEXT), ...claim) : claim;
  const signature = new Uint8Array(await crypto.subtle.sign("Ed25519", keyPair.privateKey, signed));
  return toBase64(Uint8Array.of(...claim, ...signature))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
}

/**
 * Writes a public key as the OpenSSH line that `alknet-head invite --key` reads.
 * @param {Key} publicKey
 * @returns {Promise<string>}
 */
export async function sshPublicKey(publicKey) {
  return `ssh-ed25519 ${toBase64(sshKeyBlob(await rawPublicKey(publicKey)))}`;
}

/** @param {Uint8Array} rawKey */
export function sshKeyBlob(rawKey) {
  const fields = [new TextEncoder().encode("ssh-ed25519"), rawKey];
  return Uint8Array.from(fields.flatMap((field) => [0, 0, 0, field.length, ...field]));
}

/** @param {Key} key */
async function rawPublicKey(key) {
  if (key?.algorithm?.name !== "Ed25519" || key.type !== "public") {
    throw new CallError(
      "INVALID_INPUT",
      'the key is not Ed25519: make a pair with crypto.subtle.generateKey("Ed25519", …)',
    );
  }
  return new Uint8Array(await crypto.subtle.exportKey("raw", key));
}
