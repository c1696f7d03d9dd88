// The sections of plots that a report has too, from their JSON. Showing newer ones keeps each plot's zoom.

import { fill, html, select } from "./dom.js";
import { PlotView } from "./plot.js";
import { waferMap } from "./wafer.js";

/** @typedef {[number, number]} Point Either is null where the curve has a gap. */
/** @typedef {{points: Point[], colour: string, dots: boolean, line: "solid" | "dashed" | null}} Series */
/** @typedef {{x_name: string, x_unit: string, y_unit: string, is_logarithmic: boolean}} Cartesian */
/** @typedef {{cells: {site: number[], colour: string, mark: string, tip: string}[], range: [string, string] | null}} Wafer */
/** @typedef {{kind: "cartesian", of: Cartesian} | {kind: "smith", of: number} | {kind: "polar"} | {kind: "wafer", of: Wafer}} Axes */
/** @typedef {{title: string, axes: Axes, series: Series[]}} Plot */
/** @typedef {{title: string | null, open: boolean, legend: [string, string][], plots: Plot[]}} Panel */
/** @typedef {{title: string, note: string, panels: Panel[]}} Section */

/** From so many titled panels on, one is picked from a list. */
const LEAST_PICKED = 3;

class PanelView {
  #legend = html("div", { class: "legend" });
  #plots = html("div", { class: "plots" });
  /** @type {PlotView[]} */
  #views = [];
  element = html("div", {}, this.#legend, this.#plots);

  /** @param {Panel} panel */
  show({ legend, plots }) {
    const entry = (/** @type {[string, string]} */ [label, colour]) => {
      const patch = html("i");
      patch.style.background = colour;
      return html("span", {}, patch, label);
    };
    fill(this.#legend, ...legend.map(entry));
    const figures = plots.map((plot, k) =>
      plot.axes.kind === "wafer"
        ? waferMap(plot.title, plot.axes.of)
        : (this.#views[k] ??= new PlotView()).show(plot, legend),
    );
    arrange(this.#plots, figures);
  }
}

/**
 * Leaves the children alone if they are these already: moving one would take its focus.
 * @param {Element} parent
 * @param {Element[]} children
 */
function arrange(parent, children) {
  children.forEach(
    (child, k) =>
      parent.children[k] === child || parent.insertBefore(child, parent.children[k] ?? null),
  );
  [...parent.children].slice(children.length).forEach((child) => child.remove());
}

class SectionView {
  element = html("section");
  /** @type {((panel: Panel, all: Panel[]) => void)[]} */
  #showers = [];
  #layout = "";

  /** @param {Section} section */
  show({ title, note, panels }) {
    const layout = JSON.stringify([title, note, panels.map((panel) => panel.title)]);
    if (layout !== this.#layout) {
      this.#layout = layout;
      this.#showers = [];
      const picked = panels.filter((panel) => panel.title !== null).length >= LEAST_PICKED;
      const parts = panels.map((panel, place) => {
        if (panel.title === null) return this.#plain(place);
        if (!picked) return this.#folded(panel, place);
        return (
          place === panels.findIndex((own) => own.title !== null) &&
          this.#picker(title, panels, place)
        );
      });
      fill(this.element, html("h2", {}, title), note && html("p", {}, note), ...parts);
    }
    this.#showers.forEach((show, place) => show(panels[place], panels));
    return this.element;
  }

  /** @param {number} place */
  #plain(place) {
    const view = new PanelView();
    this.#showers[place] = (panel) => view.show(panel);
    return view.element;
  }

  /**
   * @param {Panel} first
   * @param {number} place
   */
  #folded(first, place) {
    const view = new PanelView();
    let latest = first;
    const details = html(
      "details",
      { open: first.open },
      html("summary", {}, first.title),
      view.element,
    );
    details.addEventListener("toggle", () => details.open && view.show(latest));
    this.#showers[place] = (panel) => {
      latest = panel;
      if (details.open) view.show(panel);
    };
    return details;
  }

  /**
   * @param {string} title
   * @param {Panel[]} first
   * @param {number} place
   */
  #picker(title, first, place) {
    const view = new PanelView();
    let latest = first;
    const options = first.flatMap((panel, k) =>
      panel.title === null ? [] : [/** @type {[string, string]} */ ([String(k), panel.title])],
    );
    const usual = options.find(([k]) => first[Number(k)].open) ?? options[0];
    const list = select(options, usual[0], {
      "aria-label": `${title}: which to show`,
      change: () => view.show(latest[Number(list.value)]),
    });
    this.#showers[place] = (_, panels) => view.show((latest = panels)[Number(list.value)]);
    return html("div", {}, html("div", { class: "row" }, list), view.element);
  }
}

export class Sections {
  element = html("div");
  /** @type {SectionView[]} */
  #views = [];

  /** @param {Section[]} sections */
  show(sections) {
    arrange(
      this.element,
      sections.map((section, k) => (this.#views[k] ??= new SectionView()).show(section)),
    );
  }
}
