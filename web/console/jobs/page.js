import { copyButton } from "../copy.js";
import { button, el, setText } from "../dom.js";
import { count } from "../format.js";
import { paced, StreamLog } from "../stream-log.js";
import { followJob } from "./calls.js";
import { isOwnShell, jobStatus, lossOf, mayCall, startTime, stopJob } from "./words.js";

/** @import { Job } from "./calls.js" */

/** A log shows no more than this. */
const TAIL_LINES = 1000;
const DRAW_MS = 100;

/**
 * One job, with its output as it comes.
 * @param {import("../workspace.js").Context} context
 * @param {string} node
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {import("../pages.js").Page}
 */
export function jobPage(context, node, id, signal) {
  const { peer, catalog } = context;
  /** @type {Job | undefined} */
  let job;
  let isFollowing = true;
  const log = new StreamLog();
  const title = el("h2", {}, "Job");
  const outcome = el("span", { class: "outcome", role: "status" }, "Loading");
  const [command, facts] = [el("code"), el("p", { class: "hint" })];
  const about = el("div", { class: "job-about", hidden: true }, command, facts);
  const failure = el("p", { class: "failure", role: "alert", hidden: true });
  const open = el("a", { href: `#/${node}/terminal?${new URLSearchParams({ job: id })}` }, "Open in Terminal");
  const stop = button("Stop", () => job && stopJob(context, node, job, signal), "danger");
  const copy = copyButton("Copy", () => log.text());
  const head = el("div", { class: "card-head" }, title, outcome, el("div", { class: "tools" }, open, copy, stop));
  const body = el("div", { class: "card-body" }, failure, about, log.element);
  const back = el("a", { class: "all-jobs", href: `#/${node}/jobs` }, "‹ All jobs");

  function draw() {
    log.element.hidden = copy.hidden = about.hidden = !job;
    const runs = isFollowing && job?.state === "running";
    stop.hidden = !runs || !mayCall(context, node, "/bash/jobStop");
    open.hidden = !job || !runs || !isOwnShell(job, catalog.identity.id) || !mayCall(context, node, "/bash/write");
    if (!job) return;
    setText(title, job.name ?? "Job");
    setText(command, job.command);
    setText(facts, `${job.owner} · started ${startTime(job)} · ${job.id}`);
  }

  /** @param {import("../activity.js").Status} status */
  function setStatus({ text, tone }) {
    setText(outcome, text);
    outcome.dataset.tone = tone;
    draw();
  }

  async function follow() {
    const ticker = setInterval(() => log.element.isConnected && log.draw(), DRAW_MS);
    try {
      for await (const item of paced(followJob(peer, node, { id, tailLines: TAIL_LINES }, signal))) {
        if (item.type === "start" || item.type === "exit") {
          if (!job && item.next > 0) log.note(`Earlier output is left out: alknet logs ${node} ${id}`);
          job = item.job;
          setStatus(jobStatus(job));
        } else if (item.type === "break") {
          setStatus({ text: "Reconnecting", tone: "" });
        } else if (item.type === "dropped") {
          log.note(`${count(item.dropped, "byte")} of output are no longer kept.`);
        } else {
          log.add(item);
        }
      }
    } catch (error) {
      isFollowing = false;
      failure.replaceChildren(el("strong", {}, "This job is out of reach"), lossOf(/** @type {any} */ (error)));
      failure.hidden = false;
      setStatus({ text: "Unknown", tone: "bad" });
    }
    isFollowing = false;
    clearInterval(ticker);
    log.draw();
  }

  void follow();
  return {
    element: el("div", {}, back, el("section", { class: "card job", "aria-label": "Job" }, head, body)),
    refresh: draw,
    awaitsNode: () => job !== undefined,
  };
}
