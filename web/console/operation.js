import { absenceView, operationAbsence } from "./absence.js";
import { ask } from "./ask.js";
import { button, el, fill, setText } from "./dom.js";
import { plain } from "./format.js";
import { workbench } from "./workbench.js";

/** @import { CallError, OperationSpec } from "../client/alknet.js" */

/**
 * The page of one operation.
 * @param {import("./workspace.js").Context} context
 * @param {string} path
 * @param {AbortSignal} signal
 * @returns {import("./pages.js").Page}
 */
export function operationPage(context, path, signal) {
  const [, node, service, name] = path.split("/");
  const tags = el("div", { class: "tags" });
  const body = el("div", {}, el("p", { class: "placeholder" }, "Loading…"));
  const absent = el("p", { class: "banner", role: "status", hidden: true });
  const changed = el(
    "p",
    { class: "banner", role: "status", hidden: true },
    "This operation has changed. ",
    button("Show the new form", showLatest),
  );
  /** @type {ReturnType<typeof workbench> | undefined} */
  let bench;
  let benchLife = new AbortController();
  signal.addEventListener("abort", () => benchLife.abort());
  /** The spec that the form was built from, as JSON. */
  let shown = "";
  /** @type {OperationSpec} */
  let latest;
  /** What the head's last answer holds for: the node's list of operations, or else the rules. @type {unknown} */
  let fetchedFor;
  let loading = Promise.resolve();

  /** @param {OperationSpec} spec */
  function show(spec) {
    benchLife.abort();
    benchLife = new AbortController();
    bench = workbench(context, spec, benchLife.signal);
    shown = JSON.stringify(spec);
    changed.hidden = true;
    fill(tags, specTags(spec));
    fill(body, spec.description && el("p", { class: "description" }, spec.description), absent, changed, bench.element);
  }

  async function showLatest() {
    const text = "What you typed is lost, and a call that is running is stopped.";
    const question = { title: "Start again with the new form?", text, action: "Start again" };
    if (!bench?.hasWork() || (await ask(question, signal))) show(latest);
  }

  async function load() {
    try {
      latest = await context.peer.schema(path);
      if (!bench) show(latest);
      absent.hidden = true;
      // A new form would lose what was typed and stop what is running, so the user says when.
      changed.hidden = JSON.stringify(latest) === shown;
    } catch (error) {
      const absence = operationAbsence(context, node, /** @type {CallError} */ (error));
      if (!absence.isForbidden) fetchedFor = undefined;
      showAbsence(absence);
    }
  }

  /** @param {import("./absence.js").Absence} absence */
  function showAbsence(absence) {
    const text = `${absence.title}${absence.text && ` (${absence.text})`}. Your input is kept.`;
    if (!bench && text !== absent.textContent) fill(body, absenceView(absence));
    setText(absent, text);
    absent.hidden = false;
  }

  const title = el("span", { class: "muted" }, "/", el("a", { href: `#/${node}` }, node), `/${service}/`);
  const element = el(
    "div",
    { class: "page" },
    el("a", { class: "back", href: "#/" }, "‹ All nodes"),
    el("div", { class: "heading" }, el("h1", { class: "path" }, title, name), tags),
    body,
  );
  return {
    element,
    refresh() {
      const { catalog } = context;
      const basis = catalog.nodes.get(node)?.operations ?? catalog.identity;
      if (basis === fetchedFor) return;
      fetchedFor = basis;
      loading = load();
    },
    hasWork: () => bench?.hasWork() ?? false,
    async run(seen) {
      if (!bench) await loading;
      // The best match of a search may not be what was meant, so only a query is called unseen.
      if (element.isConnected && (seen || latest?.op_type === "query")) bench?.call();
    },
  };
}

/** @param {OperationSpec} spec */
function specTags({ op_type, access_control }) {
  const any = access_control?.required_scopes_any ?? [];
  const scopes = [...(access_control?.required_scopes ?? []), ...(any.length > 0 ? [any.join(" or ")] : [])];
  return [
    el("span", { class: "tag", "data-type": op_type }, op_type),
    ...scopes.map((scope) => el("span", { class: "tag" }, `needs ${plain(scope)}`)),
  ];
}
