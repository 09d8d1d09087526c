import { el, emptyState, fill, fillKeepingFocus, table } from "./dom.js";
import { count, roundTrip } from "./format.js";
import { typeTag } from "./operation.js";

const MAX_ROWS = 500;
const MAX_DESCRIPTION = 400;

/**
 * The page of one node: how it is connected, and what it offers.
 * @param {import("./catalog.js").Catalog} catalog
 * @param {string} name
 * @param {AbortSignal} signal
 */
export function nodeView(catalog, name, signal) {
  const facts = el("p", { class: "muted" });
  const body = el("div");
  /** @type {string | undefined} */
  let drawn = "";
  const draw = () => {
    if (!catalog.nodes) return;
    const { info, operations } = catalog.nodes.find((node) => node.name === name) ?? {};
    fill(facts, info && `Connected as ${info.identity} over ${info.transport}. Round trip: ${roundTrip(info)}.`);
    const content = JSON.stringify(operations);
    if (content === drawn) return;
    drawn = content;
    const absent = el("p", {}, "This page fills in by itself once you may call something on it.");
    fillKeepingFocus(body, operations ? operationsView(operations) : emptyState(`${name} is not connected`, absent));
  };
  catalog.addEventListener("change", draw, { signal });
  draw();
  const back = el("a", { class: "back", href: "#/" }, "‹ All operations");
  return el("div", { class: "page" }, back, el("h1", {}, name), facts, body);
}

/** @param {import("../client/alknet.js").OperationSpec[]} operations */
function operationsView(operations) {
  const rows = operations
    .slice(0, MAX_ROWS)
    .map(({ name, op_type, description }) => [
      el("a", { href: `#${name}` }, el("code", {}, name.split("/").slice(2).join("/"))),
      typeTag(op_type),
      el("span", { class: "muted" }, description?.slice(0, MAX_DESCRIPTION)),
    ]);
  const rest = operations.length - MAX_ROWS;
  return [
    el("div", { class: "card listing scrolls" }, table(["Operation", "Type", "Description"], rows)),
    rest > 0 && el("p", { class: "hint" }, `${count(rest, "more operation")}: search to find them.`),
  ];
}
