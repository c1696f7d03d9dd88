// A recipe as a form, made from its schema. Each change goes to the daemon as one value in TOML.

import { button, fill, html, messageOf, refill, select } from "./dom.js";

/**
 * @typedef {object} Schema
 * @property {string | string[]} [type]
 * @property {string} [format]
 * @property {string} [description]
 * @property {string} [const]
 * @property {string[]} [enum]
 * @property {Record<string, Schema>} [properties]
 * @property {string[]} [required]
 * @property {Schema} [items]
 */
/** @typedef {(path: string, toml: string | null, reshapes: boolean) => Promise<unknown>} Change */

/** What is no number goes as text, so that the daemon names the slip at its field. */
const literal = (/** @type {string} */ text, /** @type {Schema} */ schema) =>
  ["integer", "number"].includes(String(schema.type)) && /^-?\d+(\.\d+)?(e-?\d+)?$/.test(text)
    ? text
    : JSON.stringify(text);
const listOf = (/** @type {string} */ text, /** @type {Schema} */ schema) =>
  `[${text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean)
    .map((item) => literal(item, schema))
    .join(", ")}]`;
const shown = (/** @type {unknown} */ value) =>
  Array.isArray(value) ? value.join(", ") : String(value ?? "");

export class Form {
  element = html("div");
  /** @type {Map<string, HTMLElement>} Where each path's problem is shown. */
  #slots = new Map();
  /** @type {Set<string>} Fields whose text the daemon has not taken. */
  #slips = new Set();
  /** @type {Record<string, string>} */
  #comments = {};
  #change;

  /** @param {Change} change */
  constructor(change) {
    this.#change = change;
  }

  /**
   * @param {Schema} schema
   * @param {any} values
   * @param {Record<string, string>} comments
   */
  build(schema, values, comments) {
    this.#slots.clear();
    this.#slips.clear();
    this.#comments = comments;
    refill(this.element, ...this.#entries(schema, values, ""));
  }

  hasSlip() {
    return this.#slips.size > 0;
  }

  /**
   * Shows a problem at its field, or at the nearest group round it.
   * @param {string | null} path
   * @param {string | null} message
   */
  mark(path, message) {
    const keys = path?.split(".") ?? [];
    const owner = keys
      .map((_, cut) => keys.slice(0, keys.length - cut).join("."))
      .find((own) => this.#slots.has(own));
    for (const own of this.#slots.keys()) {
      if (!this.#slips.has(own)) this.#say(own, own === owner ? message : null);
    }
  }

  /**
   * @param {string} path
   * @param {string | null} message
   */
  #say(path, message) {
    const slot = this.#slots.get(path);
    if (!slot) return;
    fill(slot, message);
    this.element
      .querySelectorAll(`[aria-describedby="${CSS.escape(slot.id)}"]`)
      .forEach((control) => {
        control.ariaInvalid = message ? "true" : null;
      });
  }

  /** @param {string} path */
  #slot(path) {
    const slot = html("div", { class: "problem", id: `problem-${path}` });
    this.#slots.set(path, slot);
    return slot;
  }

  /**
   * @param {string} path
   * @param {string | null} toml
   */
  async #set(path, toml) {
    this.#slips.delete(path);
    try {
      await this.#change(path, toml, false);
    } catch (error) {
      this.#slips.add(path);
      this.#say(path, messageOf(error));
    }
  }

