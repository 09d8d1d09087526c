import { currentAddress } from "../address.js";
import { snippet } from "../copy.js";
import { button, el, emptyState, fill, setText } from "../dom.js";
import { JobWatch } from "../jobs/watch.js";
import { isOwnShell, mayCall, stopJob } from "../jobs/words.js";
import { KeyedList } from "../keyed-list.js";
import { Pages } from "../pages.js";
import { toast } from "../toasts.js";
import { loadXterm } from "./screen.js";
import { TerminalSession } from "./session.js";

/** @import { Address } from "../address.js" */
/** @import { Job } from "../jobs/calls.js" */

/** Shells that the console starts are named console, console-2 and so on. */
const OWN_NAME = /^console(-\d+)?$/;

/**
 * The identity's shells on a node, one at a time. The address names it, as `?job=ID`, so a reload comes back to it.
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {import("../pages.js").Page}
 */
export function terminalTab(context, node, signal) {
  const { peer, catalog } = context;
  const path = `/${node}/terminal`;
  const hashOf = (/** @type {string} */ job) => `#${path}?${new URLSearchParams({ job })}`;
  const strip = el("div", { class: "shells", role: "group", "aria-label": "Shells" });
  const links = new KeyedList(strip, (id) => shellLink(hashOf(id)));
  const stop = button("Stop shell", stopShown, "quiet");
  const bar = el("div", { class: "terminal-bar" }, strip, button("New shell", startAnother, "quiet new"), stop);
  const [message, stage] = [el("div", { class: "terminal-message" }), el("div", { class: "terminal-stage" })];
  const element = el("div", { class: "terminal-tab card", tabindex: "-1" }, bar, message, stage);
  const sessions = new Pages(stage, signal);
  const watch = new JobWatch(context, node, element, signal);
  /** @type {import("./screen.js").Xterm | undefined} */
  let xterm;
  /** The id of the job on the stage. @type {string | undefined} */
  let shown;
  /** The address that was last acted on, so that a mere refresh takes no focus. @type {string | undefined} */
  let followed;
  let isBusy = false;
  let hasFailed = false;

  const shells = () => watch.jobs?.filter((job) => isOwnShell(job, catalog.identity.id)) ?? [];
  const shownJob = () => shells().find(({ id }) => id === shown);

  /** @param {HTMLElement} [content] Takes the place of the terminal. Without it, the terminal is back. */
  function say(content) {
    fill(message, content);
    message.hidden = !content;
    bar.hidden = stage.hidden = Boolean(content);
  }

  function drawBar() {
    links.show(shells().map((job) => [job.id, { job, isCurrent: job.id === shown }]));
    stop.hidden = !mayCall(context, node, "/bash/jobStop") || !shownJob();
  }

  /** @param {Address} address */
  function refresh(address) {
    const id = address.query.get("job") || shown;
    if (!xterm || !id) {
      if (!hasFailed && (!xterm || address.tab === "terminal")) void prepare();
      return;
    }
    if (!address.query.get("job") && address.tab === "terminal") location.replace(hashOf(id));
    const shell = { xterm, peer, node, id, ended: () => void watch.refresh(), startAnother };
    const isNew = id !== shown || followed !== location.hash;
    shown = id;
    followed = location.hash;
    say();
    sessions.show(id, (life) => new TerminalSession(shell, life), address);
    drawBar();
    // The workspace gives the focus to the page as a whole after this.
    if (isNew) queueMicrotask(() => /** @type {TerminalSession} */ (sessions.current).focus());
  }

  /** Loads the terminal, and finds or starts the shell to show. */
  async function prepare() {
    if (isBusy) return;
    isBusy = true;
    hasFailed = false;
    say(el("p", { class: "empty", role: "status" }, "Opening a terminal…"));
    try {
      const loading = loadXterm().catch((cause) => {
        throw new Error("Its files did not load. Check your network, and reload the page if this stays.", { cause });
      });
      [xterm] = await Promise.all([loading, watch.refresh()]);
      if (!xterm) return fail(builtWithout(node));
      const { path: here, query } = currentAddress();
      if (!query.get("job")) {
        if (watch.error) throw watch.error;
        shown = shells().findLast(({ name = "" }) => OWN_NAME.test(name))?.id;
        // Looking at a node, or passing through this tab, starts nothing.
        if (!shown && here !== path) return say(emptyState("No shell is open", startButton()));
        shown ??= await start();
      }
      if (element.isConnected) refresh(currentAddress());
    } catch (error) {
      const cause = el("p", {}, /** @type {Error} */ (error).message.slice(0, 500));
      fail(emptyState("The terminal could not be opened", cause, el("p", {}, button("Try again", prepare, "primary"))));
    } finally {
      isBusy = false;
    }
  }

  /** @param {HTMLElement} why It stays until the user tries again. */
  function fail(why) {
    hasFailed = true;
    say(why);
  }

  function startButton() {
    return el("p", {}, button("Start a shell", startAnother, "primary"));
  }

  /** @returns {Promise<string>} The id of a new shell. It is given its real size when it is shown. */
  async function start() {
    const taken = new Set(watch.jobs?.filter(({ state }) => state === "running").map(({ name }) => name));
    let name = "console";
    for (let number = 2; taken.has(name); number++) name = `console-${number}`;
    const spawn = { terminal: { cols: 80, rows: 24 }, env: { COLORTERM: "truecolor" }, job: { name } };
    const { id } = await peer.call(`/${node}/bash/spawn`, spawn, { signal });
    await watch.refresh();
    return id;
  }

  async function startAnother() {
    if (isBusy) return;
    isBusy = true;
    try {
      await watch.refresh();
      const id = await start();
      if (element.isConnected) location.assign(hashOf(id));
    } catch (error) {
      if (!signal.aborted) toast("No shell was opened", /** @type {Error} */ (error).message);
    }
    isBusy = false;
  }

  async function stopShown() {
    const job = shownJob();
    if (!job || !(await stopJob(context, node, job, signal))) return;
    await watch.refresh();
    const next = shells().at(-1);
    if (next && element.isConnected) location.replace(hashOf(next.id));
  }

  watch.addEventListener("change", drawBar);
  const noteLeaving = () => {
    if (!element.isConnected) followed = undefined;
  };
  addEventListener("hashchange", noteLeaving, { signal });
  return { element, refresh, hasWork: () => sessions.hasWork(), awaitsNode: () => !stage.hidden };
}

/** @param {string} href */
function shellLink(href) {
  const element = el("a", { href });
  return {
    element,
    update(/** @type {{ job: Job, isCurrent: boolean }} */ { job, isCurrent }) {
      setText(element, job.name ?? job.command);
      element.ariaCurrent = isCurrent ? "true" : null;
    },
  };
}

/** @param {string} node */
function builtWithout(node) {
  return emptyState(
    "This build has no terminal",
    el("p", {}, "The terminal is xterm.js, which comes from npm. Install Node, build alknet again, and restart it."),
    el("p", {}, "Until then, your own terminal does the same:"),
    snippet(`alknet shell ${node}`),
  );
}
