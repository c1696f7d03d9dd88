// Chooses, edits, checks and submits a recipe. The draft is its text, which the browser keeps.

import { get, post } from "./api.js";
import { attempt, button, facts, fill, html, refill, select, warnings } from "./dom.js";
import { Form } from "./form.js";
import { Sections } from "./sections.js";

/** @typedef {{recipe: string, device: string, sample: string, notes: string, asText: boolean, texts: Record<string, string>}} Draft */
/**
 * As `POST /api/check` gives it.
 * @typedef {object} Checked
 * @property {string} text
 * @property {any} values
 * @property {import("./form.js").Schema | null} schema
 * @property {Record<string, string>} comments
 * @property {{error: string, help: string | null, text: string} | null} problem
 * @property {string | null} path
 * @property {[string, string][]} facts
 * @property {string[]} warnings
 * @property {import("./sections.js").Section[]} sections
 */

const TYPING_PAUSE = 350;

/** @returns {Draft} */
function recall() {
  const usual = {
    recipe: "small-signal",
    device: "",
    sample: "",
    notes: "",
    asText: false,
    texts: {},
  };
  try {
    return { ...usual, ...JSON.parse(localStorage.getItem("draft") ?? "{}") };
  } catch {
    return usual;
  }
}

/** @param {string} text Its opening comment says what a recipe is for. */
function purposeOf(text) {
  return (text.match(/^(#.*\r?\n)+/)?.[0] ?? "").replace(/^#/gm, "");
}

/** @type {import("./main.js").Screen} */
export async function showLaunch(screen) {
  const draft = recall();
  const keep = () => localStorage.setItem("draft", JSON.stringify(draft));
  /** @type {{recipes: string[], devices: string[], device: string | null}} */
  const profiles = await get("profiles");
  if (!profiles.recipes.includes(draft.recipe)) draft.recipe = "small-signal";
  if (!profiles.devices.includes(draft.device)) draft.device = "";

  const [purpose, modes, verdict, plots] = [
    html("p"),
    html("div", { class: "row" }),
    html("div", { id: "verdict" }),
    new Sections(),
  ];
  const editor = html("textarea", {
    class: "code",
    rows: 26,
    spellcheck: "false",
    "aria-label": "The recipe as TOML",
  });
  const form = new Form((path, value, reshapes) => check(reshapes, [{ path, value }]));
  const start = button("Start", submit, { class: "primary" });
  /** @type {Promise<Checked | null>} Checks go one after the other, each from the text that the last has left. */
  let last = Promise.resolve(null);

  /**
   * @param {boolean} reshapes Whether the form must be built anew.
   * @param {{path: string, value: string | null}[]} edits
   */
  function check(reshapes, edits = []) {
    const ask = async () => {
      const { recipe, device, texts } = draft;
      const sent = texts[recipe];
      /** @type {Checked} */
      const checked = await post("check", { recipe, device: device || null, text: sent, edits });
      if (edits.length) texts[recipe] = checked.text;
      keep();
      if (recipe === draft.recipe)
        show(checked, reshapes, edits.length > 0 || sent === texts[recipe]);
      return checked;
    };
    const asked = last.then(ask);
    last = asked.catch(() => null);
    return asked;
  }

  /**
   * @param {Checked} checked
   * @param {boolean} reshapes
   * @param {boolean} isCurrent False if more has been typed since.
   */
  function show(checked, reshapes, isCurrent) {
    const { problem, schema, values } = checked;
    const asText = draft.asText || !schema || !values;
    if (isCurrent && editor.value !== checked.text) editor.value = checked.text;
    [editor.hidden, form.element.hidden] = [!asText, asText];
    if (reshapes && schema && values) form.build(schema, values, checked.comments);
    form.mark(checked.path, problem && [problem.error, problem.help].filter(Boolean).join(": "));
    /** @type {(label: string, isText: boolean) => HTMLElement} */
    const mode = (label, isText) =>
      button(label, () => choose({ asText: isText }), {
        "aria-pressed": String(isText === asText),
        "data-key": label,
      });
    const undo = button("Undo my changes", () => delete draft.texts[draft.recipe] && check(true), {
      "data-key": "undo",
    });
    refill(modes, mode("Form", false), mode("TOML", true), draft.recipe in draft.texts && undo);
    fill(purpose, purposeOf(checked.text));
    fill(
      verdict,
      problem
        ? html("div", { class: "problem", role: "alert" }, html("pre", {}, problem.text))
        : facts(checked.facts.slice(1)),
      warnings(checked.warnings),
    );
    plots.show(checked.sections);
    start.disabled = problem !== null || form.hasSlip();
  }

  /** @param {Partial<Draft>} choice */
  function choose(choice) {
    Object.assign(draft, choice);
    return check(true);
  }

  async function submit() {
    start.disabled = true;
    try {
      const { text, problem } = await check(false);
      if (problem || form.hasSlip()) return;
      start.disabled = true;
      const { recipe, device, sample, notes } = draft;
      await post("jobs", {
        recipe,
        device: device || null,
        sample,
        notes,
        files: { [recipe]: text },
      });
      location.hash = "#/queue";
    } catch (error) {
      start.disabled = false;
      throw error;
    }
  }

  let typing = 0;
  editor.addEventListener("input", () => {
    draft.texts[draft.recipe] = editor.value;
    keep();
    clearTimeout(typing);
    typing = setTimeout(() => attempt(() => check(true)), TYPING_PAUSE);
  });
  /** @type {(key: "recipe" | "device") => (event: any) => unknown} */
  const chooser = (key) => (event) => attempt(() => choose({ [key]: event.target.value }));
  /** @type {(key: "sample" | "notes") => (event: any) => void} */
  const keeper = (key) => (event) => {
    draft[key] = event.target.value;
    keep();
  };
  /** @type {(label: string, control: HTMLElement) => HTMLElement} */
  const field = (label, control) =>
    html("div", { class: "field" }, html("label", { for: (control.id = label) }, label), control);
  /** @type {[string, string]} */
  const usual = ["", profiles.device ? `${profiles.device}, as the bench has it` : "none chosen"];
  const choices = [
    field("Recipe", select(profiles.recipes, draft.recipe, { change: chooser("recipe") })),
    field(
      "Device",
      select([usual, ...profiles.devices], draft.device, { change: chooser("device") }),
    ),
    field(
      "Sample",
      html("input", { value: draft.sample, maxlength: 255, input: keeper("sample") }),
    ),
    field(
      "Notes",
      html("textarea", { rows: 2, maxlength: 10000, input: keeper("notes") }, draft.notes),
    ),
  ];
  const beside = html(
    "div",
    { class: "beside" },
    html("div", { class: "row" }, start, html("small", {}, "It joins the queue.")),
    verdict,
    plots.element,
  );
  fill(
    screen,
    html("h1", {}, "Launch"),
    html(
      "div",
      { class: "columns" },
      html("div", {}, ...choices, purpose, modes, form.element, editor),
      beside,
    ),
  );
  await check(true);
}
