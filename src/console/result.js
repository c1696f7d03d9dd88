// One run, campaign or extraction: what its report has, and its files.

import { download, get, inRun } from "./api.js";
import { button, facts, fill, html, refill, select, table, warnings } from "./dom.js";
import { extractionForm } from "./extract.js";
import { duration } from "./numbers.js";
import { HEAD, cellsOf, entries } from "./results.js";
import { Sections } from "./sections.js";

/** @typedef {{title: string, is_headline: boolean, columns: [string, string][], rows: string[][]}} TextTable */
/**
 * A result as its report has it.
 * @typedef {object} View
 * @property {string} title
 * @property {string[]} warnings
 * @property {{text: string} | null} [pointer]
 * @property {{title: string, rows: [string, string][]}[]} cards
 * @property {import("./sections.js").Section[]} sections
 * @property {TextTable[]} tables
 */
/**
 * As `GET /api/runs/ID` gives it.
 * @typedef {object} Overview
 * @property {string[]} files
 * @property {[number, string][]} sweeps
 * @property {[string, string][]} facts
 * @property {[number, string][]} log
 * @property {import("./sections.js").Section[]} sections
 * @property {string | null} method
 * @property {Record<string, string>} options
 */

const DOWNLOADS = [
  ["run.h5", "HDF5"],
  ["s-parameters.mdif", "S-parameters as MDIF"],
  ["points.csv", "Points as CSV"],
  ["summary.csv", "Summary as CSV"],
  ["model.toml", "Model"],
  ["model.va", "Verilog-A"],
  ["model.cir", "SPICE"],
  ["report.html", "Report"],
];
const CARD_ROWS = 16;

/**
 * Its results, and last the points as they were measured.
 * @param {string} id
 * @returns {Promise<[Overview, View[]]>}
 */
export async function viewsOf(id) {
  /** @type {Overview} */
  const run = await get(inRun(id));
  const results = await Promise.all(
    ["view.json", "model-view.json"]
      .filter((name) => run.files.includes(name))
      .map((name) => get(inRun(id, name))),
  );
  const log = {
    title: "Log",
    is_headline: results.length === 0,
    columns: [
      ["after", ""],
      ["message", ""],
    ],
    rows: run.log.map(([time, text]) => [duration(time), text]),
  };
  const measured = {
    title: "As measured",
    warnings: [],
    cards: [{ title: "Data", rows: run.facts }],
    sections: run.sections,
    tables: run.log.length ? [log] : [],
  };
  return [run, run.facts.length ? [...results, measured] : results];
}

/** @param {TextTable} own A long one is built only when it is opened. */
function foldedTable({ title, is_headline, columns, rows }) {
  const head = columns.map(([name, unit]) => (unit ? `${name} (${unit})` : name));
  const details = html("details", { open: is_headline }, html("summary", {}, title));
  details.addEventListener(
    "toggle",
    () => details.append(table(head, rows, title === "Log" ? "list" : "numbers")),
    { once: true },
  );
  return details;
}

/** @param {View["cards"][0]} card */
function cardOf({ title, rows }) {
  const parts = Array.from({ length: Math.ceil(rows.length / CARD_ROWS) }, (_, k) =>
    facts(rows.slice(k * CARD_ROWS, (k + 1) * CARD_ROWS)),
  );
  return (
    rows.length > 0 &&
    html("section", {}, html("h2", {}, title), html("div", { class: "cards" }, ...parts))
  );
}

/** @param {View} view */
function pageOf(view) {
  const plots = new Sections();
  plots.show(view.sections);
  const cards = (/** @type {boolean} */ areFacts) =>
    html(
      "div",
      { class: "cards" },
      ...view.cards.filter(({ title }) => (title === "Data") === areFacts).map(cardOf),
    );
  const tables = (/** @type {boolean} */ areHeadlines) =>
    view.tables.filter((own) => own.is_headline === areHeadlines).map(foldedTable);
  return [
    warnings(view.warnings),
    view.pointer && html("p", {}, `${view.pointer.text}.`),
    ...tables(true),
    cards(false),
    plots.element,
    cards(true),
    ...tables(false),
  ];
}

/**
 * @param {string} id
 * @param {Overview} run
 */
function downloads(id, { files, sweeps }) {
  const save = (/** @type {string} */ name) => download(inRun(id, name), `${id}-${name}`);
  /** @type {(label: string, options: (string | [string, string])[]) => HTMLElement | false} */
  const choice = (label, options) => {
    const list = select(options, "", { "aria-label": label });
    return (
      options.length > 0 &&
      html(
        "div",
        { class: "row" },
        list,
        button(`Download ${label}`, () => save(list.value)),
      )
    );
  };
  const main = DOWNLOADS.filter(([name]) => files.includes(name)).map(([name, label]) =>
    button(label, () => save(name)),
  );
  const more = html(
    "details",
    {},
    html("summary", {}, "More files"),
    choice(
      "Touchstone",
      sweeps.map(([index, bias]) => [`point-${index}.s2p`, bias]),
    ),
    choice(
      "file",
      files.filter((name) => !name.endsWith("view.json")),
    ),
  );
  return html("div", {}, html("div", { class: "row" }, "Download:", ...main), more);
}

/** @type {import("./main.js").Screen} */
export async function showResult(screen, _, [id = ""]) {
  const [run, views] = await viewsOf(id);
  const [tabs, page] = [html("div", { class: "row" }), html("div")];
  const open = (/** @type {View} */ chosen) => {
    const tab = (/** @type {View} */ view) =>
      button(view.title, () => open(view), {
        "aria-pressed": String(view === chosen),
        "data-key": view.title,
      });
    refill(tabs, ...(views.length > 1 ? views.map(tab) : []));
    fill(page, ...pageOf(chosen));
  };
  if (views.length) open(views[0]);
  const again =
    run.method &&
    html(
      "details",
      {},
      html("summary", {}, "Extract again"),
      await extractionForm(id, run.method, run.options),
    );
  const isCampaign = run.files.includes("campaign.json");
  const steps = isCampaign
    ? (await entries()).filter((entry) => "campaign" in entry && entry.campaign === id).reverse()
    : [];
  const label = run.facts
    .filter(([name]) => ["Sample", "Status", "Notes"].includes(name))
    .map(([, text]) => text);
  const runs =
    isCampaign && html("div", {}, html("h2", {}, "Its runs"), table(HEAD, steps.map(cellsOf)));
  fill(
    screen,
    html("h1", {}, id),
    html("p", {}, label.join(" · ")),
    downloads(id, run),
    again,
    tabs,
    page,
    runs,
  );
}
