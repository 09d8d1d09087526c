import { toBase64 } from "./base64.js";
import { CallError } from "./error.js";

// WebCrypto's own type names exist only in TypeScript's DOM library. These mean the same there and in Node's types.
/** @typedef {Parameters<typeof crypto.subtle.exportKey>[1]} Key */
/** @typedef {{ publicKey: Key, privateKey: Key }} KeyPair */

/**
 * Makes a signed token, good for five minutes: the key's id, the time, and a signature over both.
 * @param {KeyPair} keyPair An Ed25519 pair. The private key need not be extractable.
 * @returns {Promise<string>}
 */
export async function signToken(keyPair) {
  const keyId = await crypto.subtle.digest("SHA-256", await rawPublicKey(keyPair.publicKey));
  const claim = new Uint8Array(40);
  claim.set(new Uint8Array(keyId));
  new DataView(claim.buffer).setBigUint64(32, BigInt(Math.floor(Date.now() / 1000)));
  const signature = new Uint8Array(await crypto.subtle.sign("Ed25519", keyPair.privateKey, claim));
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
