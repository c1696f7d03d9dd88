// The running job with its plots, the jobs that wait, and the log.

import { get, inRun, post } from "./api.js";
import { meters } from "./bench.js";
import { button, fill, html, refill, table } from "./dom.js";
import { askAtOnce, follow, hasTheBench, hazardsOf, live } from "./live.js";
import { dateAndTime, duration } from "./numbers.js";
import { linkTo } from "./results.js";
import { Sections } from "./sections.js";

/** @typedef {import("./live.js").Job} Job */

const MOST_ENDED = 20;

/**
 * @param {string} label
 * @param {string} path
 * @param {object} [body]
 * @param {import("./dom.js").Attributes} [attributes]
 */
function order(label, path, body, attributes) {
  return button(label, () => post(path, body).finally(askAtOnce), {
    "data-key": `${path} ${label}`,
    ...attributes,
  });
}

/** @param {Job} job */
function nameOf({ id, recipe, sample }) {
  return `Job ${id}: ${recipe}${sample ? ` on ${sample}` : ""}`;
}

/** @param {Job} job */
function controls(job) {
  const isPaused = job.state.startsWith("paus");
  const attributes = { "data-key": "pause", disabled: job.state === "aborting" };
  const pause = isPaused
    ? order("Continue", "continue", {}, { ...attributes, class: "primary" })
    : order("Pause", "pause", {}, attributes);
  return html(
    "div",
    { class: "row" },
    pause,
    order("Abort", `jobs/${job.id}/abort`),
    html("small", {}, "After an abort, the next job starts."),
  );
}

/** @param {Job[]} jobs */
function waiting(jobs) {
  const rows = jobs.map((job, place) => {
    /** @type {(label: string, position: number) => HTMLElement} */
    const move = (label, position) =>
      order(
        label,
        `jobs/${job.id}/reorder`,
        { position: Math.max(1, position) },
        { class: "small", "aria-label": `${label}: job ${job.id}` },
      );
    const cancel = order(
      "Cancel",
      `jobs/${job.id}/cancel`,
      {},
      { class: "small", "aria-label": `Cancel job ${job.id}` },
    );
    return [
      nameOf(job),
      job.seconds ? `about ${duration(job.seconds)}` : "",
      html("span", {}, move("Earlier", place), move("Later", place + 2), cancel),
    ];
  });
  return rows.length
    ? table(["Job", "Takes", "Order"], rows)
    : html("p", {}, "No job waits. ", html("a", { href: "#/launch" }, "Launch one."));
}

/** @param {Job} job */
function ended(job) {
  const path = `jobs/${job.id}/continue`;
  const hasDrifted = job.errors.some((error) => error.includes("no longer measures as before"));
  const ways = [
    order(job.run ? "Resume" : "Queue again", path, {}, { class: "small" }),
    hasDrifted && order("Accept the drift", path, { accept_drift: true }, { class: "small" }),
    job.state === "failed" &&
      job.progress.steps !== null &&
      order("Skip this device", path, { skip_device: true }, { class: "small" }),
  ];
  const errors = job.errors.map((error) => html("div", { class: "problem" }, error));
  return [
    html("span", {}, job.run ? linkTo(job.run, nameOf(job)) : nameOf(job), ...errors),
    html("span", { class: "state" }, job.state),
    html("span", { class: "state" }, countOf(job.progress, job.state === "complete")),
    job.state !== "complete" && html("span", {}, ...ways),
  ];
}

/**
 * @param {import("./live.js").Progress} progress
 * @param {boolean} isComplete
 */
function countOf({ points, planned, step, steps }, isComplete) {
  if (steps === null) return `${points} of ${planned} points`;
  return isComplete
    ? `${steps} steps`
    : `step ${step ?? 0} of ${steps}, ${points} of ${planned} points`;
}

/** @type {import("./main.js").Screen} */
export async function showQueue(screen, left) {
  const [held, head, actions, lists, drawn] = [
    html("div"),
    html("div"),
    html("div"),
    html("div"),
    html("p"),
  ];
  const [bar, count] = [
    html("progress", { "aria-label": "Progress" }),
    html("div", { id: "count" }),
  ];
  const running = html("div", { class: "job" }, head, bar, count, actions);
  const [plots, log] = [
    new Sections(),
    html("ul", { class: "log", tabindex: 0, "aria-label": "Log" }),
  ];
  const readings = meters(left);
  fill(
    screen,
    html("h1", {}, "Queue"),
    html(
      "div",
      { class: "live" },
      held,
      running,
      readings,
      drawn,
      plots.element,
      lists,
      html("h2", {}, "Log"),
      log,
    ),
  );

  /** @type {Partial<import("./live.js").Now>} */
  let shown = {};
  let recalled = "";
  follow(() => {
    const { now } = live;
    if (!now) return;
    const { jobs } = now.queue;
    const job = jobs.find(hasTheBench);
    running.hidden = readings.hidden = !job;
    if (now.queue !== shown.queue) {
      const release = !job?.state.startsWith("paus") && order("Release the queue", "continue");
      // The banner on every screen shows that hold, which no button can release.
      const isForHazards = now.queue.held === hazardsOf(now.queue);
      refill(
        held,
        now.queue.held !== null &&
          !isForHazards &&
          html("div", { class: "warnings row" }, `The queue is held: ${now.queue.held}.`, release),
      );
      fill(head, job && html("strong", {}, nameOf(job)), job && ` (${job.state})`);
      refill(actions, job && controls(job));
      const past = jobs
        .filter((own) => own !== job && own.state !== "queued")
        .slice(-MOST_ENDED)
        .reverse();
      const history =
        past.length > 0 &&
        html(
          "div",
          {},
          html("h2", {}, "Ended"),
          table(["Job", "State", "Progress", "Go on"], past.map(ended)),
        );
      refill(
        lists,
        html("h2", {}, "Waiting"),
        waiting(jobs.filter((own) => own.state === "queued")),
        history,
      );
    }
    if (now.progress) {
      Object.assign(bar, { max: now.progress.planned || 1, value: now.progress.points });
      const rest =
        now.seconds_left === null
          ? null
          : `${duration(now.seconds_left)} left${now.progress.steps === null ? "" : " in this step"}`;
      fill(
        count,
        [countOf(now.progress, false), rest, now.progress.remark].filter(Boolean).join(" · "),
      );
    }
    // A daemon that has just started knows its last run only from the disk.
    const last = job
      ? null
      : (now.run ?? jobs.findLast((own) => own.run && own.state !== "queued")?.run);
    if (last !== recalled)
      fill(drawn, last && html("span", {}, "The last run was ", linkTo(last, last), "."));
    if (last && last !== recalled && !now.run)
      get(inRun(last)).then(
        (run) => live.now?.run || plots.show(run.sections),
        () => {},
      );
    else if (now.sections !== shown.sections && (now.run || job)) plots.show(now.sections ?? []);
    if (now.log !== shown.log) {
      fill(
        log,
        ...now.log
          .toReversed()
          .map((entry) =>
            html(
              "li",
              { class: entry.is_problem ? "problem" : null },
              html("small", {}, dateAndTime(entry.time)),
              entry.message,
            ),
          ),
      );
    }
    [shown, recalled] = [now, last ?? ""];
  }, left);
}