  /**
   * Single values first, as in the file.
   * @param {Schema} schema
   * @param {any} values
   * @param {string} parent
   * @returns {HTMLElement[]}
   */
  #entries(schema, values, parent) {
    const [fields, groups, absent] = /** @type {HTMLElement[][]} */ ([[], [], []]);
    for (const [key, own] of Object.entries(schema.properties ?? {})) {
      const [path, value, isNeeded] = [
        parent + key,
        values?.[key],
        schema.required?.includes(key) ?? false,
      ];
      /** @type {(label: string, place: string, toml: string | null) => HTMLElement} */
      const reshape = (label, place, toml) =>
        button(label, () => this.#change(place, toml, true), { class: "small", "data-key": place });
      /** @type {(title: string, place: string, inner: Schema, contents: any, stays: boolean) => HTMLElement} */
      const group = (title, place, inner, contents, stays) =>
        html(
          "fieldset",
          {},
          html("legend", {}, `${title} `, !stays && reshape("Remove", place, null)),
          html("small", {}, this.#comments[place]),
          this.#slot(place),
          ...this.#entries(inner, contents, `${place}.`),
        );
      const { items } = own;
      if (own.const !== undefined) continue;
      if (own.type === "object" && value === undefined && !isNeeded)
        absent.push(reshape(`Add ${key}`, path, "{}"));
      else if (own.type === "object") groups.push(group(key, path, own, value, isNeeded));
      else if (items?.type === "object") {
        const list = Array.isArray(value) ? value : [];
        groups.push(
          this.#slot(path),
          ...list.map((item, place) =>
            group(`${key} ${place + 1}`, `${path}.${place}`, items, item, false),
          ),
        );
        absent.push(
          list.length
            ? reshape(`Add ${key}`, `${path}.${list.length}`, "{}")
            : reshape(`Add ${key}`, path, "[{}]"),
        );
      } else {
        const control =
          own.format === "sweep"
            ? this.#sweep(own, value, path)
            : this.#control(own, value, path, isNeeded);
        fields.push(
          html(
            "div",
            { class: "field" },
            html("label", { for: `field-${path}` }, key),
            control,
            html("small", {}, this.#comments[path]),
            this.#slot(path),
          ),
        );
      }
    }
    return [
      ...fields,
      ...groups,
      ...(absent.length ? [html("div", { class: "row" }, ...absent)] : []),
    ];
  }

  /**
   * @param {Schema} schema
   * @param {unknown} value
   * @param {string} path
   * @param {boolean} isNeeded
   */
  #control(schema, value, path, isNeeded) {
    const { items } = schema;
    const isNested = items?.type === "array";
    const toml = (/** @type {string} */ text) => {
      if (isNested || schema.type === "boolean") return text;
      return items ? listOf(text, items) : literal(text, schema);
    };
    const change = (/** @type {any} */ event) =>
      this.#set(path, event.target.value.trim() ? toml(event.target.value.trim()) : null);
    const attributes = {
      id: `field-${path}`,
      "data-key": path,
      "aria-describedby": `problem-${path}`,
      change,
    };
    const choices = schema.type === "boolean" ? ["true", "false"] : schema.enum;
    if (choices)
      return select([["", isNeeded ? "" : "(default)"], ...choices], shown(value), attributes);
    const words = isNested
      ? "lists, such as [[0, 0], [1, 0]]"
      : ((items ?? schema).description ?? "");
    const placeholder = [
      !isNeeded && "optional",
      words,
      items && !isNested && "several with commas",
    ]
      .filter(Boolean)
      .join("; ");
    const text = isNested && value ? JSON.stringify(value) : shown(value);
    return path.endsWith("map")
      ? html("textarea", { ...attributes, class: "code", rows: 5 }, text)
      : html("input", { ...attributes, value: text, placeholder });
  }

  /**
   * @param {Schema} schema
   * @param {any} value
   * @param {string} path
   */
  #sweep(schema, value, path) {
    const isRange = value?.start !== undefined;
    const described = { "aria-describedby": `problem-${path}` };
    const list = html("input", {
      ...described,
      id: `field-${path}`,
      value: isRange ? "" : shown(value),
      placeholder: `${schema.description}; several with commas`,
    });
    const [start, stop, step, points] = ["start", "stop", "step", "points"].map((key) =>
      html("input", {
        ...described,
        value: shown(value?.[key]),
        placeholder: key,
        title: key,
        "aria-label": `${path} ${key}`,
      }),
    );
    const first = isRange ? (value.points === undefined ? "step" : "points") : "values";
    const form = select(
      ["values", ["step", "from, to, step"], ["points", "from, to, points"]],
      first,
      { "aria-label": `${path} as` },
    );
    const lay = () => {
      [list.hidden, start.hidden, stop.hidden] = [
        form.value !== "values",
        form.value === "values",
        form.value === "values",
      ];
      [step.hidden, points.hidden] = [form.value !== "step", form.value !== "points"];
    };
    const toml = () => {
      if (form.value === "values")
        return list.value.includes(",")
          ? listOf(list.value, {})
          : list.value.trim() && literal(list.value.trim(), {});
      const last =
        form.value === "step"
          ? literal(step.value, {})
          : literal(points.value.trim(), { type: "integer" });
      return `{ start = ${literal(start.value, {})}, stop = ${literal(stop.value, {})}, ${form.value} = ${last} }`;
    };
    lay();
    const change = () => {
      lay();
      this.#set(path, toml() || null);
    };
    return html("div", { class: "sweep", change }, form, list, start, stop, step, points);
  }
}
