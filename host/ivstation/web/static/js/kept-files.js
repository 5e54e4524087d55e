// The files on the Analyse page, each with its own options. They last as long as the tab.
//
// A browser refuses to read a chosen file once it has changed on disk, and reports that as a
// network failure if the file is a request's body. So each file is copied when it is chosen.

import { json } from "./api.js";

const MAX_FILES = 200;
const MAX_TOTAL_BYTES = 16 * 2 ** 20;
const STORAGE_KEY = "ivstation-files-1";

/** Name, label, hint and choices of each reading option. */
export const READING = [
  ["voltage_column", "Voltage column", "Heading or number"],
  ["current_column", "Current column", "Heading or number"],
  ["voltage_unit", "Voltage unit", "V, mV"],
  ["current_unit", "Current unit", "A, uA, mA/cm2"],
  ["sign", "Sign", "load, generator, reversed", ["load", "generator", "reversed"]],
  ["sheet", "Sheet", "Name or number"],
  ["encoding", "Encoding", "utf-8, cp1251"],
  ["separator", "Separator", "comma, tab", ["comma", "semicolon", "tab", "space"]],
  ["decimal", "Decimal", ". or ,", [".", ","]],
  ["date_order", "Date order", "day-first, month-first", ["day-first", "month-first"]],
  ["sense_ohm", "Sense resistor (Ω)", "If the current is a voltage"],
];

/** Each is { name, size, data, options }, with `data` in base64. */
let files = restored();
const sources = new WeakMap(); // the File from which each was copied

export const keptFiles = () => files;
export const contentOf = ({ data }) => Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));

/** Resolves to the options of a request whose body is every kept file. */
export async function filesRequest() {
  for (const file of files) {
    if (await hasChanged(file)) throw new Error(`${file.name} has changed or moved since it was chosen. Choose it again on the Analyse page, or remove it there.`);
  }
  return json({ files: files.map(({ name, data, options }) => ({ name, data, options })) });
}

/** Keep [name, File] pairs ahead of the earlier files. Resolves to what was left out, and why. */
export async function keep(chosen, maxBytes) {
  const problems = [];
  const added = [];
  for (const [index, [name, source]] of chosen.entries()) {
    if (source.size > maxBytes) {
      problems.push(`${name} is over the limit of ${maxBytes / 2 ** 20} MiB. Use \`ivstation fit\` on it.`);
      continue;
    }
    const data = await inBase64(source).catch(() => null);
    if (data === null) {
      problems.push(`${name} could not be read. If it is open in another program, close it and choose it again.`);
      continue;
    }
    const earlier = await earlierCopy(name, data);
    const others = files.filter((file) => file !== earlier);
    const all = [...added, ...others];
    if (all.length >= MAX_FILES || all.reduce((sum, { size }) => sum + size, source.size) > MAX_TOTAL_BYTES) {
      const limits = `${MAX_FILES} files and ${MAX_TOTAL_BYTES / 2 ** 20} MiB`;
      problems.push(`The page holds ${limits}, so the last ${chosen.length - index} of ${chosen.length} were left out, from ${name} on.`);
      break;
    }
    const file = { name, size: source.size, data, options: earlier?.options ?? {} };
    sources.set(file, source);
    added.push(file);
    files = others;
  }
  files = [...added, ...files];
  return problems;
}

export function forget(...gone) {
  files = files.filter((file) => !gone.includes(file));
}

/** Whether the file on disk is no longer the one that was copied. */
export async function hasChanged(file) {
  const read = sources.get(file)?.slice(0, 1).arrayBuffer();
  return (await read?.catch(() => null)) === null;
}

/** A name alone does not make two files the same: each folder may have its own data.csv. */
async function earlierCopy(name, data) {
  for (const file of files.filter((each) => each.name === name)) {
    if (file.data === data || (await hasChanged(file))) return file;
  }
  return null;
}

function inBase64(source) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.match(/;base64,(.*)$/)?.[1] ?? "");
    reader.onerror = reject;
    reader.readAsDataURL(source);
  });
}

/** Store the files for a reload. False if the browser has no room for them. */
export function remember() {
  try {
    sessionStorage.removeItem(STORAGE_KEY);
    if (files.length) sessionStorage.setItem(STORAGE_KEY, JSON.stringify(files));
    return true;
  } catch {
    return !files.length;
  }
}

function restored() {
  try {
    return JSON.parse(sessionStorage.getItem(STORAGE_KEY)) ?? [];
  } catch {
    return [];
  }
}
