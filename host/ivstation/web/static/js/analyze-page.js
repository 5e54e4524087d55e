// Fitting files that the user drops in, each with its own options, and saving them to the archive.

import { questionLinks } from "./answer-pages.js";
import { get, lane, upload } from "./api.js";
import { bothFits } from "./circuit-view.js";
import { badge, button, card, field, fill, form, h, muted, notice, numberField, row, stack, values } from "./dom.js";
import { dropZone } from "./drop-zone.js";
import { comparisonCard } from "./fit-table.js";
import { fitView } from "./fit-view.js";
import { celsius, plural } from "./format.js";
import { contentOf, forget, hasChanged, keep, keptFiles, READING, remember } from "./kept-files.js";
import { message, standsFor } from "./messages.js";
import { curveHref, href, seriesHref } from "./routes.js";

const UNCLEAR_FILE = 422;
const OPEN_AT_FIRST = 3; // a plot for each of a folder's files would stall the tab
const CHANGED = "This file has changed or moved since it was chosen. These results are of its earlier content; choose it again to read it anew.";
const NO_ROOM = "These files are too large for the browser to keep over a reload.";

let page = null; // built once, so that it is as it was left when the user comes back
const panels = new Map(); // by file

export function analyzePage() {
  panels.forEach((panel) => panel.redraw()); // a plot is freed once it has left the screen
  return (page ??= newPage());
}

function newPage() {
  const [problems, list, forAll] = [stack(), stack(), stack()];
  const noRoom = notice(NO_ROOM);
  const circuit = circuitField(() => panels.forEach((panel) => panel.run()));
  const actions = {
    circuit: () => circuit.control.value,
    changed: () => (noRoom.hidden = remember()),
    remove(...files) {
      forget(...files);
      update();
    },
    applyToAll: (options) => panels.forEach((panel) => panel.take(options)),
  };

  function update() {
    const files = keptFiles();
    for (const file of panels.keys()) if (!files.includes(file)) panels.delete(file);
    const added = files.filter((file) => !panels.has(file));
    added.forEach((file, index) => panels.set(file, filePanel(file, index < OPEN_AT_FIRST, actions)));
    fill(list, files.map((file) => panels.get(file).element));
    list.classList.toggle("single", files.length === 1);
    forAll.hidden = !files.length;
    actions.changed();
  }

  let taking = Promise.resolve(); // one drop at a time
  async function take(chosen) {
    fill(problems, muted("Reading…"));
    try {
      const [pairs, { max_upload_bytes }] = await Promise.all([chosen, get(["session"])]);
      fill(problems, (await keep(pairs, max_upload_bytes)).map((text) => notice(text, "bad")));
    } catch (error) {
      fill(problems, notice(error.message, "bad"));
    }
    update();
  }

  fill(forAll, row(answerLinks(), button("Remove all", () => actions.remove(...keptFiles()))), saveForm(() => keptFiles().map((file) => panels.get(file))));
  update();
  const zone = dropZone((chosen) => (taking = taking.then(() => take(chosen))));
  const lists = READING.map(([name, , , choices]) => choices && h("datalist", { id: `${name}-choices` }, choices.map((value) => h("option", { value }))));
  return stack(h("h1", {}, "Analyse files"), card(null, zone, problems, h("div", { class: "fields" }, circuit), forAll, noRoom), list, lists);
}

/** The host lists the circuits. Without its answer, one diode is the only choice. */
function circuitField(onchange) {
  const select = h("select", { name: "circuit", onchange }, h("option", { value: "" }, "One diode"));
  const offer = ({ circuits }) => select.append(...circuits.slice(1).map((name) => h("option", {}, name)));
  get(["circuits"]).then(offer, () => {});
  return h("label", {}, "Circuit", select);
}

// Files wait their turn here, so that a comparison or a table need not wait for all of them.
const inTurn = lane(1);

/** One file: its options, and what the host makes of it under them. */
function filePanel(file, open, actions) {
  const [state, problems, results] = [h("span"), stack(), stack()];
  let latest = null; // the query whose results are wanted
  let view = null;
  const redraw = () => element.open && view?.draw();

  function run() {
    const query = (latest = { ...file.options, name: file.name, circuit: actions.circuit() });
    const isWanted = () => query === latest && keptFiles().includes(file);
    view = null;
    fill(state, badge("waiting"));
    fill(results, muted("Analysing…"));
    inTurn(async () => {
      if (!isWanted()) return;
      const { curves, error } = await upload(["analyze"], contentOf(file), query).catch((failure) => ({ error: failure }));
      const changed = await hasChanged(file);
      if (!isWanted()) return;
      fill(problems, changed && notice(CHANGED, "warn"), error && notice(error.message, "bad"));
      fill(state, error ? badge("not analysed", "bad") : summaryOf(curves));
      reading.open ||= error?.status === UNCLEAR_FILE;
      view = curves && curvesView(curves, file, query);
      fill(results, view?.elements);
      redraw();
    });
  }

  const showOptions = () => options.querySelectorAll("input").forEach((input) => (input.value = file.options[input.name] ?? ""));
  function take(given) {
    file.options = { ...given };
    showOptions();
    run();
  }

  const fields = READING.map(([name, label, placeholder, choices]) => field(label, { name, placeholder, list: choices && `${name}-choices` }));
  const reading = h("details", { open: READING.some(([name]) => file.options[name]) }, h("summary", {}, "Reading options"), h("div", { class: "fields" }, fields));
  const options = form(
    (given, pressed) => {
      (pressed === "all" ? actions.applyToAll : take)(given);
      actions.changed();
    },
    h(
      "div",
      { class: "fields" },
      field("Temperature (°C, or 300K)", { name: "temperature" }),
      numberField("Cells in series", { name: "cells", min: 1, step: 1 }),
      numberField("Area (cm²)", { name: "area", min: 0 }),
      numberField("Irradiance (W/m²)", { name: "irradiance", min: 0 }),
    ),
    reading,
    row(
      h("button", {}, "Analyse again"),
      h("button", { value: "all", class: "for-several", title: "Every file gets these options in place of its own" }, "Apply to all files"),
      button("Remove", () => actions.remove(file)),
    ),
    muted("These options are for this file. Leave a field empty to use what the file says."),
  );
  const heading = h("summary", {}, h("h2", {}, file.name), " ", state);
  const element = h("details", { class: "file", open, ontoggle: redraw }, heading, stack(problems, card(null, options), results));
  take(file.options);
  const hasUnusedOptions = () => Object.entries({ ...file.options, ...values(options) }).some(([name]) => file.options[name] !== values(options)[name]);
  return { file, element, run, take, redraw, hasUnusedOptions };
}

