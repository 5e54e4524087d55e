// The forms that start a hold or a job. A station's capabilities decide which forms and fields
// there are, and give their limits and defaults.

import { button, field, fill, form, h, muted, notice, row } from "./dom.js";
import { plural } from "./format.js";
import { standsFor } from "./messages.js";
import { ARGUMENTS, CELSIUS_LIST, commandNames, PLAIN, readArgument, temperatureList, TEXT } from "./station-arguments.js";

const SAFE_V = 30;

// In a job a temperature is optional. A Peltier stage holds it; elsewhere it is only recorded.
const HELD = { label: "Hold at (°C)", required: false, placeholder: "no hold" };
const TYPED = { label: "Typed temperature (°C)", required: false, placeholder: "unknown", title: "The station records it, and cannot check it" };
const ANY_DIRECTION = { choices: { ...ARGUMENTS.direction.choices, down: "Down", down_up: "Down, then up" } };

// A job's `onlyIfNamed` arguments are left out until the station has said that it takes them.
const METER_MAIN = ["temperature_K", "series", "direction"];
const METER_OPTIONS = ["start_V", "stop_V", "scan_rate_V_s", "delay_s", "nplc", "wires"];

const SWEEP_OPTIONS = ["current_min_A", "current_limit_A", "voltage_limit_V", "points", "reverse_V", "notes"];
const HOLD = { command: "set_temperature", label: holdLabel, submit: "Set", main: ["temperature_K", "for_s"] };
const JOBS = [
  {
    command: "sweep",
    tab: "Sweep",
    submit: "Start sweep",
    main: ["sample", ...METER_MAIN],
    options: [...SWEEP_OPTIONS, ...METER_OPTIONS],
    onlyIfNamed: [...METER_MAIN, ...METER_OPTIONS],
  },
  { command: "series", tab: "Series", submit: "Start series", main: ["sample", "temperatures_K"], options: SWEEP_OPTIONS },
  {
    command: "passive_series",
    tab: "Passive series",
    submit: "Start passive series",
    hint: "Put the device and the sensor in something hot. The station sweeps at each step as they cool.",
    main: ["sample", "step_K", "until_K"],
    options: SWEEP_OPTIONS,
  },
  {
    command: "pv_sweep",
    tab: "Solar cell",
    label: () => "PV sweep",
    submit: "Start PV sweep",
    main: ["sample", "area_cm2", "cells_in_series", "irradiance_W_m2", ...METER_MAIN],
    options: [...SWEEP_OPTIONS, ...METER_OPTIONS],
    onlyIfNamed: [...METER_MAIN, ...SWEEP_OPTIONS, ...METER_OPTIONS],
  },
  {
    command: "stability",
    tab: "Stability",
    label: () => "Stability run",
    submit: "Start stability run",
    main: ["sample", "mode", "voltage_V", "duration_s", "temperature_K", "log_every_s", "sweep_every_s"],
    options: ["area_cm2", "cells_in_series", "irradiance_W_m2", "dwell_s", ...SWEEP_OPTIONS, "direction", ...METER_OPTIONS],
    onlyIfNamed: ["irradiance_W_m2", ...SWEEP_OPTIONS, "direction", ...METER_OPTIONS],
  },
];

// For a station that has not said what it can do. It refuses by name what it lacks.
const UNTOLD = { commands: ["set_temperature", "sweep", "series", "pv_sweep"], arguments: {}, defaults: {} };

/** The forms are rebuilt only when the station's offer changes, so that a poll never disturbs typing. */
export function stationForms(send) {
  const element = h("fieldset", { class: "stack" });
  let offer = null;
  return {
    element,
    update(capabilities, fieldSettings) {
      if (!offer || isNews(capabilities, offer)) {
        offer = capabilities ?? UNTOLD;
        const offered = ({ command }) => offer.commands.includes(command);
        fill(element, offered(HOLD) && commandForm(HOLD, offer, send), jobTabs(JOBS.filter(offered), offer, send));
      }
      // A lit cell's job falls back on the station's stored settings, not on its defaults.
      for (const input of element.querySelectorAll(":is([data-command=pv_sweep], [data-command=stability]) input")) {
        const stored = fieldSettings?.[input.name];
        if (stored === undefined) continue;
        input.placeholder = Number.isFinite(stored) ? PLAIN.shown(stored) : (stored ?? "");
      }
    },
  };
}

/** A station that has just restarted names its commands before their arguments, which is no change. */
function isNews(capabilities, offer) {
  if (!capabilities) return false;
  const parts = Object.keys(capabilities.arguments).length ? ["commands", "arguments", "defaults"] : ["commands"];
  return parts.some((part) => JSON.stringify(capabilities[part]) !== JSON.stringify(offer[part]));
}

function jobTabs(jobs, offer, send) {
  const forms = jobs.map((job) => commandForm(job, offer, send));
  const tabs = jobs.map(({ tab }, index) => button(tab, () => choose(index)));
  function choose(chosen) {
    forms.forEach((element, index) => (element.hidden = index !== chosen));
    tabs.forEach((tab, index) => (tab.ariaPressed = String(index === chosen)));
  }
  choose(0);
  return [tabs.length > 1 && row(tabs), forms];
}

