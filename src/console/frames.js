// The axes of a plot: where its values lie in the picture, their grid, and how one is read out.

import { svg } from "./dom.js";
import { quantity, scaleOf, significant } from "./numbers.js";

/** @typedef {import("./sections.js").Point} Point */
/** @typedef {[number, number]} Range */
/** @typedef {[Range, Range]} Window The values in view, across and upward. */
/**
 * @typedef {object} Frame
 * @property {number} height
 * @property {Window} pixels The edges of the area with data, at the window's ends.
 * @property {boolean} isRound Whether both directions must keep one scale.
 * @property {Window} whole
 * @property {(window: Window) => {title: string, inside: SVGElement[], outside: SVGElement[]}} grid
 * @property {(point: Point) => string} read
 */

export const WIDTH = 300;

/**
 * @param {number} value
 * @param {Range} from
 * @param {Range} to
 */
export function mapped(value, from, to) {
  return to[0] + ((value - from[0]) * (to[1] - to[0])) / (from[1] - from[0]);
}

/** @type {(x: number, y: number, anchor: string, text: string) => SVGElement} */
export const label = (x, y, anchor, text) =>
  svg("text", { class: "tick", x, y, "text-anchor": anchor }, text);

/** @param {number} least The smallest of 1, 2 or 5 times a power of ten that is as large. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return ([1, 2, 5].find((digit) => digit * decade >= least * 0.999) ?? 10) * decade;
}

/**
 * @param {Range} range
 * @param {number} step
 */
function ticks([least, most], step) {
  const first = Math.ceil(least / step - 1e-6);
  return Array.from(
    { length: Math.min(20, Math.floor(most / step + 1e-6) - first + 1) },
    (_, k) => (first + k) * step,
  );
}

/**
 * @param {Point[]} points
 * @param {number} axis
 * @param {boolean} inDecades
 * @returns {Range}
 */
function extent(points, axis, inDecades) {
  let [least, most] = points.length ? [Infinity, -Infinity] : [0, 1];
  for (const point of points)
    [least, most] = [Math.min(least, point[axis]), Math.max(most, point[axis])];
  if (inDecades) return [Math.floor(least), Math.max(Math.ceil(most), Math.floor(least) + 1)];
  // A nearly constant value is shown as such, not as its magnified noise.
  const span = Math.max(most - least, 0.1 * Math.abs(most)) || 1;
  const [step, margin] = [roundStep(span / 6), (span - (most - least)) / 2];
  return [
    Math.floor((least - margin) / step + 0.01) * step,
    Math.ceil((most + margin) / step - 1e-6) * step,
  ];
}

/** @type {(name: string, symbol: string) => string} */
const withUnit = (name, symbol) => (symbol ? `${name} (${symbol})` : name);

/**
 * @param {string} title
 * @param {import("./sections.js").Cartesian} axes
 * @param {Point[]} points
 * @returns {Frame}
 */
function cartesian(title, { x_name, x_unit, y_unit, is_logarithmic }, points) {
  const [[left, right], [bottom, top]] = [
    [48, 284],
    [214, 26],
  ];
  /** @type {Frame["grid"]} */
  const grid = ([xs, ys]) => {
    const [across, upward] = [
      scaleOf(is_logarithmic ? "" : x_unit, Math.max(-xs[0], xs[1])),
      scaleOf(y_unit, Math.max(-ys[0], ys[1])),
    ];
    // Zoomed in, labels grow longer, and so there must be fewer.
    const isNarrow = xs[1] - xs[0] < 0.05 * Math.max(-xs[0], xs[1]);
    const step =
      is_logarithmic && xs[1] - xs[0] >= 1
        ? Math.ceil((xs[1] - xs[0]) / 5)
        : roundStep((xs[1] - xs[0]) / (isNarrow || is_logarithmic ? 3 : 7));
    const columns = ticks(xs, step).map((x) => ({
      at: mapped(x, xs, [left, right]),
      text: is_logarithmic ? quantity(10 ** x, x_unit, 3) : significant(x * across.factor, 6),
    }));
    const rows = ticks(ys, roundStep((ys[1] - ys[0]) / 7)).map((y) => ({
      at: mapped(y, ys, [bottom, top]),
      text: significant(y * upward.factor, 6),
    }));
    const outside = [
      svg("path", {
        class: "grid",
        d: [
          ...columns.map(({ at }) => `M${at} ${top}V${bottom}`),
          ...rows.map(({ at }) => `M${left} ${at}H${right}`),
        ].join(""),
      }),
      svg("path", { class: "frame", d: `M${left} ${top}V${bottom}H${right}` }),
      ...columns.map(({ at, text }) => label(at, bottom + 14, "middle", text)),
      ...rows.map(({ at, text }) => label(left - 5, at + 4, "end", text)),
      label((left + right) / 2, bottom + 30, "middle", withUnit(x_name, across.symbol)),
    ];
    return { title: withUnit(title, upward.symbol), inside: [], outside };
  };
  return {
    height: 250,
    pixels: [
      [left, right],
      [bottom, top],
    ],
    isRound: false,
    whole: [extent(points, 0, is_logarithmic), extent(points, 1, false)],
    grid,
    read: ([x, y]) =>
      `${quantity(y, y_unit)} at ${x_name} = ${quantity(is_logarithmic ? 10 ** x : x, x_unit)}`,
  };
}

