// A job: its progress while it runs, and then its result.

import { pageId, pageOf } from "../lib/address.js";
import { get, post } from "../lib/api.js";
import { loadPlotly } from "../lib/charts.js";
import { el, fill, prose } from "../lib/dom.js";
import { count, moment } from "../lib/format.js";
import { isUnfinished, jobDuration, jobName, statusBadge } from "../lib/listings.js";
import { actionButton, downloadButton, heading, notice, showPage, warnings } from "../lib/parts.js";
import { View } from "../lib/view.js";
import { historical } from "./job/historical.js";
import { prediction } from "./job/prediction.js";
import { simulation } from "./job/simulation.js";

const POLL_MILLISECONDS = 500;
const QUEUED_MILLISECONDS_BEFORE_HINT = 15_000;
const path = `/v1/jobs/${pageId()}`;
const STUDIES = { historical, prediction, simulation };

function jobHeading(job, ...actions) {
  const took = job.status === "succeeded" ? ` · took ${jobDuration(job)}` : "";
  return heading({
    title: jobName(job),
    about: [!isUnfinished(job) && statusBadge(job), ` Posted ${moment(job.created_at)}${took}`],
    trail: [[pageOf.backtest(), "Backtest"]],
    actions,
  });
}

function running(first) {
  const [status, hint, outcome] = [el("p", { role: "status" }), el("div.stack"), el("div.stack")];
  const bar = el("progress", { "aria-label": "Progress" });
  const cancel = actionButton("button", "Cancel the job", "Cancelling…", outcome, () =>
    post(`${path}/cancel`).json(),
  );
  const opened = Date.now();

  function show(job) {
    const { done, total } = job.progress;
    Object.assign(bar, { max: total, value: done });
    const words = ` ${count(done)} of ${count(total)} blocks of work are done.`;
    // A screen reader speaks each change.
    if (status.dataset.shown !== job.status + words)
      fill(status, statusBadge(job), words).dataset.shown = job.status + words;
    const isStuck = job.status === "queued" && Date.now() - opened > QUEUED_MILLISECONDS_BEFORE_HINT;
    fill(
      hint,
      isStuck &&
        notice("info", "Waiting", prose("No worker is free to take the job. `smilecraft worker` adds one.")),
    );
  }

  async function poll() {
    try {
      const job = await get(path).json();
      if (!isUnfinished(job)) return showPage(() => finished(job));
      show(job);
    } catch (error) {
      if ([401, 404].includes(error.status)) return showPage(() => Promise.reject(error));
      fill(hint, notice("warn", "No news", error.message, " The job goes on, and this page keeps asking."));
    }
    return setTimeout(poll, POLL_MILLISECONDS);
  }

  show(first);
  setTimeout(poll, POLL_MILLISECONDS);
  const about = "You can leave this page. The job goes on, and is listed under Markets.";
  const view = new View({ id: "progress", title: "Progress", about, controls: cancel });
  return [jobHeading(first), view.cite([get(path)]).show(bar, status, hint, outcome).node];
}

async function finished(job) {
  const again = el("a.button", { href: pageOf.backtest() }, "New backtest");
  if (job.status === "cancelled")
    return [jobHeading(job, again), notice("info", "Cancelled", "Nothing of its work was kept.")];
  if (job.status === "failed")
    return [jobHeading(job, again), notice("bad", "The job failed", prose(job.error.message))];
  const call = get(`${path}/result`);
  const study = STUDIES[job.kind];
  if (study) loadPlotly();
  const result = await call.json();
  if (!study)
    return location.replace(
      job.kind === "surface" ? pageOf.surface(result.id) : pageOf.history(result.underlying),
    );

  const csv = (table, label) =>
    downloadButton(get(`${path}/result`, { format: "csv", table }), `${job.id}-${table}.csv`, label);
  return [jobHeading(job, csv("rows"), again), warnings(result.warnings), study(result, { call, csv })];
}

showPage(async () => {
  const job = await get(path).json();
  return isUnfinished(job) ? running(job) : finished(job);
});
