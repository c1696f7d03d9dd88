// Builds elements. Text only ever becomes a text node, so nobody's words can become markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function is a listener for the event of that name.
 * @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0 || value === "") element.setAttribute(name, String(value));
  }
  return fill(element, ...children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} selector Of something that the page has. */
export function part(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Replaces the contents, and gives the focus back to the element with the same `data-key`.
 * @param {Element} element
 * @param {Child[]} children
 */
export function refill(element, ...children) {
  const key =
    element.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
  fill(element, ...children);
  const successor = key && element.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (successor instanceof HTMLElement) successor.focus();
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {Attributes} attributes
 */
export function button(label, action, attributes = {}) {
  return html("button", { type: "button", click: () => attempt(action), ...attributes }, label);
}

/**
 * @param {(string | [string, string])[]} options Values, or each with its label.
 * @param {string} chosen
 * @param {Attributes} attributes
 */
export function select(options, chosen, attributes = {}) {
  const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
  return html(
    "select",
    attributes,
    ...pairs.map(([value, label]) => html("option", { value, selected: value === chosen }, label)),
  );
}

/**
 * @param {string[]} head
 * @param {Child[][]} rows
 * @param {string} kind Its class.
 */
export function table(head, rows, kind = "list") {
  const heads = html("thead", {}, html("tr", {}, ...head.map((name) => html("th", {}, name))));
  const body = html(
    "tbody",
    {},
    ...rows.map((row) => html("tr", {}, ...row.map((cell) => html("td", {}, cell)))),
  );
  return html("div", { class: "wide" }, html("table", { class: kind }, heads, body));
}

/** @param {[string, string][]} rows */
export function facts(rows) {
  return html(
    "table",
    {},
    ...rows.map(([name, text]) => html("tr", {}, html("th", {}, name), html("td", {}, text))),
  );
}

/** @param {string[]} all */
export function warnings(all) {
  return (
    all.length > 0 &&
    html(
      "section",
      { class: "warnings" },
      html("ul", {}, ...all.map((text) => html("li", {}, text))),
    )
  );
}

/**
 * Shown under the bar, until it is dismissed or the next one comes.
 * @param {string} text
 * @param {boolean} isBad
 */
export function notify(text, isBad) {
  const dismiss = button("Dismiss", () => fill(part("#notice")), { class: "small" });
  fill(part("#notice"), html("div", { class: isBad ? "alarm" : "remark" }, text, dismiss));
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @param {() => unknown} action Whatever goes wrong in it is shown. */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    notify(messageOf(error), true);
  }
}
