// Several runs in the same plots, each in its own colour.

import { fill, html, table } from "./dom.js";
import { viewsOf } from "./result.js";
import { linkTo } from "./results.js";
import { Sections } from "./sections.js";

/** @typedef {import("./sections.js").Section} Section */
/** @typedef {import("./sections.js").Panel} Panel */

/** Okabe and Ito's, which do not need colour vision. */
const COLOURS = [
  "#2b7bd4",
  "#e69f00",
  "#009e73",
  "#cc79a7",
  "#d55e00",
  "#56b4e9",
  "#8c8c8c",
  "#b5a800",
];

/** @param {string | null} title What two runs' panels of one bias share: a fit's error is each one's own. */
function biasIn(title) {
  return title?.replace(/^(Median fit|Worst fit).*|, s_error.*/, "$1") ?? null;
}

/**
 * The panels that two or more runs have.
 * @param {Section[][]} runs
 * @param {[string, string][]} legend
 * @returns {Section[]}
 */
function merged(runs, legend) {
  /** @type {Map<string, Map<string, Panel>>} */
  const all = new Map();
  runs.forEach((sections, run) => {
    for (const { title, panels } of sections) {
      const known = all.get(title) ?? new Map();
      all.set(title, known);
      panels.forEach((own, place) => {
        const key = biasIn(own.title) ?? String(place);
        /** @type {Panel} */
        const panel = known.get(key) ?? {
          title: biasIn(own.title),
          open: own.open,
          legend: [],
          plots: [],
        };
        known.set(key, panel);
        if (!panel.legend.includes(legend[run])) panel.legend.push(legend[run]);
        for (const plot of own.plots.filter(({ axes }) => axes.kind !== "wafer")) {
          const name = plot.title.replace(/: .* at best/, "");
          const series = plot.series.map((one) => ({ ...one, colour: legend[run][1] }));
          const same = panel.plots.find(
            (other) =>
              other.title === name && JSON.stringify(other.axes) === JSON.stringify(plot.axes),
          );
          if (same) same.series.push(...series);
          else panel.plots.push({ title: name, axes: plot.axes, series });
        }
      });
    }
  });
  const shared = [...all].map(([title, panels]) => ({
    title,
    note: "",
    panels: [...panels.values()].filter((own) => own.legend.length > 1 && own.plots.length),
  }));
  return shared.filter(({ panels }) => panels.length);
}

/** @type {import("./main.js").Screen} */
export async function showOverlay(screen, _, chosen) {
  const ids = chosen.slice(0, COLOURS.length);
  const runs = await Promise.all(ids.map(viewsOf));
  /** @type {[string, string][]} */
  const legend = runs.map(([{ facts }], k) => [
    [facts.find(([name]) => name === "Sample")?.[1], ids[k]].filter(Boolean).join(", "),
    COLOURS[k],
  ]);
  const values = runs.map(
    ([, views]) =>
      new Map(views[0]?.cards.filter(({ title }) => title !== "Data").flatMap(({ rows }) => rows)),
  );
  const names = new Set(values.flatMap((own) => [...own.keys()]));
  const rows = [
    ["", ...ids.map((id) => linkTo(id, "open"))],
    ...[...names].map((name) => [name, ...values.map((own) => own.get(name) ?? "")]),
  ];
  const sections = merged(
    runs.map(([, views]) =>
      views.flatMap((view) =>
        view.sections.map((own) => ({ ...own, title: `${own.title} (${view.title})` })),
      ),
    ),
    legend,
  );
  const plots = new Sections();
  plots.show(sections);
  const remark =
    chosen.length > ids.length
      ? `Only the first ${ids.length} are shown.`
      : !sections.length && "These have no plot in common.";
  fill(
    screen,
    html("h1", {}, "Overlay"),
    html("p", {}, remark),
    table(["", ...legend.map(([label]) => label)], rows, ""),
    plots.element,
  );
}
