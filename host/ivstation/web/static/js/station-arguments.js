// The arguments of a station's commands as the page names them, and the reading of what is typed.
// The page reads numbers itself: a browser's number field drops a comma, so "10,0" would heat to 100 °C.

import { ZERO_CELSIUS_K } from "./format.js";
import { MAYBE_THOUSANDS } from "./number-fields.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const MAX_TEMPERATURES = 100;

// Units convert between what the user types and what the station takes. A board states its
// numbers in 32 bits, so they are rounded for showing.
export const PLAIN = { shown: (value) => Number(value.toPrecision(6)), sent: Number };
const CELSIUS = {
  shown: (kelvin) => Number((kelvin - ZERO_CELSIUS_K).toFixed(3)),
  sent: (text) => Number((Number(text) + ZERO_CELSIUS_K).toFixed(6)),
};
const MINUTES = { shown: (seconds) => Math.ceil(seconds / 0.6) / 100, sent: (text) => Math.round(60 * text) };
const HOURS = { shown: (seconds) => Math.ceil(seconds / 3.6) / 1000, sent: (text) => Math.round(3600 * text) };
export const TEXT = { shown: String, sent: String };
export const CELSIUS_LIST = { ...CELSIUS };

/** The arguments that the page can ask for. Keys other than `label`, `unit`, `whole` and `choices` are the input's attributes. */
export const ARGUMENTS = {
  temperature_K: { label: "Temperature (°C)", unit: CELSIUS, required: true },
  for_s: { label: "Time limit (min)", unit: MINUTES, placeholder: "none" },
  temperatures_K: { label: "Temperatures (°C)", unit: CELSIUS_LIST, required: true, placeholder: "20, 40, 60, 80" },
  step_K: { label: "Step (K)" },
  until_K: { label: "Stop at (°C)", unit: CELSIUS, placeholder: "when cool" },
  sample: { label: "Sample", unit: TEXT, maxlength: 64 },
  notes: { label: "Notes", unit: TEXT, maxlength: 200 },
  current_min_A: { label: "Lowest current (A)" },
  current_limit_A: { label: "Current limit (A)" },
  voltage_limit_V: { label: "Voltage limit (V)" },
  points: { label: "Points", whole: true },
  reverse_V: { label: "Reverse bias (V)" },
  area_cm2: { label: "Area (cm²)" },
  cells_in_series: { label: "Cells in series", whole: true },
  irradiance_W_m2: { label: "Irradiance (W/m²)", title: "Used when no reference cell gives a reading" },
  series: { label: "Add to series", unit: TEXT, placeholder: "none", title: "Dark sweeps under one name get a band gap. Give each its temperature." },
  direction: { label: "Direction", unit: TEXT, choices: { up: "Up", up_down: "Up, then down" } },
  start_V: { label: "From (V)" },
  stop_V: { label: "To (V)", placeholder: "automatic" },
  scan_rate_V_s: { label: "Scan rate (V/s)", title: "Give a scan rate or a delay, not both" },
  delay_s: { label: "Delay per point (s)" },
  nplc: { label: "Integration (mains cycles)" },
  wires: { label: "Wires", choices: { 2: "Two", 4: "Four" } },
  mode: { label: "Keep the cell at", unit: TEXT, choices: { mpp: "Maximum power", open_circuit: "Open circuit", voltage: "A set voltage" } },
  voltage_V: { label: "Set voltage (V)" },
  duration_s: { label: "Duration (h)", unit: HOURS, required: true },
  log_every_s: { label: "Log every (s)", whole: true },
  sweep_every_s: { label: "Sweep every (min)", unit: MINUTES, title: "0 for no sweeps" },
  dwell_s: { label: "Shortest tracking step (s)", title: "Make it longer for a cell that responds slowly" },
};

/** What the station takes for the text in an argument's field. Throws an Error that says what to type. */
export function readArgument(name, text, bounds) {
  const { unit = PLAIN, whole, choices } = ARGUMENTS[name];
  if (unit === TEXT || choices) return unit.sent(text);
  const [low, high] = bounds?.map(unit.shown) ?? [-Infinity, Infinity];
  const range = bounds ? ` from ${low} to ${high}` : "";
  const admits = (word) => NUMBER.test(word) && Number.isFinite(Number(word)) && Number(word) >= low && Number(word) <= high;
  if (unit === CELSIUS_LIST) {
    return listed(text).map((word) => {
      if (admits(word)) return unit.sent(word);
      throw new Error(`“${word}” is not a temperature${range && `${range} °C`}. Write a list such as 20, 37.5, 60.`);
    });
  }
  const typed = text.trim();
  const word = typed.replace(",", ".");
  if (MAYBE_THOUSANDS.test(typed)) throw new Error(`“${typed}” can be read in two ways. Write ${word} or ${typed.replace(",", "")}.`);
  if (admits(word) && (!whole || Number.isInteger(Number(word)))) return unit.sent(word);
  throw new Error(`“${typed}” is not a ${whole ? "whole " : ""}number${range}.`);
}

/** A comma with a digit straight after it may be a decimal comma or a separator, so it is refused. */
function listed(text) {
  const doubtful = text.split(/[\s;]+/).find((word) => /,\d/.test(word))?.replace(/,$/, "");
  if (doubtful) {
    const [before, after] = doubtful.split(",");
    throw new Error(`“${doubtful}” can be read in two ways. Write ${before}.${after} for one temperature, or ${before}, ${after} with a space for two.`);
  }
  const words = text.split(/[\s,;]+/).filter(Boolean);
  if (words.length >= 1 && words.length <= MAX_TEMPERATURES) return words;
  throw new Error(`Write a list of 1 to ${MAX_TEMPERATURES} temperatures, such as 20, 37.5, 60.`);
}

/** What the host's messages call a command: its name, and the command line that sends it. */
export const commandNames = (name) => [name, `ivstation station ${name.replaceAll("_", "-")}`];

/** "25.5, 30.25 °C" */
export const temperatureList = (kelvins) => `${kelvins.map(CELSIUS.shown).join(", ")} °C`;
