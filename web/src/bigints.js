// JSON with integers beyond 2⁵³, which JSON.parse rounds and JSON.stringify refuses. Node 20 has neither JSON.rawJSON
// nor a reviver's source text, so each such integer passes through the parser as a marked string.

/** Random, so that no sender's string can pass for a number. */
const MARK = `bigint-${Math.random()}-${Math.random()}:`;
const markedNumber = new RegExp(`"${MARK}(-?\\d+)"`, "g");
const escapeQuoteOrNumber = /\\.|"|-?\d[\d.eE+-]*/g;

/** @param {unknown} value */
export function stringifyWithBigInts(value) {
  const json = JSON.stringify(value, (_, member) => (typeof member === "bigint" ? `${MARK}${member}` : member));
  return json.replace(markedNumber, "$1");
}

/**
 * @param {string} json
 * @param {Parameters<JSON["parse"]>[1]} [reviver]
 */
export function parseWithBigInts(json, reviver) {
  if (!/\d{16}/.test(json)) return JSON.parse(json, reviver);
  let inString = false;
  const marked = json.replace(escapeQuoteOrNumber, (token) => {
    if (token === '"') inString = !inString;
    const isLarge = !inString && /^-?[1-9]\d+$/.test(token) && !Number.isSafeInteger(Number(token));
    return isLarge ? `"${MARK}${token}"` : token;
  });
  return JSON.parse(marked, function (key, parsed) {
    const value = typeof parsed === "string" && parsed.startsWith(MARK) ? BigInt(parsed.slice(MARK.length)) : parsed;
    return reviver ? reviver.call(this, key, value) : value;
  });
}