/** @param {Point} point */
function polarWords([re, im]) {
  return `${significant(Math.hypot(re, im), 4)} ∠ ${significant((Math.atan2(im, re) * 180) / Math.PI, 4)}°`;
}

/**
 * @param {string} title
 * @param {number | null} z0 The resistance at a Smith chart's centre. Without one, the chart is polar.
 * @param {Point[]} points
 * @returns {Frame}
 */
function round(title, z0, points) {
  const largest = points.reduce((most, [re, im]) => Math.max(most, Math.hypot(re, im)), 1e-9);
  const step = roundStep(largest / 4);
  const rim = z0 ? 1 : Math.ceil(largest / step) * step;
  const reach = 1.02 * Math.max(rim, Math.min(largest, 2 * rim));
  /** @type {Window} */
  const pixels = [
    [19, 281],
    [290, 28],
  ];
  /** @type {Frame["grid"]} */
  const grid = ([xs, ys]) => {
    const at = (/** @type {number} */ re, /** @type {number} */ im) => [
      mapped(re, xs, pixels[0]),
      mapped(im, ys, pixels[1]),
    ];
    const size = (/** @type {number} */ radius) => at(radius, 0)[0] - at(0, 0)[0];
    /** @type {(kind: string, centre: number, radius: number) => SVGElement} */
    const circle = (kind, centre, radius) =>
      svg("circle", { class: kind, cx: at(centre, 0)[0], cy: at(0, 0)[1], r: size(radius) });
    const spoke = (/** @type {number} */ turns) =>
      [1, -1]
        .map((side) =>
          at(side * rim * Math.cos(turns * Math.PI), side * rim * Math.sin(turns * Math.PI)),
        )
        .join("L");
    const arc = (/** @type {number} */ x) =>
      `M${at(1, 0)}A${size(1 / Math.abs(x))} ${size(1 / Math.abs(x))} 0 0 ${Number(x > 0)} ${at((x * x - 1) / (x * x + 1), (2 * x) / (x * x + 1))}`;
    const values = z0 ? [0.2, 0.5, 1, 2, 5] : ticks([step, rim], step);
    const lines = z0
      ? [`M${spoke(0)}`, ...values.flatMap((x) => [arc(x), arc(-x)])]
      : [0, 1, 2, 3, 4, 5].map((sixth) => `M${spoke(sixth / 6)}`);
    const rings = values.flatMap((value) =>
      z0
        ? [
            circle("grid", value / (1 + value), 1 / (1 + value)),
            label(
              at((value - 1) / (value + 1), 0)[0],
              at(0, 0)[1] + 11,
              "middle",
              significant(z0 * value, 3) + (value === 5 ? " Ω" : ""),
            ),
          ]
        : [
            circle("grid", 0, value),
            label(at(0, 0)[0] + 3, at(0, -value)[1] - 3, "start", significant(value, 3)),
          ],
    );
    return {
      title,
      inside: [
        svg("path", { class: "grid", d: lines.join("") }),
        ...rings,
        circle("frame", 0, rim),
      ],
      outside: [],
    };
  };
  /** @type {Frame["read"]} */
  const read = ([re, im]) => {
    if (!z0)
      return `${polarWords([re, im])}, ${significant(20 * Math.log10(Math.hypot(re, im)), 4)} dB`;
    const ohms = z0 / ((1 - re) ** 2 + im ** 2);
    return `${polarWords([re, im])}, ${significant(ohms * (1 - re * re - im * im), 4)} ${im < 0 ? "−" : "+"} j${significant(2 * ohms * Math.abs(im), 4)} Ω`;
  };
  return {
    height: 300,
    pixels,
    isRound: true,
    whole: [
      [-reach, reach],
      [-reach, reach],
    ],
    grid,
    read,
  };
}

/**
 * @param {import("./sections.js").Plot} plot
 * @param {Point[]} points Those that it has.
 */
export function frameOf({ title, axes }, points) {
  return axes.kind === "cartesian"
    ? cartesian(title, axes.of, points)
    : round(title, axes.kind === "smith" ? axes.of : null, points);
}
