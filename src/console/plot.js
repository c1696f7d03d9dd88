// One plot, with zoom and read-outs for the pointer and for the keyboard.

import { button, fill, html, svg } from "./dom.js";
import { WIDTH, frameOf, mapped } from "./frames.js";

/** @typedef {import("./sections.js").Point} Point */
/** @typedef {import("./frames.js").Window} Window */
/** @typedef {import("./frames.js").Range} Range */

const KEYS = "Arrows read the points out, + and − zoom, and 0 shows all.";
/** In the picture's units: how near a point must be, and how long a drag. */
const NEAR = 25;
const LEAST_DRAG = 8;
const MOST_ZOOM = 1e4;

const isKnown = (/** @type {Point} */ [x, y]) => x !== null && y !== null;

export class PlotView {
  #picture = svg("svg", { tabindex: 0, role: "img" });
  #cursor = svg("circle", { class: "cursor", r: 0 });
  #box = svg("rect", { class: "box" });
  #caption = html("figcaption", { "aria-live": "polite" });
  #element;
  /** @type {import("./sections.js").Plot} */
  #plot = { title: "", axes: { kind: "polar" }, series: [] };
  #frame = frameOf(this.#plot, []);
  /** @type {[string, string][]} */
  #legend = [];
  /** @type {Point[][]} Each series, without its gaps. */
  #known = [];
  /** @type {Window | null} */
  #zoomed = null;
  /** @type {[number, number] | null} The series and the point that are read out. */
  #chosen = null;
  /** @type {Point | null} */
  #dragStart = null;

