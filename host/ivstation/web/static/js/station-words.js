// The host words a station's troubles for the command line and the API. Here the commands and
// arguments that a message names become the page's controls. Its meaning is never read.

import { ARGUMENTS } from "./station-arguments.js";

// A command that the page lacks stays as it is, since only the command line can run it.
const CONTROLS = {
  "run `ivstation station clear-fault` or press the button": "press “Clear fault” or the station's button",
  "run `ivstation station clear-fault`": "press “Clear fault”",
  "`ivstation station abort`": "“Abort and switch off”",
  "`ivstation station clear-damage`": "“Clear damage report”",
  "`ivstation station resume` goes on with it, and with --discard": "“Resume series” goes on with it, and “Discard series”",
  "`ivstation station resume --discard`": "“Discard series”",
  "`ivstation station status`": "this card",
  "`ivstation station capabilities`": "this card",
  "`ivstation station sweep`": "“Sweep”",
  "`ivstation station series`": "“Series”",
  "`ivstation station passive-series`": "“Passive series”",
  "`ivstation station pv-sweep`": "“Solar cell”",
  "`ivstation list`": "the Curves page",
  "run `ivstation serve` to collect": "keep the station connected while this host collects",
  "`abort`": "“Abort and switch off”",
  "the mode voltage": "the mode “A set voltage”",
  "unknown name: ": "this station does not take ",
};

/** A message about a station, in the names that the page shows. */
export function onThePage(text) {
  if (!text) return text;
  return Object.entries(CONTROLS)
    .reduce((words, [named, control]) => words.replaceAll(named, control), text)
    .replace(/`(set_temperature|configure|clear_\w+|resume|series|sweep|p\w+_\w+|stability)`/g, "the command")
    .replace(/\b(\w+_s) must be at least (\d+)/g, "$1 must be at least $2 s") // its field may be in minutes
    .replace(/\b[a-z]+(_\w+)+\b/g, fieldName);
}

/** An argument's field. Any other name, such as a station's or a fault's, is kept. */
function fieldName(name) {
  return Object.hasOwn(ARGUMENTS, name) ? `“${ARGUMENTS[name].label.replace(/ \(.*/, "")}”` : name;
}