function summaryOf(curves) {
  const inDoubt = ({ fit, warnings }) => !fit.ok || fit.flags_in_doubt.length > 0 || warnings?.length > 0;
  return [badge(plural(curves.length, "curve")), " ", curves.some(inDoubt) && badge("see warnings", "warn")];
}

/** One of a file's curves at a time. Nothing is plotted until `draw`. */
function curvesView(curves, file, query) {
  const [fits, comparison] = [stack(), stack()];
  const chooser = h("select", { onchange: draw }, curves.map((curve) => h("option", {}, curve.name)));
  const comparisons = []; // their cards, which keep what they have found
  const compare = async (curve) => (await upload(["analyze"], contentOf(file), { ...query, circuit: "", compare: true, curve })).curves[0].comparison;
  function draw() {
    const index = chooser.selectedIndex;
    const curve = curves[index];
    const read = `${plural(curve.voltage_V.length, "point")} at ${celsius(curve.temperature_K) ?? "an unknown temperature"}`;
    fill(fits, muted(message([read, ...curve.reading].join("; "))), curve.single_diode_view ? bothFits(curve.single_diode_view, curve) : fitView(curve));
    fill(comparison, (comparisons[index] ??= comparisonCard(() => compare(index))));
  }
  return { elements: [curves.length > 1 && h("label", {}, `Curve, of ${curves.length} in the file`, chooser), fits, comparison], draw };
}

function saveForm(panels) {
  const outcomes = h("div", { class: "stack", role: "status" });
  const submit = h("button", { class: "primary" }, "Save");
  async function save(labels) {
    submit.disabled = true;
    fill(outcomes);
    for (const panel of panels()) outcomes.append(await saved(panel, labels));
    submit.disabled = false;
    const { series, sample } = labels;
    const link = h("a", { href: series ? seriesHref(series) : href("curves", sample ? { sample } : {}) }, series ? "Show the series" : "Show the curves");
    if (outcomes.querySelector("a")) outcomes.append(h("p", {}, link));
  }
  const choices = { refuse: "Ask first", replace: "Replace the earlier", add: "Keep both" };
  const again = h("select", { name: "again" }, Object.entries(choices).map(([value, text]) => h("option", { value }, text)));
  standsFor(again.options[1], "--replace", "import --replace");
  standsFor(again.options[2], "--add");
  const labels = [field("Sample", { name: "sample", maxlength: 200 }), field("Series", { name: "series", maxlength: 64 }), field("Notes", { name: "notes", maxlength: 1000 })];
  return h(
    "details",
    {},
    h("summary", {}, "Save to the archive"),
    form(
      save,
      h("div", { class: "fields" }, labels, h("label", {}, "If saved before", again), submit),
      muted("Every file below is saved, each with its own options."),
      outcomes,
    ),
  );
}

/** Save one file, and say how that went. One that fails does not stop the others. */
async function saved({ file, hasUnusedOptions }, labels) {
  const say = (tone, ...words) => notice([h("strong", {}, file.name), ": ", ...words], tone);
  if (hasUnusedOptions()) return say("bad", "not saved, as its options have changed. Press “Analyse again” first.");
  if (await hasChanged(file)) return say("bad", "not saved, as it has changed or moved since it was chosen. Choose it again.");
  try {
    const { status, ids, warnings } = await upload(["imports"], contentOf(file), { ...file.options, ...labels, name: file.name });
    const link = h("a", { href: curveHref(ids[0]) }, plural(ids.length, "curve"));
    const done = { imported: " saved.", replaced: " saved in place of the earlier.", unchanged: " already in the archive." };
    return say(warnings.length ? "warn" : "good", link, done[status], ...warnings.map((warning) => ` Warning: ${warning}.`));
  } catch (error) {
    return say("bad", `not saved: ${error.message}`);
  }
}

/** Links to the pages that make one answer of all the files. */
function answerLinks() {
  return questionLinks({ files: "kept" });
}
