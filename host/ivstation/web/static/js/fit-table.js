// Fits side by side: of several methods, or of several curves.

import { badge, button, card, fill, h, later, muted, prose, row, stack, table } from "./dom.js";
import { flagTone, percent, quantity, symbol } from "./format.js";
import { message } from "./messages.js";

/** The parameters that the host describes. Those of a lit curve appear only if a fit has them. */
const parametersOf = (fits) =>
  (fits[0]?.parameters ?? []).filter(({ key, lit_only }) => !lit_only || fits.some((fit) => fit.params?.[key]));

/** `entries` are [label, fit]. `extra` are [heading, function of a fit]. */
export function fitTable(heading, entries, extra = []) {
  const parameters = parametersOf(entries.map(([, fit]) => fit));
  const headings = [heading, ...extra.map(([title]) => title), ...parameters.map((each) => symbol(each.symbol)), "Remarks"];
  const rows = entries.map(([label, fit]) => [
    label,
    ...extra.map(([, cell]) => cell(fit)),
    ...parameters.map(({ key, unit }) => quantity(fit.params?.[key], (fit.uncertainty ?? fit.stderr)?.[key], unit)),
    remarks(fit),
  ]);
  const words = new Map(entries.flatMap(([, fit]) => Object.entries(fit.flag_text ?? {})));
  const key = [...words].map(([flag, text]) => muted(h("strong", {}, flag), message(`: ${text}`)));
  const notes = new Set(entries.map(([, fit]) => fit.ok && fit.uncertainty_note).filter(Boolean));
  return stack(table(headings, rows), h("div", {}, [...notes].map((note) => muted(`± is ${note}.`)), key));
}

const remarks = (fit) => prose(fit.ok ? fit.flags.map((flag) => [badge(flag, flagTone(fit, flag)), " "]) : message(`Failed: ${fit.error}`));

export const comparisonTable = (results) => [
  muted("Closest first. The deviation is that of the method's curve from the points."),
  fitTable("Method", results.map((fit) => [fit.method, fit]), [["Deviation", (fit) => percent(fit.deviation)]]),
];

/** Running every method takes seconds, so it waits for a press. */
export function comparisonCard(fetchResults) {
  const box = stack();
  const run = () => fill(box, later(async () => comparisonTable(await fetchResults()), "Running every method…"));
  return card("Method comparison", row(button("Compare methods", run)), box);
}
