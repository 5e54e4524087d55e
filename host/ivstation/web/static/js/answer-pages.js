// The pages Table, Trend, Health and Report. The address holds the selection and the form.

import { answerView } from "./answer-view.js";
import { analyse, get } from "./api.js";
import { selectionActions } from "./curve-table.js";
import { card, field, fill, form, h, later, muted, numberField, row, spread, stack } from "./dom.js";
import { plural } from "./format.js";
import { filesRequest, keptFiles, READING } from "./kept-files.js";
import { CONDITIONS, offeredElsewhere } from "./messages.js";
import { href, runHref } from "./routes.js";

const FILTERS = ["text", "station", "sample", "series", "calibration", "flag"];
const TYPING_MS = 200;
const DATASHEET = {
  isc: "I_sc (A)", voc: "V_oc (V)", imp: "I_mp (A)", vmp: "V_mp (V)",
  alpha: "α of I_sc (A/K)", beta: "β of V_oc (V/K)", gamma: "γ of P_mp (%/K)",
};
const HISTORY = { rs: "R_s (Ω)", kappa: "κ (Ω/K)" };
const YIELD = { min_fill_factor: "Least fill factor (%)", min_efficiency: "Least efficiency (%)" };
const LIMITS = { x_min: "Voltage from (V)", x_max: "Voltage to (V)", y_min: "Current from (A or mA/cm²)", y_max: "Current to (A or mA/cm²)" };

// A question that `waits` needs its form first. The others are answered as their page opens.
const QUESTIONS = {
  table: {
    title: "Table",
    action: "Update",
    fields: () => choice("Group by", "by", { sample: "Sample", folder: "Folder" }),
    more: () => [
      folded("A working cell", fields(numbers(YIELD))),
      folded("Plot of the I-V curves", row(tick("Current density", "density"), tick("Power quadrant", "quadrant")), fields(numbers(LIMITS))),
    ],
  },
  trend: {
    title: "Trend",
    action: "Update",
    fields: () => choice("Against", "against", { "": "The one that varies", time: "Time", irradiance: "Irradiance", temperature: "Temperature" }),
  },
  health: { title: "Health", action: "Check", waits: true, fields: moduleFields, more: comparisonOptions },
  report: {
    title: "Report",
    action: "Make report",
    waits: true,
    fields: () => [field("Title", { name: "title", maxlength: 200 }), field("Only this day", { name: "day", type: "date" }), moduleFields()],
    more: comparisonOptions,
  },
};

/** Links that put each question to a selection: `id`s or filters of the archive, or `files`. */
export const questionLinks = (selection) =>
  Object.entries(QUESTIONS).map(([name, { title }]) => h("a", { class: "button", href: href(name, selection) }, title));

selectionActions.push(questionLinks);

export const answerPages = Object.keys(QUESTIONS).map((name) => [name, (query) => answerPage(name, query)]);

function answerPage(name, query) {
  const question = QUESTIONS[name];
  const controls = form(submit, fields(question.fields(), h("button", { class: "primary" }, question.action)), question.more?.());
  const inputs = [...controls.elements].filter((input) => input.name);
  for (const input of inputs.filter((each) => query.has(each.name))) restore(input, query.get(input.name));
  controls.addEventListener("invalid", ({ target }) => unfold(target), true);

  function submit(given) {
    const next = new URLSearchParams(query);
    for (const input of inputs) next.delete(input.name);
    for (const [key, value] of Object.entries({ ...given, asked: name })) next.set(key, value);
    if (location.hash === href(name, next)) dispatchEvent(new Event("hashchange"));
    else location.hash = href(name, next);
  }
  const count = h("span");
  async function answer() {
    const files = query.has("files");
    if (files && !keptFiles().length) return muted("There are no files. Add some on the Analyse page.");
    const options = files ? await filesRequest() : {};
    const send = (wanted) => analyse([name], [...query, ...Object.entries(wanted)], options);
    const view = await send({ format: "view" });
    if (!files && !query.has("id") && !query.has("run")) fill(count, `: ${plural(view.count, "curve")}`);
    return answerView(view, { name, fetchFile: send, linked: !files });
  }
  const tabs = query.has("run") ? [] : questionLinks(query);
  for (const tab of tabs) tab.ariaCurrent = tab.textContent === question.title ? "page" : null;
  const page = stack(
    spread(h("h1", {}, question.title), row(tabs)),
    muted(selectionLink(query), count),
    card(null, controls),
    (!question.waits || query.get("asked") === name) && h("div", { class: "answer" }, later(answer, "Analysing…")),
  );
  if (query.has("files")) offeredElsewhere(page, { ...CONDITIONS, ...Object.fromEntries(READING) }, "on the Analyse page");
  else offeredElsewhere(page, { ...CONDITIONS, sample: "Sample" }, "on the Curves page");
  return page;
}

