// What the part of the URL after # means:
//
//   #/                   the fleet
//   #/NODE               a node, on its first tab
//   #/NODE/TAB?a=b       one of its tabs, with whatever that tab keeps in the address
//   #/NODE/service/op    an operation

/**
 * @typedef {object} Address
 * @property {string} path As above, without the # and the query.
 * @property {string} [node]
 * @property {string} [tab]
 * @property {boolean} isOperation
 * @property {URLSearchParams} query
 */

const FORM = /^#(?<path>\/(?<node>[\w-]+)(?:\/(?<second>[\w-]+)(?<op>\/[\w.-]+)?)?)(?<query>\?.*)?$/;

/**
 * An address that fits no form is the fleet's.
 * @returns {Address}
 */
export function currentAddress() {
  const { path = "/", node, second, op, query } = FORM.exec(location.hash)?.groups ?? {};
  return { path, node, tab: op ? undefined : second, isOperation: Boolean(op), query: new URLSearchParams(query) };
}
