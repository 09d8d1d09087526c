// What a worker says of itself, in words and for filtering. It is a stranger's text.

import { roundTrip, timeAgo } from "./format.js";

/** @import { NodeInfo } from "../client/alknet.js" */

/** The stock worker always makes these claims. Any other is shown as a label. */
const STANDARD = ["host", "os", "arch", "version"];

/** Each node's name and claims in lower case, made once. @type {WeakMap<NodeInfo, string>} */
const texts = new WeakMap();

/** @param {NodeInfo} node */
export function labelsOf({ claims = {} }) {
  return Object.entries(claims).flatMap(([key, value]) => (STANDARD.includes(key) ? [] : `${key}=${value}`));
}

/** @param {NodeInfo} node */
export function systemOf({ claims }) {
  return [claims?.os, claims?.arch].filter(Boolean).join("/");
}

/** One line about a node, for the top of its page. @param {NodeInfo | undefined} node */
export function describeNode(node) {
  if (!node) return "";
  const { claims, identity, transport, last_seen } = node;
  const seen = last_seen ? `Last seen ${timeAgo(last_seen)}` : "Never connected";
  const state = node.offline ? seen : `Connected as ${identity} over ${transport}, ${roundTrip(node)}`;
  return [state, claims?.host, systemOf(node), claims?.version, ...labelsOf(node)].filter(Boolean).join(" · ");
}

/**
 * The nodes that have every word of a filter. Quotes keep words together. A word that is some node's whole claim must
 * be a whole claim, so that `env=prod` leaves out `env=production`.
 * @param {NodeInfo[]} nodes
 * @param {string} filter
 */
export function filterNodes(nodes, filter) {
  const words = Array.from(filter.toLowerCase().matchAll(/"([^"]*)"?|\S+/g), ([word, quoted]) => quoted ?? word);
  const wanted = words.map((word) => {
    const whole = `\n${word}\n`;
    return word.includes("=") && nodes.some((node) => textOf(node).includes(whole)) ? whole : word;
  });
  return nodes.filter((node) => wanted.every((word) => textOf(node).includes(word)));
}

/** A claim as a word of a filter. @param {string} claim */
export function asWord(claim) {
  return /\s/.test(claim) ? `"${claim.split('"')[0]}"` : claim;
}

/** @param {NodeInfo} node */
function textOf(node) {
  const known = texts.get(node);
  if (known) return known;
  const claims = Object.entries(node.claims ?? {}).map(([key, value]) => `${key}=${value}`);
  const text = `${[node.name, node.identity, node.transport, systemOf(node), ...claims].join("\n")}\n`.toLowerCase();
  texts.set(node, text);
  return text;
}
