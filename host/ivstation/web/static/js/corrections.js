// Correcting archived curves: the form, what came of an edit, and the history with Undo.

import { get, post } from "./api.js";
import { badge, button, field, fill, form, h, muted, notice, prose, row, stack, table } from "./dom.js";
import { localTime, plural, ZERO_CELSIUS_K } from "./format.js";
import { curveHref } from "./routes.js";

const HISTORY_CHANGES = 1000; // the most that the host gives
const HISTORY_EDITS = 30;
const VALUES_NAMED = 3;

const rounded = (value) => String(Number(value.toPrecision(10)));
const TEXT = { toText: String, toValue: String };
const NUMBER = { toText: rounded, toValue: Number, input: { type: "number", step: "any", min: 0 } };
const CELSIUS = {
  toText: (kelvin) => rounded(Number((kelvin - ZERO_CELSIUS_K).toFixed(6))),
  toValue: (text) => Number(text) + ZERO_CELSIUS_K,
  input: { ...NUMBER.input, min: -ZERO_CELSIUS_K },
};
const TIME = {
  toText: (time_s) => new Date(1000 * (time_s - 60 * new Date(1000 * time_s).getTimezoneOffset())).toISOString().slice(0, 19),
  toValue: (text) => new Date(text).getTime() / 1000,
  toWords: localTime,
  input: { type: "datetime-local", step: 1 },
};
// By the API's key. `cleared` is what an emptied field stands for, if not null.
const FIELDS = {
  sample: { label: "Sample", ...TEXT, choices: sampleNames },
  series: { label: "Series", ...TEXT, choices: seriesNames },
  temperature_K: { label: "Temperature (°C)", ...CELSIUS },
  area_cm2: { label: "Area (cm²)", ...NUMBER },
  cells_in_series: { label: "Cells", ...NUMBER, input: { type: "number", min: 1 }, cleared: 1 },
  irradiance_W_m2: { label: "Irradiance (W/m²)", ...NUMBER },
  time_s: { label: "Measured", ...TIME },
  notes: { label: "Notes", ...TEXT },
};

export async function sampleNames() {
  return (await get(["samples"])).samples.map(({ name }) => name);
}

export async function seriesNames() {
  return (await get(["series"])).series.map(({ id }) => id);
}

let listsMade = 0;

/** A text field that offers what `choices` resolves to. It works without them too. */
export function choiceField(label, attributes, choices) {
  const list = h("datalist", { id: `choices-${listsMade++}` });
  choices().then((names) => fill(list, names.map((value) => h("option", { value }))), () => {});
  return [field(label, { ...attributes, list: list.id, autocomplete: "off" }), list];
}

/** Sends edits and undos, one at a time, and tells in `outcome` how each went. */
export function corrections(reload) {
  const outcome = h("div", { class: "stack", role: "status" });
  let busy = false;
  async function send(parts, body) {
    if (busy) return;
    busy = true;
    try {
      const done = await post(parts, body);
      await reload();
      fill(outcome, summary(done), done.warnings.map((warning) => notice(warning, "warn")));
    } catch (error) {
      fill(outcome, notice(error.message, "bad"));
    }
    busy = false;
    outcome.scrollIntoView({ block: "center" });
  }
  const set = (curves, values) => send(["edits"], { curves, set: values });
  const undo = (edit, { curve, ...scope } = {}) => send(["edits", "undo"], { edit, ...scope, ...(curve && { curves: [curve] }) });
  function summary({ edit, undoes, changed }) {
    const curves = plural(changed.length, "curve");
    if (edit === null) return notice("Nothing had to change.");
    if (undoes) return notice(`Edit ${undoes} is undone on ${curves}.`, "good");
    return row(notice(`Edit ${edit} changed ${curves}.`, "good"), button("Undo", () => undo(edit)));
  }
  return { outcome, set, undo };
}

