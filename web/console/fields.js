// Builds a form from a JSON Schema. It checks only what it needs to make JSON: the head does the validating.

import { el, uniqueId } from "./dom.js";
import { count, isRecord, parseJson, plain } from "./format.js";

/**
 * @typedef {object} Field
 * @property {HTMLElement} element
 * @property {(complete: boolean) => unknown} read Undefined for a field left empty, unless `complete` demands it.
 *   It throws a FieldError.
 * @property {(value: any) => void} write
 * @property {() => void} sent Takes back the consent to send an empty text, which holds for one call.
 * @property {(path: string[], message: string) => void} complain Shows an error, as far along the path as there are
 *   fields.
 */

export class FieldError extends Error {}

/** A schema comes from a stranger, and may be huge or refer to itself. Past these bounds, input is typed as JSON. */
const MAX_DEPTH = 3;
const MAX_FIELDS = 200;
const MAX_CHOICES = 500;
/** Optional fields beyond these few are folded away. */
const SHOWN_FIELDS = 3;
const MULTILINE_NAME = /(content|text|stdin|command|body|script|prompt)$/i;

/**
 * @param {unknown} inputSchema
 * @returns {Field | undefined} Undefined if no form can stand for the schema.
 */
export function formFor(inputSchema) {
  const walk = { root: inputSchema, fieldsLeft: MAX_FIELDS };
  const schema = simplify(inputSchema, walk.root);
  const takesNothing = schema.additionalProperties === false && !isRecord(schema.properties);
  return takesNothing || fitsGroup(schema, walk) ? group(schema, walk, 0, true) : undefined;
}

/** @typedef {{ root: any, fieldsLeft: number }} Walk */

/**
 * Follows local references, and drops the "or null" with which generators mark what is optional.
 * @param {any} schema
 * @param {any} root
 * @returns {Record<string, any>}
 */
function simplify(schema, root) {
  let current = isRecord(schema) ? schema : {};
  for (let steps = 0; steps < 8; steps++) {
    const { $ref, anyOf, oneOf, allOf, ...rest } = current;
    const branches = [anyOf ?? oneOf ?? allOf ?? []].flat().filter((branch) => branch?.type !== "null");
    if (typeof $ref === "string" && $ref.startsWith("#")) {
      current = { ...pointerPath($ref.slice(1)).reduce((at, key) => at?.[key], root), ...rest };
    } else if (branches.length === 1) current = { ...branches[0], ...rest };
    else if (branches.length > 1 && branches.every((branch) => branch?.const !== undefined)) {
      current = { ...rest, enum: branches.map((branch) => branch.const) };
    } else break;
  }
  const types = [current.type].flat().filter((type) => type !== "null");
  return { ...current, type: types.length === 1 ? types[0] : undefined };
}

/** @param {string} pointer A JSON Pointer. */
export function pointerPath(pointer) {
  return pointer
    .split("/")
    .slice(1)
    .map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
}

/**
 * @param {Record<string, any>} schema
 * @param {Walk} walk
 */
function fitsGroup({ properties }, { fieldsLeft }) {
  return isRecord(properties) && Object.keys(properties).length <= fieldsLeft;
}

/**
 * @param {Record<string, any>} schema
 * @param {Walk} walk
 * @param {number} depth
 * @param {boolean} needed Whether the object is sent even when all its fields are empty.
 * @returns {Field}
 */
function group(schema, walk, depth, needed) {
  const required = new Set(Array.isArray(schema.required) ? schema.required : []);
  const properties = Object.entries(schema.properties ?? {});
  walk.fieldsLeft -= properties.length;
  properties.sort(([a], [b]) => Number(required.has(b)) - Number(required.has(a)));
  const fields = new Map(
    properties.map(([name, property]) => [
      name,
      field(name, simplify(property, walk.root), required.has(name), walk, depth),
    ]),
  );

  const elements = [...fields.values()].map(({ element }) => element);
  const shown =
    elements.length > SHOWN_FIELDS + 1 ? Math.max(required.size, required.size ? 1 : SHOWN_FIELDS) : Infinity;
  const folded = elements.slice(shown);
  const error = el("p", { class: "field-error", id: uniqueId() });
  const clearError = () => showError(element, error, "");
  const element = el(
    "div",
    { class: "fields", role: "group", tabindex: "-1", "aria-describedby": error.id, input: clearError },
    error,
    elements.slice(0, shown),
    folded.length > 0 &&
      el("details", {}, el("summary", {}, count(folded.length, "more option")), el("div", { class: "fields" }, folded)),
    elements.length === 0 && el("p", { class: "hint" }, "This operation takes no input."),
  );
  const controls = () => /** @type {HTMLInputElement[]} */ ([...element.querySelectorAll("input, textarea, select")]);
  const filled = (/** @type {HTMLInputElement} */ { type, checked, value }) =>
    type === "checkbox" ? checked : value !== "";
  return {
    element,
    read(complete) {
      clearError();
      // The fields of a group that is left out are still read, which clears their errors.
      const isSent = needed || controls().some(filled);
      const value = readAll(fields, complete && isSent);
      return isSent ? value : undefined;
    },
    write(value) {
      for (const [name, each] of fields)
        each.write(isRecord(value) && Object.hasOwn(value, name) ? value[name] : undefined);
    },
    sent() {
      for (const each of fields.values()) each.sent();
    },
    complain(path, message) {
      const inner = fields.get(path[0]);
      if (inner) inner.complain(path.slice(1), message);
      else showError(element, error, located(path, message));
    },
  };
}

/**
 * Reads every field, so that each bad one shows its error.
 * @param {Map<string, Field>} fields
 * @param {boolean} complete
 */
