// The bar that every screen has, and the way from an address to its screen.

import { post } from "./api.js";
import { showBench } from "./bench.js";
import { fill, html, messageOf, notify, part } from "./dom.js";
import { showLaunch } from "./launch.js";
import { askAtOnce, follow, freshReading, hazardsOf, keepAsking, live } from "./live.js";
import { dateAndTime, duration, quantity } from "./numbers.js";
import { showOverlay } from "./overlay.js";
import { showQueue } from "./queue.js";
import { showResult } from "./result.js";
import { showResults } from "./results.js";

/** @typedef {(screen: HTMLElement, left: AbortSignal, ids: string[]) => Promise<void>} Screen */

/** @type {Record<string, [Screen, string]>} Each with the entry of the menu that it belongs to. */
const SCREENS = {
  bench: [showBench, "bench"],
  launch: [showLaunch, "launch"],
  queue: [showQueue, "queue"],
  results: [showResults, "results"],
  result: [showResult, "results"],
  overlay: [showOverlay, "results"],
};

let visit = new AbortController();
let hasFailed = false;

async function route() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [name, ...ids] = location.hash.slice(2).split("/");
  const [show, menu] = Object.hasOwn(SCREENS, name) ? SCREENS[name] : SCREENS.bench;
  document.querySelectorAll("nav a").forEach((link) => {
    link.ariaCurrent = link.getAttribute("href") === `#/${menu}` ? "page" : null;
  });
  document.title = `${menu} · fetbench`;
  live.wantsPlots = menu === "queue";
  const screen = html("div");
  fill(part("main"), screen);
  askAtOnce();
  try {
    hasFailed = false;
    await show(screen, signal, ids.map(decodeURIComponent));
  } catch (error) {
    hasFailed = true;
    fill(screen, html("p", { class: "problem" }, messageOf(error)));
  }
}

/** @returns {[string, string]} */
function outputs() {
  const { now, isLost } = live;
  const reading = freshReading();
  if (!now || isLost) return ["Outputs unknown", "no connection"];
  if (now.outputs_on === null) return ["Outputs not checked", "the Bench screen asks"];
  if (!now.outputs_on) return ["Outputs are off", `as seen ${duration(now.outputs_age ?? 0)} ago`];
  if (!reading) return ["Outputs may be on", "no reading at present"];
  return [
    "Outputs are ON",
    [
      quantity(reading.vgs, "V", 3),
      quantity(reading.vds, "V", 3),
      quantity(reading.id, "A", 3),
    ].join(" · "),
  ];
}

function showHazards() {
  const hazards = live.now && !live.isLost ? hazardsOf(live.now.queue) : "";
  const text = hazards && `No job starts while ${hazards}. The daemon keeps trying.`;
  const banner = part("#unsafe");
  banner.hidden = !text;
  // A screen reader announces each change of an alert.
  if (banner.textContent !== text) fill(banner, text);
}

let wasLost = false;

function showState() {
  const [state, detail] = outputs();
  fill(
    part("#outputs"),
    html("strong", { class: live.now?.outputs_on && !live.isLost ? "on" : null }, state),
    html("small", {}, detail),
  );
  document.body.classList.toggle("is-lost", live.isLost);
  part("#token").hidden = !live.needsToken;
  part("main").hidden = live.needsToken;
  part("#lost").hidden = !live.isLost || live.needsToken;
  if (live.isLost !== wasLost) {
    const since = live.heard ? ` since ${dateAndTime(live.heard).slice(11)}` : "";
    fill(
      part("#lost"),
      `No connection to the daemon${since}. Nothing here is live, and the bench may be running.`,
    );
    if (!live.isLost && hasFailed) route();
  }
  wasLost = live.isLost;
}

part("#off").addEventListener("click", async () => {
  notify("Taking the outputs down…", false);
  try {
    await post("safe");
    notify("All outputs are off, and the queue is held.", false);
  } catch (error) {
    notify(`OUTPUTS MAY STILL BE ON. ${messageOf(error)}`, true);
  }
  askAtOnce();
});
part("#token").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(
    "token",
    /** @type {HTMLInputElement} */ (part("#token input")).value.trim(),
  );
  if (live.heard === 0) notify("If this form stays, the token is wrong.", false);
  askAtOnce();
});
addEventListener("hashchange", () => {
  fill(part("#notice"), part("#notice").querySelector(".alarm"));
  route();
  part("main").focus({ preventScroll: true });
  scrollTo(0, 0);
});
follow(showState);
follow(showHazards);
keepAsking();
route();
