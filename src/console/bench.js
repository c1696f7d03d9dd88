// The instruments, and the bias at the device.

import { post } from "./api.js";
import { attempt, button, fill, html, table } from "./dom.js";
import { askAtOnce, follow, freshReading, hasTheBench, live } from "./live.js";
import { quantity } from "./numbers.js";

const METERS = [
  ["vgs", "V"],
  ["ig", "A"],
  ["vds", "V"],
  ["id", "A"],
];

/** @param {AbortSignal} left */
export function meters(left) {
  const outputs = METERS.map(([name]) =>
    html("output", { "aria-label": name, "aria-live": "off" }),
  );
  follow(() => {
    const reading = freshReading();
    METERS.forEach(([name, unit], k) =>
      fill(outputs[k], reading ? quantity(reading[name], unit) : "–"),
    );
  }, left);
  return html(
    "div",
    { class: "meters live" },
    ...METERS.map(([name], k) => html("div", {}, html("small", {}, name), outputs[k])),
  );
}

/**
 * @param {import("./live.js").Instrument} instrument
 * @param {boolean} isBusy
 */
function stateOf({ problem, state, is_on, identity }, isBusy) {
  if (isBusy) return "left to the running job";
  if (problem) return html("span", { class: "problem" }, problem);
  return html(
    "span",
    { class: is_on ? "state on" : "state" },
    state ?? (identity ? "has answered" : "not asked yet"),
  );
}

/** @type {import("./main.js").Screen} */
export async function showBench(screen, left) {
  const [title, list, asked] = [html("p"), html("div", { class: "live" }), html("small")];
  const again = html("input", { type: "checkbox" });
  const ask = async () => {
    await post("survey");
    fill(asked, `last asked at ${new Date().toLocaleTimeString()}`);
    askAtOnce();
  };
  const controls = html(
    "div",
    { class: "row" },
    button("Ask the instruments", ask),
    html("label", {}, again, " every two seconds"),
    asked,
  );
  fill(
    screen,
    html("h1", {}, "Bench"),
    title,
    meters(left),
    html("h2", {}, "Instruments"),
    controls,
    list,
  );

  let shown = "";
  follow(() => {
    if (!live.now) return;
    const { bench, is_simulated, instruments, queue } = live.now;
    const isBusy = queue.jobs.some(hasTheBench);
    controls.hidden = isBusy;
    const contents = JSON.stringify([bench, instruments, isBusy]);
    if (contents === shown) return;
    // Once at first, and again when a job has ended.
    if (!isBusy && (shown === "" || shown.endsWith("true]"))) attempt(ask);
    shown = contents;
    fill(title, is_simulated ? "Simulated: no real instrument is connected." : bench);
    const rows = instruments.map((own) => [
      html("strong", { class: "state" }, own.role),
      stateOf(own, isBusy),
      own.identity,
      html("small", {}, own.address),
    ]);
    fill(list, table(["Instrument", "State", "Identity", "Address"], rows));
  }, left);
  const timer = setInterval(
    () => again.checked && !live.isLost && !controls.hidden && ask().catch(() => {}),
    2000,
  );
  left.addEventListener("abort", () => clearInterval(timer));
}
