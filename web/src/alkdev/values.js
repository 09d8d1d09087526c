// TypeBox describes values that JSON lacks. Here each gets a JSON form, in schemas and in values, in both directions.

import { fromBase64, toBase64 } from "../base64.js";
import { CallError } from "../error.js";

/** @typedef {Record<string, any>} Schema */

/** Deeper than a head allows, so only a value that contains itself gets this far. */
const MAX_DEPTH = 1000;

/** @type {Map<string, { schema: Schema, read(value: any): unknown }>} */
const SCRIPT_TYPES = new Map([
  ["void", { schema: { type: "null" }, read: () => undefined }],
  ["undefined", { schema: { type: "null" }, read: () => undefined }],
  ["Uint8Array", { schema: { type: "string", contentEncoding: "base64" }, read: fromBase64 }],
  ["Date", { schema: { type: "string", format: "date-time" }, read: readDate }],
  ["bigint", { schema: { type: "integer" }, read: readBigInt }],
  ["RegExp", { schema: { type: "string" }, read: String }],
]);
const SCHEMA_MAPS = ["properties", "patternProperties", "$defs", "definitions"];
const SUBSCHEMAS = ["items", "additionalProperties", "anyOf", "allOf", "oneOf"];

/** @param {string} text */
function readDate(text) {
  const date = new Date(text);
  if (!/^\d{4}-\d\d-\d\d/.test(text) || Number.isNaN(date.getTime())) throw new RangeError("it is not ISO 8601");
  return date;
}

/** @param {number | bigint} number */
function readBigInt(number) {
  const isExact = typeof number === "bigint" || Number.isSafeInteger(number);
  if (!isExact) throw new RangeError("beyond 2⁵³ it may have been rounded, unless the worker connects with bigints");
  return BigInt(number);
}

/**
 * @param {unknown} value
 * @returns {value is Record<string, any>}
 */
