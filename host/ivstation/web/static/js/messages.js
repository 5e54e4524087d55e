// The host's messages, with the page's controls in place of options, commands and JSON keys.
//
// A message is the same for the command line, the API and the page, and many are stored or come
// from a station. So the page changes only the names in it, and never looks at the words around
// them. A control stands for the option and the key that match its `name`, as current_unit does
// for --current-unit, and for whatever `standsFor` adds.

export const CONDITIONS = { temperature: "Temperature", area: "Area", cells: "Cells in series", irradiance: "Irradiance" };

const SAME = [
  ["temperature", "temperature_K", "temperature_C"],
  ["area", "area_cm2"],
  ["cells", "cells_in_series"],
  ["irradiance", "irradiance_W_m2"],
];

// What is quoted is a user's own text. A name that is part of a path or a file's name is too.
const QUOTED = /(?<!\w)(?:'[^']*'|"[^"]*")|“[^”]*”/;
const COMMAND = /`(?<command>[^`]+)`/;
const OPTION = /(?<![\w./\\-])(?<option>--[a-z]+(?:-[a-z]+)*)(?![\w/\\-]|\.\w)(?: (?<value>[\w+|-]+|[.,]))?/;
const KEY = /(?<![\w./\\-])(?<key>[a-z]+(?:_[A-Za-z0-9]+)+)(?![\w/\\-]|\.\w)/;
const NAMES = new RegExp([QUOTED, COMMAND, OPTION, KEY].map(({ source }) => source).join("|"), "g");

// A station states a limit in its key's unit, which may not be the unit of the field.
const OTHER_UNITS = [
  { key: /_K$/, label: /\(°C/, unit: "kelvin" },
  { key: /_s$/, label: /\((min|h)\)/, unit: "seconds" },
];

/** Declare further options, keys or whole commands that a field or a button stands for. */
export function standsFor(element, ...names) {
  element.dataset.standsFor = JSON.stringify(names);
  return element;
}

const elsewhere = new WeakMap();

/** Tell the messages within `scope` of fields on another page, by their `labels` under their names. */
export function offeredElsewhere(scope, labels, where) {
  elsewhere.set(scope, { labels, where });
}

/** A message to put on the page. It names the controls nearest to where it is put. */
export function message(text) {
  if (typeof text !== "string" || text.search(NAMES) < 0) return text;
  const element = document.createElement("span");
  element.textContent = element.dataset.message = text;
  return element;
}

export function withTooltip(element, text) {
  element.title = element.dataset.tooltip = text ?? "";
  return element;
}

function reworded(text, place) {
  let lacking = false; // whether an option has no control here
  const named = text.replace(NAMES, (whole, ...details) => {
    const [start, , { command, option, value, key }] = details.slice(-3);
    if (key) return forKey(key, text.slice(start + whole.length), place) ?? whole;
    const control = command ? forCommand(command, place) : option && forOption(option, value, place);
    if (!control && (option || command?.startsWith("ivstation") === false) && whole.includes("--")) lacking = true;
    return control ?? whole;
  });
  return lacking ? `${named} (on the command line)` : named;
}

/** A command that starts with `ivstation` is advice to leave the page, unless a button does the same. */
function forCommand(command, place) {
  const control = nearest(command, place);
  if (control) return quoted(control);
  const [, option, value] = command.match(/^(?:(?!ivstation)\w+ )?(--[a-z-]+)(?: (\S+))?$/) ?? [];
  return option && forOption(option, value, place);
}

/** `next` is the word after the option. It is the option's value if the control offers it. */
function forOption(option, next, place) {
  const control = nearest(option, place);
  const name = control ? quoted(control) : onAnotherPage(option, place);
  if (!name || !next) return name;
  const choices = [...(control?.options ?? control?.list?.options ?? [])];
  const values = next.split("|");
  const offered = values.every((each) => choices.some(({ value }) => value === each));
  return `${name} ${offered ? `as “${values.join("” or “")}”` : next}`;
}

function onAnotherPage(option, place) {
  for (let scope = place; scope; scope = scope.parentElement) {
    const { labels = {}, where } = elsewhere.get(scope) ?? {};
    if (Object.hasOwn(labels, keyOf(option))) return `“${labels[keyOf(option)]}” (${where})`;
  }
  return null;
}

function forKey(key, rest, place) {
  const control = nearest(key, place);
  if (!control) return null;
  const other = OTHER_UNITS.find((each) => each.key.test(key) && each.label.test(labelOf(control)));
  return other && /\d/.test(rest) ? `${quoted(control)}, in ${other.unit},` : quoted(control);
}

/** The search widens from the message to the page, but never reaches another station's card. */
function nearest(name, place) {
  const key = keyOf(name);
  const names = SAME.find((group) => group.includes(key)) ?? [key];
  const matches = (control) =>
    (names.includes(control.name) || JSON.parse(control.dataset.standsFor ?? "[]").includes(name)) && labelOf(control);
  for (let scope = place; scope; scope = scope.matches("[data-station]") ? null : scope.parentElement) {
    const found = [...scope.querySelectorAll("input[name], select[name], textarea[name], [data-stands-for]")].filter(matches);
    if (found.length) return found.find((control) => !control.closest("[hidden]")) ?? found[0];
  }
  return null;
}

function labelOf(control) {
  if (control.matches("option")) return `${labelOf(control.closest("select"))}: ${control.text}`;
  const parts = [...(control.closest("label") ?? control).childNodes];
  const words = parts.filter((part) => !part.matches?.("input, select, textarea, datalist, option"));
  return words.map((part) => part.textContent).join("").trim() || control.ariaLabel || "";
}

const keyOf = (option) => option.replace(/^--/, "").replaceAll("-", "_");
const quoted = (control) => `“${labelOf(control).replace(/ \(.*\)$/, "")}”`;

// Controls may come after a message, or change with a tab, so the names follow the page.
function follow() {
  for (const element of document.querySelectorAll("[data-message]")) {
    const text = reworded(element.dataset.message, element);
    if (element.textContent !== text) element.textContent = text;
  }
  for (const element of document.querySelectorAll("[data-tooltip]")) element.title = reworded(element.dataset.tooltip, element);
}

new MutationObserver(follow).observe(document.body, { childList: true, subtree: true, attributeFilter: ["hidden"] });
