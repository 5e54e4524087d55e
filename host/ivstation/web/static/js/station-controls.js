// The commands of one station. The station checks every limit itself.

import { command } from "./api.js";
import { button, field, fill, form, h, notice, numberField, row, stack } from "./dom.js";
import { ZERO_CELSIUS_K } from "./format.js";
import { href } from "./routes.js";

const [MIN_C, MAX_C] = [10, 100];
const TEXT_ARGUMENTS = ["sample", "notes"];
const kelvin = (celsius) => Number((Number(celsius) + ZERO_CELSIUS_K).toFixed(6));
const fields = (...children) => h("div", { class: "fields" }, children);
const submit = (text, style) => h("button", { class: style }, text);
const sampleField = () => field("Sample", { name: "sample", maxlength: 64 });

export function stationControls(station) {
  const outcome = h("div", { class: "stack", role: "status" });
  async function send(label, name, makeArgs = () => ({})) {
    fill(outcome, notice(`${label}: sending…`));
    try {
      await command(station, name, makeArgs());
      fill(outcome, notice(`${label}: accepted at ${new Date().toLocaleTimeString()}.`, "good"));
    } catch (error) {
      fill(outcome, notice(`${label}: ${error.message}`, "bad"));
    }
  }
  const clear = button("Clear fault", () => send("Clear fault", "clear_fault"), "primary");
  const resume = button("Resume series", () => send("Resume", "resume"));
  const discard = button("Discard series", () => send("Discard", "resume", () => ({ discard: true })));
  // Abort is never disabled: a station that only seems offline may still hear it.
  const abort = button("Abort and switch off", () => send("Abort", "abort"), "danger");
  const starters = h("fieldset", { class: "stack" }, temperatureForm(send), jobForms(send));
  const curves = h("a", { class: "button", href: href("curves", { station }) }, "Curves");
  return {
    element: stack(row(abort, clear, resume, discard, curves), outcome, starters),
    update(status, live) {
      starters.disabled = clear.disabled = resume.disabled = discard.disabled = !live;
      clear.hidden = !status?.fault;
      resume.hidden = discard.hidden = !status?.interrupted;
    },
  };
}

function temperatureForm(send) {
  return form(
    ({ celsius }) => send(`Hold ${celsius} °C`, "set_temperature", () => ({ temperature_K: kelvin(celsius) })),
    fields(numberField("Temperature (°C)", { name: "celsius", min: MIN_C, max: MAX_C, required: true }), submit("Set")),
  );
}

function jobForms(send) {
  const list = field("Temperatures (°C)", { name: "list", required: true, placeholder: "20, 40, 60, 80" });
  const seriesArguments = ({ list, ...rest }) => ({ ...typed(rest), temperatures_K: temperatures(list) });
  const forms = {
    Sweep: form(
      (given) => send("Sweep", "sweep", () => typed(given)),
      fields(sampleField(), submit("Start sweep", "primary")),
      sweepOptions(),
    ),
    Series: form(
      (given) => send("Series", "series", () => seriesArguments(given)),
      fields(sampleField(), list, submit("Start series", "primary")),
      sweepOptions(),
    ),
    "Solar cell": form(
      (given) => send("PV sweep", "pv_sweep", () => typed(given)),
      fields(sampleField(), numberField("Area (cm²)", { name: "area_cm2", min: 0 }), submit("Start PV sweep", "primary")),
    ),
  };
  const tabs = Object.keys(forms).map((name) => button(name, () => choose(name)));
  function choose(chosen) {
    for (const [name, element] of Object.entries(forms)) element.hidden = name !== chosen;
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === chosen);
  }
  choose("Sweep");
  return [row(tabs), Object.values(forms)];
}

function sweepOptions() {
  const options = fields(
    numberField("Current limit (A)", { name: "current_limit_A", placeholder: "0.011" }),
    numberField("Voltage limit (V)", { name: "voltage_limit_V", placeholder: "2" }),
    numberField("Points", { name: "points", step: 1, placeholder: "100" }),
    numberField("Reverse bias (V)", { name: "reverse_V", placeholder: "0" }),
    field("Notes", { name: "notes", maxlength: 200 }),
  );
  return h("details", {}, h("summary", {}, "Limits and notes"), options);
}

const typed = (given) =>
  Object.fromEntries(Object.entries(given).map(([key, text]) => [key, TEXT_ARGUMENTS.includes(key) ? text : Number(text)]));

function temperatures(list) {
  return list.split(/[\s,;]+/).filter(Boolean).map((word) => {
    if (Number(word) >= MIN_C && Number(word) <= MAX_C) return kelvin(word);
    throw new Error(`“${word}” is not a temperature from ${MIN_C} to ${MAX_C} °C. Write a list such as 20, 37.5, 60.`);
  });
}
