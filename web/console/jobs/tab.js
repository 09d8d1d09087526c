import { snippet } from "../copy.js";
import { button, el, emptyState, setText, table } from "../dom.js";
import { count, duration } from "../format.js";
import { KeyedList } from "../keyed-list.js";
import { Pages } from "../pages.js";
import { jobPage } from "./page.js";
import { JobWatch } from "./watch.js";
import { jobStatus, mayCall, startTime, stopJob } from "./words.js";

/** @import { Job } from "./calls.js" */
/** @import { Page } from "../pages.js" */
/** @import { Context } from "../workspace.js" */

const MAX_ROWS = 200;

/**
 * A node's jobs, or with `?job=ID` the output of one.
 * @param {Context} context
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function jobsTab(context, node, signal) {
  const element = el("div", { class: "jobs-tab" });
  const pages = new Pages(element, signal);
  return {
    element,
    refresh(address) {
      const id = address.query.get("job");
      if (id) pages.show(id, (life) => jobPage(context, node, id, life), address);
      else pages.show("", (life) => jobList(context, node, life), address);
    },
    awaitsNode: () => Boolean(pages.current?.awaitsNode?.()),
  };
}

/**
 * @param {Context} context
 * @param {string} node
 * @param {AbortSignal} signal
 * @returns {Page}
 */
function jobList(context, node, signal) {
  const filter = el("input", { type: "search", placeholder: "Filter jobs", "aria-label": "Filter jobs", input: draw });
  const summary = el("span", { class: "muted" });
  const listing = table(["State", "Job", "Owner", "Started", "Ran for", ""], []);
  const card = el("div", { class: "card listing jobs scrolls", tabindex: "-1" }, listing);
  const note = el("p", { class: "hint" });
  const filled = el("div", { hidden: true }, el("div", { class: "jobs-bar" }, summary, filter), card, note);
  const loading = el("p", { class: "empty", role: "status" }, "Loading the jobs…");
  const cause = el("span");
  const failure = el("p", { class: "failure", role: "alert" }, el("strong", {}, "The jobs could not be listed"), cause);
  const none = emptyState(
    "No jobs",
    el("p", {}, "A job is a command that runs on while nobody watches. To start one:"),
    snippet(`alknet exec ${node} --detach --name build -- make`),
  );
  failure.hidden = none.hidden = true;
  const element = el("div", {}, failure, loading, none, filled);
  const watch = new JobWatch(context, node, element, signal);
  const stop = async (/** @type {Job} */ job) => (await stopJob(context, node, job, signal)) && watch.refresh();
  const rows = new KeyedList(listing.tBodies[0], (id) => jobRow(node, id, stop));

  function draw() {
    const { jobs, error } = watch;
    loading.hidden = Boolean(jobs || error);
    // The page's banner tells of a lost head already.
    failure.hidden = !error || (Boolean(jobs) && context.peer.state !== "connected");
    setText(cause, error?.message.slice(0, 500) ?? "");
    none.hidden = jobs?.length !== 0 || !failure.hidden;
    filled.hidden = !jobs?.length;
    if (!jobs) return;

    const running = jobs.filter(({ state }) => state === "running").reverse();
    const ended = jobs.filter(({ state }) => state !== "running").reverse();
    const wanted = filter.value.trim().toLowerCase();
    const matches = [...running, ...ended].filter((job) => searchText(job).includes(wanted));
    const mayStop = mayCall(context, node, "/bash/jobStop");
    rows.show(matches.slice(0, MAX_ROWS).map((job) => [job.id, { job, mayStop }]));
    setText(summary, `${running.length.toLocaleString("en")} running, ${ended.length.toLocaleString("en")} ended`);
    card.hidden = matches.length === 0;
    const rest = matches.length - MAX_ROWS;
    if (matches.length === 0) setText(note, "No job matches.");
    else setText(note, rest > 0 ? `${count(rest, "more job")}: filter to find them.` : "");
  }

  watch.addEventListener("change", draw);
  return { element, refresh: () => watch.refreshIfStale() };
}

/** @param {Job} job */
function searchText(job) {
  return [job.id, job.name, job.command, job.owner, jobStatus(job).text].join(" ").toLowerCase();
}

/**
 * @param {string} node
 * @param {string} id
 * @param {(job: Job) => void} stop
 */
function jobRow(node, id, stop) {
  /** @type {Job} */
  let shown;
  const outcome = el("span", { class: "outcome" });
  const [name, command] = [el("span"), el("code")];
  const link = el("a", { href: `#/${node}/jobs?${new URLSearchParams({ job: id })}` }, name, " ", command);
  const [owner, started, lasted] = [0, 1, 2].map(() => el("td", { class: "muted" }));
  const stopButton = button("Stop", () => stop(shown), "quiet");
  return {
    element: el("tr", {}, el("td", {}, outcome), el("td", {}, link), owner, started, lasted, el("td", {}, stopButton)),
    update(/** @type {{ job: Job, mayStop: boolean }} */ { job, mayStop }) {
      shown = job;
      const { text, tone } = jobStatus(job);
      setText(outcome, text);
      outcome.dataset.tone = tone;
      setText(name, job.name ?? "");
      setText(command, job.command);
      setText(owner, job.owner);
      setText(started, startTime(job));
      const end = job.ended ? Date.parse(job.ended) : Date.now();
      // The node's clock may be ahead of this one.
      setText(lasted, duration(Math.max(end - Date.parse(job.started), 0)));
      stopButton.hidden = !mayStop || job.state !== "running";
    },
  };
}