/** Only the fields that are filled in are sent. */
function commandForm({ command, tab, label = () => tab, submit, hint, main, options = [], onlyIfNamed = [] }, offer, send) {
  const bounds = offer.arguments[command];
  const taken = (names) => names.filter((name) => (bounds ? Object.hasOwn(bounds, name) : !onlyIfNamed.includes(name)));
  // Only a station that can be told where to start can start from the top.
  const variants = { temperature_K: tab && (offer.thermal ? HELD : TYPED), direction: bounds?.start_V && ANY_DIRECTION };
  const described = (name) => ({ name, ...ARGUMENTS[name], ...variants[name] });
  const inputs = (names) => taken(names).map((name) => argumentField(described(name), bounds?.[name], offer.defaults[command]?.[name]));
  const fields = (...children) => h("div", { class: "fields" }, children);
  const problem = h("div", { class: "stack", role: "alert" });
  function start(given) {
    const args = readFields(element, bounds, problem);
    if (args) send({ label: label(given), name: command, args, from: element });
  }
  const element = form(
    start,
    hint && muted(hint),
    fields(inputs(main), standsFor(h("button", { class: tab && "primary" }, submit), ...commandNames(command))),
    problem,
    taken(options).length > 0 && h("details", {}, h("summary", {}, "Limits and notes"), fields(inputs(options)), voltageNote(bounds)),
  );
  element.dataset.command = command;
  element.noValidate = true; // the browser's own bubble is brief, and is lost on a folded field
  element.addEventListener("input", ({ target }) => {
    if (target.ariaInvalid) fill(problem);
    target.ariaInvalid = null;
  });
  if (command === "stability") askVoltageOnlyInItsMode(element.elements);
  if (element.elements.temperatures_K) problem.before(listPreview(element.elements.temperatures_K, bounds));
  return element;
}

/** A form's arguments. If a field is wrong it is shown and named in `problem`, and nothing is returned. */
function readFields(element, bounds, problem) {
  const inputs = [...element.querySelectorAll("[name]:enabled")];
  const args = {};
  fill(problem);
  for (const input of inputs) input.ariaInvalid = null;
  for (const input of inputs) {
    try {
      if (input.value.trim()) args[input.name] = readArgument(input.name, input.value, bounds?.[input.name]);
      else if (input.required) throw new Error("Fill this in.");
    } catch (error) {
      fill(problem, notice(`Nothing was started. ${input.parentElement.firstChild.textContent}: ${error.message}`, "bad"));
      input.closest("details")?.setAttribute("open", "");
      input.ariaInvalid = "true";
      input.focus();
      problem.scrollIntoView({ block: "nearest" });
      return null;
    }
  }
  return args;
}

/** How a list of temperatures is understood, while it is typed. */
function listPreview(input, bounds) {
  const preview = muted("Separate temperatures by spaces, and write decimals with a point.");
  const hint = preview.textContent;
  input.addEventListener("input", () => {
    try {
      const kelvins = readArgument(input.name, input.value, bounds?.[input.name]);
      fill(preview, `${plural(kelvins.length, "temperature")}: ${temperatureList(kelvins)}`);
    } catch {
      fill(preview, hint); // it may be half typed
    }
  });
  return preview;
}

/** A high voltage is allowed at the meter's own computer, never from a page. Its bounds tell whether it was. */
function voltageNote(bounds) {
  const isMeter = Boolean(bounds?.nplc);
  const most_V = isMeter && bounds.voltage_limit_V?.[1];
  if (most_V > SAFE_V) return notice(`This meter is allowed up to ${PLAIN.shown(most_V)} V. Over ${SAFE_V} V can give a dangerous shock.`, "warn");
  return most_V === SAFE_V && muted(`This page cannot allow more than ${SAFE_V} V. That is done at the meter's own computer, with ivstation meter --allow-high-voltage.`);
}

function askVoltageOnlyInItsMode({ mode, voltage_V }) {
  if (!mode || !voltage_V) return;
  voltage_V.required = true;
  mode.onchange = () => (voltage_V.parentElement.hidden = voltage_V.disabled = mode.value !== "voltage");
  mode.onchange();
}

function argumentField({ label, unit = PLAIN, whole, choices, ...attributes }, bounds, fallback) {
  if (choices) {
    // The default is sent as nothing, like an empty field.
    const option = ([value, text]) => h("option", value === String(fallback) ? { value: "", selected: true } : { value }, text);
    return h("label", {}, label, h("select", attributes, Object.entries(choices).map(option)));
  }
  if (unit === TEXT || unit === CELSIUS_LIST) return field(label, attributes);
  const [min, max] = bounds?.map(unit.shown) ?? [];
  const placeholder = Number.isFinite(fallback) ? unit.shown(fallback) : attributes.placeholder;
  const inputmode = min >= 0 && (whole ? "numeric" : "decimal"); // a phone's number pad may have no minus
  return field(label, { ...attributes, min, max, placeholder, inputmode, autocomplete: "off" });
}

function holdLabel({ temperature_K: celsius, for_s: minutes }) {
  return `Hold ${celsius} °C${minutes ? ` for ${minutes} min` : ""}`;
}
