// Everything in the data folder, newest first, and extraction from one's own files.

import { download, get } from "./api.js";
import { button, fill, html, table } from "./dom.js";
import { extractionForm } from "./extract.js";
import { dateAndTime } from "./numbers.js";

/** @typedef {{id: string, kind: string, status: string, sample: string, notes: string, count: string}} Entry */

const PAGE = 100;

/**
 * @param {string} id
 * @param {string} text
 */
export function linkTo(id, text) {
  return html("a", { href: `#/result/${encodeURIComponent(id)}` }, text);
}

/** @returns {Promise<Entry[]>} */
export async function entries() {
  /** @type {any[][]} */
  const [runs, campaigns, extractions] = await Promise.all(
    ["runs", "campaigns", "extractions"].map((path) => get(path)),
  );
  const all = [
    ...runs.map((run) => ({
      ...run,
      kind: run.campaign
        ? `${run.recipe}, as ${run.id.slice(run.campaign.length + 7)}`
        : run.recipe,
      count: `${run.points} of ${run.planned} points`,
    })),
    ...campaigns.map((own) => ({
      ...own,
      kind: "campaign",
      count: `${own.steps} of ${own.planned} steps`,
    })),
    ...extractions.map((own) => ({
      id: own.id,
      kind: `extract ${own.method}`,
      status: "complete",
      sample: "",
      notes: [...own.runs, ...own.files].join(", "),
      count: "",
    })),
  ];
  return all.sort((a, b) => (a.id < b.id ? 1 : -1));
}

/** @param {string} id It begins with its start, in UTC. */
function startOf(id) {
  return dateAndTime(
    id.replace(/^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d).*/, "$1-$2-$3T$4:$5:$6Z"),
  ).slice(0, 16);
}

/**
 * @param {Entry} entry
 * @returns {import("./dom.js").Child[]}
 */
export function cellsOf({ id, kind, status, sample, notes, count }) {
  const brief = notes.length > 120 ? `${notes.slice(0, 120)}…` : notes;
  const state = html("span", { class: status === "failed" ? "state problem" : "state" }, status);
  return [
    html("time", {}, startOf(id)),
    linkTo(id, kind),
    sample,
    state,
    html("span", { class: "state" }, count),
    brief && html("small", {}, brief),
  ];
}

export const HEAD = ["Started", "What", "Sample", "Status", "Size", "Notes"];

/** @type {import("./main.js").Screen} */
export async function showResults(screen) {
  const [all, list] = [await entries(), html("div")];
  /** @type {Set<string>} */
  const chosen = new Set();
  const search = html("input", {
    type: "search",
    "aria-label": "Search",
    placeholder: "Search samples, notes, recipes, dates",
    size: 34,
    value: sessionStorage.getItem("search"),
  });
  const overlay = button(
    "Overlay the chosen",
    () => (location.hash = `#/overlay/${[...chosen].map(encodeURIComponent).join("/")}`),
    { disabled: true },
  );
  const tick = (/** @type {Entry} */ { id }) => {
    const change = () => {
      if (!chosen.delete(id)) chosen.add(id);
      overlay.disabled = chosen.size < 2;
    };
    return html("input", {
      type: "checkbox",
      "aria-label": `Choose ${id}`,
      checked: chosen.has(id),
      change,
    });
  };
  const show = (most = PAGE) => {
    sessionStorage.setItem("search", search.value);
    const words = search.value.toLowerCase().split(/\s+/);
    const found = all.filter(({ id, kind, status, sample, notes }) => {
      const text = [id, kind, status, sample, notes, words[0] && startOf(id)]
        .join(" ")
        .toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const rows = found.slice(0, most).map((entry) => [tick(entry), ...cellsOf(entry)]);
    const none = html("p", {}, all.length ? "Nothing matches." : "Nothing has been measured yet.");
    fill(
      list,
      rows.length ? table(["", ...HEAD], rows) : none,
      found.length > most && button(`Show more of ${found.length}`, () => show(most + PAGE)),
    );
  };
  search.addEventListener("input", () => show());
  show();
  const own = html(
    "details",
    { open: all.length === 0 },
    html("summary", {}, "Extract from your own files"),
    await extractionForm(null, "small-signal", {}),
  );
  screen.addEventListener("dragenter", () => (own.open = true));
  fill(
    screen,
    html("h1", {}, "Results"),
    own,
    html(
      "div",
      { class: "row" },
      search,
      overlay,
      button("Download this list", () => download("runs.csv", "runs.csv")),
    ),
    list,
  );
}
