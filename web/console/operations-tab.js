import { el, setText, table } from "./dom.js";
import { count } from "./format.js";
import { KeyedList } from "./keyed-list.js";

const MAX_ROWS = 500;
const MAX_DESCRIPTION = 400;

/**
 * The list of what a node offers.
 * @param {import("./workspace.js").Context} context
 * @param {string} node
 * @returns {import("./pages.js").Page}
 */
export function operationsTab({ catalog }, node) {
  const listing = table(["Operation", "Type", "Description"], []);
  const rows = new KeyedList(listing.tBodies[0], operationRow);
  const note = el("p", { class: "hint" });
  return {
    element: el("div", {}, el("div", { class: "card listing described scrolls" }, listing), note),
    refresh() {
      const operations = catalog.nodes.get(node)?.operations ?? [];
      rows.show(operations.slice(0, MAX_ROWS).map((operation) => [operation.name, operation]));
      const rest = operations.length - MAX_ROWS;
      if (operations.length === 0) setText(note, "Nothing here that you may call.");
      else setText(note, rest > 0 ? `${count(rest, "more operation")}: search to find them.` : "");
    },
  };
}

/** @param {string} path */
function operationRow(path) {
  const link = el("a", { href: `#${path}` }, el("code", {}, path.split("/").slice(2).join("/")));
  const [tag, text] = [el("span", { class: "tag" }), el("td", { class: "muted" })];
  return {
    element: el("tr", {}, el("td", {}, link), el("td", {}, tag), text),
    update(/** @type {import("../client/alknet.js").OperationSpec} */ { op_type = "mutation", description = "" }) {
      setText(tag, op_type);
      tag.dataset.type = op_type;
      setText(text, description.slice(0, MAX_DESCRIPTION));
    },
  };
}
