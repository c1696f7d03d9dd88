// Asks for an extraction: again from a run, or from files that are dropped in.

import { get, post } from "./api.js";
import { fill, html, messageOf, select } from "./dom.js";

/** @typedef {{name: string, about: string, choices: string[], is_switch: boolean, is_model: boolean}} Option */
/** @typedef {{name: string, about: string, options: Option[]}} Method */

/**
 * @param {File} file
 * @returns {Promise<[string, string]>}
 */
function inBase64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve([file.name, String(reader.result).split("base64,")[1] ?? ""]);
    reader.onerror = () =>
      reject(new Error(`${file.name} cannot be read. For a folder, drop the files in it.`));
    reader.readAsDataURL(file);
  });
}

function dropZone() {
  const input = html("input", { type: "file", multiple: true, "aria-label": "Files" });
  const zone = html(
    "div",
    { class: "drop" },
    html(
      "p",
      {},
      "Drop Touchstone files with their bias.csv, or MDIF, CSV, load-pull or HDF5 files.",
    ),
    input,
  );
  for (const name of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
    zone.addEventListener(name, (event) => {
      event.preventDefault();
      zone.classList.toggle("is-over", name === "dragover");
      if (name === "drop" && event.dataTransfer) input.files = event.dataTransfer.files;
    });
  }
  return { zone, input };
}

/**
 * @param {Option} option
 * @param {string | undefined} value
 */
function fieldOf({ name, about, choices, is_switch, is_model }, value) {
  const attributes = { name, id: `option-${name}` };
  const typed = is_switch
    ? { type: "checkbox", checked: value !== undefined }
    : { value, placeholder: is_model ? "the id of a run or an extraction" : null };
  const control = choices.length
    ? select([["", "(default)"], ...choices], value ?? "", attributes)
    : html("input", { ...attributes, ...typed });
  return html(
    "div",
    { class: "field" },
    html("label", { for: attributes.id }, name),
    html("span", {}, control),
    html("small", {}, about),
  );
}

/**
 * @param {string | null} id What to extract from again; without one, files.
 * @param {string} usual The method at first.
 * @param {Record<string, string>} earlier Its options at first.
 */
export async function extractionForm(id, usual, earlier) {
  /** @type {Method[]} */
  const methods = await get("methods");
  const [options, problem, files] = [
    html("div"),
    html("div", { class: "problem", role: "alert" }),
    id ? null : dropZone(),
  ];
  const start = html("button", { class: "primary" }, "Extract");
  const [method, about] = [
    select(
      methods.map(({ name }) => name),
      usual,
      { id: "method" },
    ),
    html("small"),
  ];
  const lay = () => {
    const own = methods[method.selectedIndex];
    fill(about, own.about);
    fill(
      options,
      ...own.options.map((option) =>
        fieldOf(option, own.name === usual ? earlier[option.name] : undefined),
      ),
    );
  };
  method.addEventListener("change", lay);
  lay();
  const choice = html(
    "div",
    { class: "field" },
    html("label", { for: "method" }, "method"),
    html("span", {}, method),
    about,
  );
  const form = html(
    "form",
    {},
    files?.zone,
    choice,
    options,
    html("div", { class: "row" }, start),
    problem,
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    Object.assign(start, { disabled: true, textContent: "Extracting…" });
    try {
      const given = [...new FormData(form)]
        .map(([name, value]) => [name, String(value).trim()])
        .filter(([, value]) => value);
      const contents = await Promise.all([...(files?.input.files ?? [])].map(inBase64));
      const made = await post("extractions", {
        method: method.value,
        runs: id ? [id] : [],
        files: Object.fromEntries(contents),
        options: Object.fromEntries(given),
      });
      location.hash = `#/result/${encodeURIComponent(made.id)}`;
    } catch (error) {
      fill(problem, html("pre", {}, messageOf(error)));
      Object.assign(start, { disabled: false, textContent: "Extract" });
    }
  });
  return form;
}
