// A curve's fit: flags in plain words, plot, parameters and PV figures.

import { curvePlot } from "./curve-plot.js";
import { card, facts, h, muted, notice, stack } from "./dom.js";
import { flagTone, quantity, symbol } from "./format.js";

/** Each flag of the given objects once, with its meaning. */
export function flagNotices(...flagged) {
  const owners = new Map(flagged.flatMap((item) => (item?.flags ?? []).map((flag) => [flag, item])));
  return [...owners].map(([flag, item]) => {
    const text = item.flag_text?.[flag];
    return notice([h("strong", {}, flag), text && text !== flag && `: ${text}`], flagTone(item, flag));
  });
}

export const symbolFacts = (rows) => facts(rows.map(([label, text]) => [symbol(label), text]));

/** `plots` stand in for the curve's own plot. */
export function fitView(curve, plots = null) {
  const { fit } = curve;
  const parameters = fit.ok && [
    symbolFacts([...fit.param_rows, ...fit.term_rows, ["RMSE", quantity(fit.rmse_A, null, "A")]]),
    muted(`Method ${fit.method}; ± is ${fit.uncertainty_note}.`),
    Object.keys(fit.budget ?? {}).length > 0 &&
      h("details", {}, h("summary", {}, "Uncertainty budget"), symbolFacts(fit.budget_rows)),
  ];
  return stack(
    !fit.ok && notice(`No fit: ${fit.error}`, "bad"),
    flagNotices(curve, fit),
    (curve.warnings ?? []).map((warning) => notice(warning, "warn")),
    h(
      "div",
      { class: "columns" },
      fit.figure_rows?.length > 0 && card("PV figures", symbolFacts(fit.figure_rows)),
      parameters && card(plots ? "Fit by one diode" : "Fit", parameters),
    ),
    plots ?? card(null, curvePlot([{ ...curve, label: curve.name }])),
  );
}