/** The form for one curve, filled in, or with null an empty one for many. `save` gets only what was changed. */
export function editForm(curve, save, cancel) {
  const entries = Object.entries(FIELDS);
  const inputs = entries.map(([name, { label, toText, input, choices }]) => {
    const value = curve?.[name] == null ? "" : toText(curve[name]);
    const attributes = { name, value, ...input, placeholder: !curve && "unchanged" };
    return choices ? choiceField(label, attributes, choices) : field(label, attributes);
  });
  const options = entries.map(([value, { label }]) => h("option", { value }, label));
  const clear = h("label", {}, "Make empty", h("select", { name: "clear" }, h("option", { value: "" }, "nothing"), options));
  const problem = stack();
  function submit(given) {
    const changes = {};
    for (const [name, { label, toValue, cleared = null }] of entries) {
      const text = (given[name] ?? "").trim();
      if (given.clear === name && text) return fill(problem, notice(`${label} has a new value and is also to be made empty. Choose one.`, "bad"));
      if (given.clear === name || element.elements[name].value !== first[name]) changes[name] = text ? toValue(text) : cleared;
      if (!curve && !text && given.clear !== name) delete changes[name]; // spaces alone clear nothing
    }
    const none = !Object.keys(changes).length;
    fill(problem, none && notice("No field has a new value.", "warn"));
    if (!none) save(changes);
  }
  const element = form(
    submit,
    h("div", { class: "fields edit" }, inputs, !curve && clear),
    muted(curve ? "" : "What you fill in goes to every ticked curve. ", "A new name under Series starts a series. The raw points are kept, and every edit can be undone."),
    problem,
    row(h("button", { class: "primary" }, "Save"), button("Cancel", cancel)),
  );
  // As the browser holds them: it drops a time's zero seconds and a text's line breaks.
  const first = Object.fromEntries(entries.map(([name]) => [name, element.elements[name].value]));
  return element;
}

/** The edits of a `curve`, of a `series` or of the whole archive. It is hidden while there are none. */
export function editHistory(scope, undo) {
  const body = stack();
  const element = h("details", { class: "history", hidden: true }, h("summary", {}, "History of edits"), body);
  async function reload() {
    const { edits: changes } = await get(["edits"], { ...scope, limit: HISTORY_CHANGES });
    const edits = [...new Set(changes.map(({ edit }) => edit))].map((number) => changes.filter(({ edit }) => edit === number));
    const cut = changes.length === HISTORY_CHANGES ? edits.at(-1) : null;
    const rows = edits.slice(0, HISTORY_EDITS).map((each) => historyRow(each, each === cut, undo));
    element.hidden = !edits.length;
    fill(body, table(["Edit", "Change", "", "Curves", "Made"], rows), (cut || edits.length > rows.length) && muted("Older edits are not shown."));
  }
  const tryReload = () => reload().catch((error) => fill(body, notice(error.message, "bad")));
  tryReload();
  return { element, reload: tryReload };
}

/** One edit, from its change to each curve. */
function historyRow(changes, incomplete, undo) {
  const [{ edit, time_s, undoes, id }] = changes;
  const keys = new Set(changes.flatMap(({ after }) => Object.keys(after)));
  const undoButton = h("button", { type: "button", "aria-label": `Undo edit ${edit}`, onclick: () => undo(edit) }, "Undo");
  return [
    edit,
    prose([...keys].map((key) => h("div", {}, inWords(key, changes.filter(({ after }) => key in after))))),
    undoes ? badge(`undoes ${undoes}`) : changes.every(({ undone }) => undone) ? badge("undone") : undoButton,
    changes.length === 1 && !incomplete ? h("a", { href: curveHref(id) }, "1 curve") : plural(changes.length, "curve") + (incomplete ? " or more" : ""),
    localTime(time_s),
  ];
}

function inWords(key, changes) {
  if (key === "excluded") return changes[0].after.excluded ? "Excluded" : "Restored";
  const { label, toText, toWords = toText } = FIELDS[key];
  const side = (name) => {
    const values = [...new Set(changes.map((change) => (change[name][key] === null ? "none" : toWords(change[name][key]))))];
    return values.length > VALUES_NAMED ? `${values.length} values` : values.join(", ");
  };
  return `${label}: ${side("before")} → ${side("after")}`;
}
