// That package allows any text as a namespace or a name, and a path does not.

const SERVICE = /^[\w-]{1,64}$/;
const OPERATION = /^(?=.{1,64}$)[\w-]+(\.[\w-]+)*$/;
/** Leaves room in a segment for a dash and the hash. */
const MAX_STEM = 55;

/**
 * The "/service/op" under which an operation is served.
 * @param {string} namespace
 * @param {string} name
 */
export function servedName(namespace, name) {
  return `/${SERVICE.test(namespace) ? namespace : respell(namespace)}/${OPERATION.test(name) ? name : respell(name)}`;
}

/**
 * The path for a map's "node.namespace.name". Any other form is the head's to read.
 * @param {string} operationId
 */
export function pathOf(operationId) {
  const parts = /^([\w-]+)\.([^./]+)\.(.*)$/s.exec(operationId);
  return parts ? `/${parts[1]}${servedName(parts[2], parts[3])}` : operationId;
}

/**
 * Access rules name paths, so a path must never pass to another operation. The hash (32-bit FNV-1a) keeps "a/b"
 * apart from "a:b" and "a_b", whichever of them the registry holds.
 * @param {string} text
 */
function respell(text) {
  let hash = 0x811c9dc5;
  for (const byte of new TextEncoder().encode(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  const stem = text.replace(/[^\w-]+/g, "_").slice(0, MAX_STEM);
  return `${stem}-${(hash >>> 0).toString(16).padStart(8, "0")}`;
}