function isRecord(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * @param {Record<string, any>} record
 * @param {(value: any, key: string) => unknown} change
 */
function mapValues(record, change) {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/**
 * @param {any} schema
 * @returns {boolean}
 */
function admitsUndefined(schema) {
  return schema?.type === "void" || schema?.type === "undefined" || (schema?.anyOf?.some(admitsUndefined) ?? false);
}

/**
 * The JSON Schema of a TypeBox schema's values on the wire.
 * @param {any} schema
 * @returns {any}
 */
export function wireSchema(schema) {
  if (Array.isArray(schema)) return schema.map(wireSchema);
  if (!isRecord(schema)) return schema;
  const scriptType = SCRIPT_TYPES.get(schema.type);
  if (scriptType) return { ...scriptType.schema, $id: schema.$id, description: schema.description };
  return mapValues(schema, (value, keyword) => {
    if (SUBSCHEMAS.includes(keyword)) return wireSchema(value);
    if (SCHEMA_MAPS.includes(keyword)) return mapValues(value, wireSchema);
    if (keyword === "required" && Array.isArray(value)) {
      return value.filter((name) => !admitsUndefined(schema.properties?.[name]));
    }
    return toWire(value);
  });
}

/**
 * As wireSchema, for a whole input. Callers who have no input send {} or null.
 * @param {any} schema
 */
export function wireInputSchema(schema) {
  const wire = wireSchema(schema);
  if (!admitsUndefined(schema)) return wire;
  const nothing = { type: ["object", "null"], additionalProperties: false };
  return wire.anyOf ? { ...wire, anyOf: [...wire.anyOf, nothing] } : { ...wire, ...nothing };
}

/**
 * Makes an input that fits wireInputSchema(schema) into the value that the schema itself describes.
 * @param {any} schema
 * @param {unknown} input
 */
export function inputFromWire(schema, input) {
  const isEmpty = isRecord(input) && Object.keys(input).length === 0;
  if (isEmpty && admitsUndefined(schema) && !branchFor(schema, input)) return undefined;
  return fromWire(schema, input, "", new Map());
}

/**
 * @param {any} schema
 * @param {any} value
 * @param {string} field Where the value is, as a JSON Pointer.
 * @param {Map<string, Schema>} named The schemas with an $id that were met on the way here.
 * @returns {unknown}
 */
function fromWire(schema, value, field, named) {
  if (!isRecord(schema)) return value;
  for (const each of [schema, ...Object.values(schema.$defs ?? {})]) if (each.$id) named.set(each.$id, each);
  /** @type {(inner: unknown, member: unknown, key: string | number) => unknown} */
  const readMember = (inner, member, key) =>
    fromWire(inner, member, `${field}/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`, named);

  if (schema.$ref) return fromWire(named.get(schema.$ref), value, field, named);
  if (schema.anyOf) return fromWire(branchFor(schema, value), value, field, named);
  if (schema.allOf) {
    let read = value;
    for (const part of schema.allOf) read = fromWire(part, read, field, named);
    return read;
  }
  if (SCRIPT_TYPES.has(schema.type)) return readScriptType(schema, value, field);
  if (Array.isArray(value)) {
    const { items } = schema;
    return value.map((item, index) => readMember(Array.isArray(items) ? items[index] : items, item, index));
  }
  if (schema.type !== "object" || !isRecord(value)) return value;
  // TypeBox wants a required key to be there, even if its value is undefined.
  const required = /** @type {string[]} */ (schema.required ?? []);
  const absent = required.filter((name) => admitsUndefined(schema.properties?.[name])).map((name) => [name, undefined]);
  const members = mapValues(value, (member, name) => readMember(memberSchema(schema, name), member, name));
  return { ...Object.fromEntries(absent), ...members };
}

/**
 * @param {Schema} schema
 * @param {unknown} value
 * @param {string} field
 */
function readScriptType(schema, value, field) {
  if (!resembles(schema, value)) return value;
  try {
    return SCRIPT_TYPES.get(schema.type)?.read(value);
  } catch (cause) {
    const reason = `cannot be read as a ${schema.type}: ${/** @type {Error} */ (cause).message}`;
    throw new CallError("INVALID_INPUT", `${field || "the input"} ${reason}`, { details: { field, reason } });
  }
}

/**
 * @param {Schema} schema
 * @param {string} name
 */
function memberSchema({ properties = {}, patternProperties = {}, additionalProperties }, name) {
  if (Object.hasOwn(properties, name)) return properties[name];
  const pattern = Object.keys(patternProperties).find((each) => new RegExp(each).test(name));
  return pattern === undefined ? additionalProperties : patternProperties[pattern];
}

/**
 * The branch of a union that a value is meant for. One that takes the value as it is comes first.
 * @param {Schema} union
 * @param {unknown} value
 * @returns {Schema | undefined}
 */
function branchFor(union, value) {
  const branches = /** @type {Schema[]} */ (union.anyOf ?? []).filter((branch) => resembles(branch, value));
  return branches.find((branch) => !SCRIPT_TYPES.has(branch.type)) ?? branches[0];
}

/**
 * Tells branches apart by type, constants and required keys. The registry does the full check.
 * @param {Schema} schema
 * @param {any} value
 * @returns {boolean}
 */
function resembles(schema, value) {
  if (schema.anyOf) return branchFor(schema, value) !== undefined;
  if (schema.const !== undefined) return schema.const === value;
  const type = SCRIPT_TYPES.get(schema.type)?.schema.type ?? schema.type;
  const actual = value === null ? "null" : Array.isArray(value) ? "array" : typeof value;
  const isWhole = Number.isInteger(value) || actual === "bigint";
  if (type !== undefined && actual !== type && !(type === "integer" && isWhole)) return false;
  if (type !== "object") return true;
  return Object.entries(schema.properties ?? {}).every(([name, property]) =>
    Object.hasOwn(value, name)
      ? property.const === undefined || property.const === value[name]
      : !schema.required?.includes(name) || admitsUndefined(property),
  );
}

/**
 * Writes bytes as base64. The rest is left for the frame's JSON.
 * @param {any} value
 * @param {number} [depth]
 * @returns {unknown}
 */
export function toWire(value, depth = 0) {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof ArrayBuffer) return toBase64(new Uint8Array(value));
  if (ArrayBuffer.isView(value)) return toBase64(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  if (depth > MAX_DEPTH) throw new TypeError("the value contains itself, so it cannot be written as JSON");
  if (Array.isArray(value)) return value.map((item) => toWire(item, depth + 1));
  if (typeof value.toJSON === "function") return value;
  const copy = mapValues(value, (member) => toWire(member, depth + 1));
  // An object that needs no change keeps its class, which JSON.stringify may care about.
  return Object.keys(copy).every((key) => copy[key] === value[key]) ? value : copy;
}