/** What is asked about, as a link to the page on which it was chosen. */
function selectionLink(query) {
  const link = (target, text) => h("a", { href: target }, text);
  if (query.has("files")) return link(href("analyze"), "The files of the Analyse page");
  if (query.has("run")) return link(runHref(query.get("run")), `The log of run ${query.get("run")}`);
  if (query.has("id")) return link(href("curves"), plural(query.getAll("id").length, "ticked curve"));
  const filters = FILTERS.filter((key) => query.get(key)).map((key) => [key, query.get(key)]);
  const words = filters.map(([key, value]) => `${key} “${value}”`).join(", ");
  return link(href("curves", filters), words ? `The archive, with ${words}` : "The whole archive");
}

function restore(input, value) {
  if (input.type === "checkbox") input.checked = value === "true";
  else input.value = value;
  unfold(input);
}

const unfold = (input) => input.closest("details")?.setAttribute("open", "");
const fields = (...children) => h("div", { class: "fields" }, children);
const folded = (title, ...children) => h("details", {}, h("summary", {}, title), stack(children));
const numbers = (labels) => Object.entries(labels).map(([name, label]) => numberField(label, { name }));
const tick = (label, name) => h("label", { class: "tick" }, h("input", { type: "checkbox", name, value: "true" }), label);

function choice(label, name, choices) {
  const options = Object.entries(choices).map(([value, text]) => h("option", { value }, text));
  return h("label", {}, label, h("select", { name, onchange: ({ target }) => target.form.requestSubmit() }, options));
}

/** The suggestions are buttons, since a browser would hide a near miss from a datalist. */
function moduleFields() {
  const found = h("div", { class: "suggestions", role: "group", "aria-label": "Suggestions" });
  let timer;
  async function suggest() {
    const text = input.value;
    const { modules, error } = await get(["modules"], { text }).catch((error) => ({ modules: [], error }));
    if (text !== input.value) return;
    const offer = (module) => h("button", { type: "button", onclick: () => take(module) }, module.replace(/_+/g, " "));
    fill(found, modules.map(offer), text && !modules.length && muted(error?.message ?? "No module has such a name. Give its datasheet below."));
  }
  function take(module) {
    input.value = module;
    fill(found);
    input.focus();
  }
  function oninput() {
    clearTimeout(timer);
    timer = setTimeout(suggest, TYPING_MS);
  }
  const input = h("input", { name: "module", type: "search", autocomplete: "off", maxlength: 200, placeholder: "Maker or model, from the CEC database", oninput });
  return [h("label", { class: "wide" }, "Module", input), found, numberField("Tolerance (%)", { name: "tolerance", min: 0 })];
}

function comparisonOptions() {
  const history = "With neither a module nor a datasheet, the last curve is compared with the earlier ones. These two, with α and β, translate them.";
  return [
    muted("A tolerance is the shortfall in power that is allowed. It gives each curve a verdict: pass, fail or retest."),
    folded("Datasheet, in place of a module", muted("At 1000 W/m² and 25 °C."), fields(numbers(DATASHEET))),
    folded("The device's own past", muted(history), fields(numbers(HISTORY))),
    folded("Sensors", field("Accuracy, as standard uncertainties", { name: "accuracy", maxlength: 200, placeholder: "irradiance=2% temperature_K=1" })),
  ];
}
