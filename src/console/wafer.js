// A wafer map, with rows running downward. Each die tells its value to the pointer and to the arrow keys.

import { fill, html, svg } from "./dom.js";
import { WIDTH, label } from "./frames.js";

const [LEFT, TOP, SIDE, LARGEST_DIE] = [45, 26, 220, 70];

/**
 * @param {string} title
 * @param {import("./sections.js").Wafer} wafer
 */
export function waferMap(title, { cells, range }) {
  const [columns, rows, subsites] = [0, 1, 2].map((k) =>
    [...new Set(cells.map(({ site }) => site[k]))].sort((a, b) => a - b),
  );
  const count = (/** @type {number[]} */ all) => all[all.length - 1] - all[0] + 1;
  const die = Math.min(LARGEST_DIE, SIDE / Math.max(count(columns), count(rows)));
  const x = (/** @type {number} */ column) =>
    LEFT + (SIDE - die * count(columns)) / 2 + die * (column - columns[0]);
  const y = (/** @type {number} */ row) =>
    TOP + (SIDE - die * count(rows)) / 2 + die * (row - rows[0]);
  const [strip, caption] = [die / subsites.length, html("figcaption", { "aria-live": "polite" })];
  const gap = Math.min(1.5, 0.06 * strip);
  const dies = cells.flatMap(({ site: [column, row, subsite], colour, mark, tip }) => {
    const left = x(column) + strip * subsites.indexOf(subsite);
    return [
      svg("rect", {
        x: left,
        y: y(row),
        width: strip - gap,
        height: die - gap,
        fill: colour,
        pointerenter: () => fill(caption, tip),
      }),
      strip >= 9 &&
        mark &&
        svg(
          "text",
          {
            class: "mark",
            x: left + (strip - gap) / 2,
            y: y(row) + die / 2 + 3.5,
            "text-anchor": "middle",
          },
          mark,
        ),
    ];
  });
  const isLabelled = (/** @type {number} */ place) => place % Math.ceil(22 / die) === 0;
  const labels = [
    ...columns
      .filter(isLabelled)
      .map((column) =>
        label(x(column) + die / 2, y(rows[rows.length - 1]) + die + 12, "middle", String(column)),
      ),
    ...rows
      .filter(isLabelled)
      .map((row) => label(x(columns[0]) - 5, y(row) + die / 2 + 3.5, "end", String(row))),
    label(
      155,
      280,
      "middle",
      range ? `from ${range[0]} (violet) to ${range[1]} (yellow)` : "column across, row down",
    ),
  ];
  let chosen = -1;
  const keydown = (/** @type {KeyboardEvent} */ event) => {
    if (!["ArrowLeft", "ArrowRight"].includes(event.key)) return;
    chosen = Math.max(0, Math.min(cells.length - 1, chosen + (event.key === "ArrowLeft" ? -1 : 1)));
    fill(caption, cells[chosen].tip);
  };
  const heading = svg(
    "text",
    { class: "title", x: WIDTH / 2, y: 15, "text-anchor": "middle" },
    title,
  );
  return html(
    "figure",
    {},
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} 288`, role: "img", tabindex: 0, "aria-label": title, keydown },
      heading,
      ...dies,
      ...labels,
    ),
    caption,
  );
}