function readAll(fields, complete) {
  const entries = [];
  let failure;
  for (const [name, each] of fields) {
    try {
      entries.push([name, each.read(complete)]);
    } catch (error) {
      failure = error;
    }
  }
  if (failure) throw failure;
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/**
 * @param {string} name
 * @param {Record<string, any>} schema
 * @param {boolean} required
 * @param {Walk} walk
 * @param {number} depth
 * @returns {Field}
 */
function field(name, schema, required, walk, depth) {
  const title = [
    el("span", { class: "field-name" }, name),
    el("span", { class: "field-type" }, plain(schema.type ?? (schema.enum ? "choice" : "JSON"))),
    required && el("span", { class: "field-required" }, "required"),
  ];
  const id = uniqueId();
  const hint = schema.description && el("p", { class: "hint", id: `${id}-hint` }, plain(schema.description));
  if (depth < MAX_DEPTH && fitsGroup(schema, walk) && Object.keys(schema.properties).length > 0) {
    const inner = group(schema, walk, depth + 1, required);
    return { ...inner, element: el("fieldset", {}, el("legend", {}, title), hint, inner.element) };
  }

  const { control, parse, print } = controlFor(name, schema);
  const error = el("p", { class: "field-error", id: `${id}-error` });
  control.id = id;
  control.spellcheck = false;
  control.ariaRequired = String(required);
  control.setAttribute("autocapitalize", "off");
  control.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
  control.addEventListener("input", () => showError(control, error, ""));
  const mayBeEmpty =
    required && schema.type === "string" && control instanceof HTMLTextAreaElement && !schema.minLength;
  const empty = mayBeEmpty ? emptyChoice(name, control, error) : undefined;
  return {
    element: el("div", { class: "field" }, el("label", { for: id }, title), control, error, empty?.element, hint),
    read(complete) {
      showError(control, error, "");
      try {
        if (control.value !== "") return parse(control.value);
        if (empty?.box.checked) return "";
        if (!required || !complete) return undefined;
        if (empty) empty.element.hidden = false;
        throw new Error("This is required.");
      } catch (problem) {
        showError(control, error, /** @type {Error} */ (problem).message);
        throw new FieldError();
      }
    },
    write(value) {
      control.value = value === undefined ? "" : print(value);
      empty?.set(value === "");
    },
    sent: () => empty?.set(false),
    complain: (path, message) => showError(control, error, located(path, message)),
  };
}

/**
 * @param {string[]} path What is left of it below the field that shows the message.
 * @param {string} message
 */
function located(path, message) {
  return path.length > 0 ? `At ${path.join("/")}: ${message}` : message;
}

/**
 * The box that lets a required text be sent empty. An empty file is a fair thing to write, but a forgotten field
 * must not empty one. The box is hidden until the field has stopped a call.
 * @param {string} name
 * @param {HTMLElement} control
 * @param {HTMLElement} error
 */
function emptyChoice(name, control, error) {
  const box = el("input", { type: "checkbox", input: () => showError(control, error, "") });
  const element = el("label", { class: "send-empty", hidden: true }, box, `Send ${name} empty`);
  /** @param {boolean} chosen */
  const set = (chosen) => {
    box.checked = chosen;
    element.hidden = !chosen;
  };
  control.addEventListener("input", () => set(false));
  return { element, box, set };
}

/**
 * @param {HTMLElement} control
 * @param {HTMLElement} error
 * @param {string} message "" clears it.
 */
export function showError(control, error, message) {
  error.textContent = message;
  control.ariaInvalid = message ? "true" : null;
  for (let at = control.parentElement; message && at; at = at.parentElement) {
    if (at instanceof HTMLDetailsElement) at.open = true;
  }
}

/**
 * @param {string} name
 * @param {Record<string, any>} schema
 * @returns {{ control: HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement, parse(text: string): unknown, print(value: unknown): string }}
 */
function controlFor(name, schema) {
  const print = JSON.stringify;
  const placeholder = schema.default === undefined ? undefined : plain(schema.default);
  const choices =
    schema.const !== undefined ? [schema.const] : (schema.enum ?? (schema.type === "boolean" && [true, false]));
  if (Array.isArray(choices) && choices.length <= MAX_CHOICES) {
    const options = choices.map((choice) => el("option", { value: print(choice) }, plain(choice)));
    const unset = el("option", { value: "" }, placeholder === undefined ? "not set" : `default (${placeholder})`);
    return { control: el("select", {}, unset, options), parse: parseJson, print };
  }
  if (schema.type === "string") {
    const multiline = MULTILINE_NAME.test(name) || schema.contentMediaType;
    const control = multiline ? el("textarea", { rows: "2", placeholder }) : el("input", { placeholder });
    return { control, parse: String, print: plain };
  }
  if (schema.type === "integer" || schema.type === "number") {
    const parse = (/** @type {string} */ text) => parseNumber(text, schema.type === "integer");
    return { control: el("input", { placeholder }), parse, print };
  }
  const example = schema.type === "array" ? '["a", "b"]' : schema.type === "object" ? '{"key": "value"}' : "JSON";
  return { control: el("textarea", { rows: "1", placeholder: placeholder ?? example }), parse: parseTyped, print };
}

/**
 * @param {string} text
 * @param {boolean} whole
 */
function parseNumber(text, whole) {
  const form = whole ? /^-?(0|[1-9]\d*)$/ : /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
  const value = form.test(text.trim()) ? parseJson(text) : undefined;
  if (value !== undefined) return value;
  throw new Error(whole ? "Write a whole number, such as 42." : "Write a number, such as 1.5.");
}

/** @param {string} text */
export function parseTyped(text) {
  try {
    return parseJson(text.trim());
  } catch (error) {
    throw new Error(`This is not JSON: ${/** @type {Error} */ (error).message}`);
  }
}