  constructor() {
    /** @type {(text: string, name: string, action: () => void) => HTMLElement} */
    const tool = (text, name, action) =>
      button(text, action, { class: "small", tabindex: -1, "aria-label": name, title: name });
    const tools = [
      tool("+", "Zoom in", () => this.#zoom(0.5)),
      tool("−", "Zoom out", () => this.#zoom(2)),
      tool("⤢", "Show all", () => this.#look(null)),
    ];
    this.#element = html(
      "figure",
      {},
      this.#picture,
      html("div", { class: "tools" }, ...tools),
      this.#caption,
    );
    this.#picture.addEventListener("pointerdown", (event) => this.#press(event));
    this.#picture.addEventListener("pointermove", (event) => this.#move(event));
    this.#picture.addEventListener("pointerup", (event) => this.#release(event));
    this.#picture.addEventListener("dblclick", () => this.#look(null));
    this.#picture.addEventListener("keydown", (event) => this.#key(event));
    this.#picture.addEventListener("focus", () => this.#chosen || fill(this.#caption, KEYS));
    this.#picture.addEventListener("blur", () => this.#choose(this.#chosen));
  }

  /**
   * @param {import("./sections.js").Plot} plot
   * @param {[string, string][]} legend
   */
  show(plot, legend) {
    if (
      JSON.stringify([plot.title, plot.axes]) !==
      JSON.stringify([this.#plot.title, this.#plot.axes])
    )
      this.#zoomed = this.#chosen = null;
    [this.#plot, this.#legend, this.#known] = [
      plot,
      legend,
      plot.series.map(({ points }) => points.filter(isKnown)),
    ];
    this.#frame = frameOf(plot, this.#known.flat());
    this.#look(this.#zoomed);
    return this.#element;
  }

  get #window() {
    return this.#zoomed ?? this.#frame.whole;
  }

  /**
   * @param {Point} point
   * @returns {Point}
   */
  #pixel([x, y]) {
    return [
      mapped(x, this.#window[0], this.#frame.pixels[0]),
      mapped(y, this.#window[1], this.#frame.pixels[1]),
    ];
  }

  /** @param {import("./sections.js").Series} series */
  #paths({ points, colour, dots, line }) {
    let [stroke, spots, pen] = ["", "", "M"];
    for (const point of points) {
      const place =
        isKnown(point) &&
        this.#pixel(point)
          .map((value) => Math.round(10 * value) / 10)
          .join(" ");
      if (place && line) stroke += pen + place;
      // A stroke of no length with round ends is the shortest way to draw a dot.
      if (place && dots) spots += `M${place}h0`;
      pen = place ? "L" : "M";
    }
    return [
      spots && svg("path", { class: "dots", stroke: colour, d: spots }),
      stroke &&
        svg("path", { class: line === "dashed" ? "dashed" : "line", stroke: colour, d: stroke }),
    ];
  }

  /** @param {Window | null} window */
  #look(window) {
    this.#zoomed = window;
    const { title, inside, outside } = this.#frame.grid(this.#window);
    const [[left, right], [bottom, top]] = this.#frame.pixels;
    const [x, y, width, height] = [left - 3, top - 3, right - left + 6, bottom - top + 6];
    // An inner picture cuts off what lies outside it.
    const data = svg(
      "svg",
      { x, y, width, height, role: "none", viewBox: `${x} ${y} ${width} ${height}` },
      ...inside,
      ...this.#plot.series.flatMap((own) => this.#paths(own)),
      this.#cursor,
    );
    this.#picture.setAttribute("viewBox", `0 0 ${WIDTH} ${this.#frame.height}`);
    this.#picture.setAttribute("aria-label", title);
    fill(
      this.#picture,
      svg("text", { class: "title", x: WIDTH / 2, y: 15, "text-anchor": "middle" }, title),
      ...outside,
      data,
      this.#box,
    );
    if (this.#chosen) this.#choose(this.#chosen);
    else this.#cursor.setAttribute("r", "0");
  }

  /** @param {[number, number] | null} chosen */
  #choose(chosen) {
    const point = chosen && this.#known[chosen[0]]?.[chosen[1]];
    this.#chosen = point ? chosen : null;
    this.#cursor.setAttribute("r", point ? "5" : "0");
    if (!chosen || !point) return void fill(this.#caption);
    this.#pixel(point).forEach((value, axis) =>
      this.#cursor.setAttribute(["cx", "cy"][axis], String(value)),
    );
    const name = this.#legend.find(
      ([, colour]) => colour === this.#plot.series[chosen[0]].colour,
    )?.[0];
    fill(this.#caption, this.#frame.read(point), name && html("br"), name);
  }

  /** @param {number} factor Round the point that is read out, or else the middle. */
  #zoom(factor) {
    const point = this.#chosen && this.#known[this.#chosen[0]][this.#chosen[1]];
    const [across, upward] = this.#window.map(([least, most], axis) => {
      const [middle, half] = [point?.[axis] ?? (least + most) / 2, (factor * (most - least)) / 2];
      return /** @type {Range} */ ([middle - half, middle + half]);
    });
    this.#zoomTo([across, upward]);
  }

  /** @param {Window} window */
  #zoomTo(window) {
    const gains = window.map(
      ([least, most], axis) =>
        (this.#frame.whole[axis][1] - this.#frame.whole[axis][0]) / (most - least),
    );
    if (Math.max(...gains) < MOST_ZOOM) this.#look(Math.max(...gains) > 1.001 ? window : null);
  }

  /**
   * @param {PointerEvent} event
   * @returns {Point}
   */
  #place({ clientX, clientY }) {
    const { left, top, width } = this.#picture.getBoundingClientRect();
    return [((clientX - left) * WIDTH) / width, ((clientY - top) * WIDTH) / width];
  }

  /**
   * The corners of the box that is being dragged, if it is large enough. A round chart's is square.
   * @param {PointerEvent} event
   */
  #dragged(event) {
    if (!this.#dragStart) return null;
    const [from, to] = [this.#dragStart, this.#place(event)];
    const ways = [0, 1].map((axis) => to[axis] - from[axis]);
    if (Math.min(...ways.map(Math.abs)) < LEAST_DRAG) return null;
    const side = Math.max(...ways.map(Math.abs));
    return ways.map((way, axis) =>
      [from[axis], from[axis] + (this.#frame.isRound ? Math.sign(way) * side : way)].sort(
        (a, b) => a - b,
      ),
    );
  }

  /** @param {PointerEvent} event */
  #press(event) {
    this.#move(event);
    if (event.pointerType === "touch" || event.button !== 0) return;
    this.#dragStart = this.#place(event);
    this.#picture.setPointerCapture(event.pointerId);
  }

  /** @param {PointerEvent} event */
  #move(event) {
    const [[left, right], [top, bottom]] = this.#dragged(event) ?? [
      [0, 0],
      [0, 0],
    ];
    Object.entries({ x: left, y: top, width: right - left, height: bottom - top }).forEach(
      ([name, value]) => this.#box.setAttribute(name, String(value)),
    );
    const [x, y] = this.#place(event);
    let [least, nearest] = [NEAR, /** @type {[number, number] | null} */ (null)];
    this.#known.forEach((points, series) =>
      points.forEach((point, place) => {
        const [across, down] = this.#pixel(point);
        const distance = Math.hypot(across - x, down - y);
        if (distance < least) [least, nearest] = [distance, [series, place]];
      }),
    );
    if (nearest) this.#choose(nearest);
  }

  /** @param {PointerEvent} event */
  #release(event) {
    const box = this.#dragged(event);
    this.#dragStart = null;
    this.#box.setAttribute("width", "0");
    if (!box) return;
    const [across, upward] = box.map(
      (ends, axis) =>
        /** @type {Range} */ (
          ends
            .map((end) => mapped(end, this.#frame.pixels[axis], this.#window[axis]))
            .sort((a, b) => a - b)
        ),
    );
    this.#zoomTo([across, upward]);
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const filled = this.#known.flatMap((points, series) => (points.length ? [series] : []));
    /** @type {(curves: number, points: number) => void} */
    const step = (curves, points) => {
      const [series, place] = this.#chosen ?? [filled[0], -points];
      const next = filled.at((filled.indexOf(series) + curves) % filled.length);
      if (next !== undefined)
        this.#choose([next, Math.max(0, Math.min(this.#known[next].length - 1, place + points))]);
    };
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowRight: () => step(0, 1),
      ArrowLeft: () => step(0, -1),
      ArrowUp: () => step(1, 0),
      ArrowDown: () => step(-1, 0),
      "+": () => this.#zoom(0.5),
      "=": () => this.#zoom(0.5),
      "-": () => this.#zoom(2),
      0: () => this.#look(null),
    };
    if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(actions, event.key))
      return;
    event.preventDefault();
    actions[event.key]();
  }
}
