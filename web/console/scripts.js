// A call, written out to be run elsewhere.

import { isRecord, isScalar } from "./format.js";

/**
 * JSON leaves these as they are, yet a terminal would act on them or reorder the line.
 * @param {string} json
 */
function escapeInvisible(json) {
  return json.replace(
    /[\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/**
 * @param {string} path
 * @param {unknown} input
 * @param {boolean} streams
 */
export function asCommand(path, input, streams) {
  const text = escapeInvisible(JSON.stringify(input));
  const words = ["alknet", streams ? "subscribe" : "call", path, ...(text === "{}" ? [] : [text])];
  return words.map((word) => (/^[\w/.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

/** @type {typeof asCommand} */
export function asJavaScript(path, input, streams) {
  const request = `${JSON.stringify(path)}, ${escapeInvisible(literal(input, ""))}`;
  return [
    'import { connect } from "alknet";\n',
    "const whole = { depth: null, maxArrayLength: null, maxStringLength: null };",
    "const peer = await connect(process.env.ALKNET_URL, { bigints: true });",
    streams
      ? `for await (const item of peer.subscribe(${request})) console.dir(item, whole);`
      : `console.dir(await peer.call(${request}), whole);`,
    "await peer.close();",
  ].join("\n");
}

/**
 * JSON read as JavaScript would round a large integer, and take the key __proto__ for a prototype.
 * @param {any} value
 * @param {string} indent
 * @returns {string}
 */
function literal(value, indent) {
  if (isScalar(value)) {
    const json = JSON.stringify(value);
    return /^-?\d+$/.test(json) && !Number.isSafeInteger(Number(json)) ? `${json}n` : json;
  }
  const inner = `${indent}  `;
  const key = (/** @type {string} */ name) => (name === "__proto__" ? '["__proto__"]' : JSON.stringify(name));
  const members = Object.entries(value).map(
    ([name, member]) => `\n${inner}${isRecord(value) ? `${key(name)}: ` : ""}${literal(member, inner)}`,
  );
  const text = members.length > 0 ? `${members.join(",")}\n${indent}` : "";
  return isRecord(value) ? `{${text}}` : `[${text}]`;
}
