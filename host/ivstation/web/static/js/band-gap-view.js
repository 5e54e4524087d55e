// The band gap of a series, with every estimator and the points behind it.

import { card, facts, h, muted, notice, prose, table } from "./dom.js";
import { flagNotices } from "./fit-view.js";
import { celsius, quantity } from "./format.js";
import { axis, COLOURS, draw, plotBox } from "./plot.js";

const ESTIMATORS = { joint: "Joint fit", cataldo: "Saturation current against B", vt: "Voltage against temperature" };
const WITHOUT_TOTAL = "the scatter and the thermometer alone; `ivstation reanalyze` adds the meters' errors";

const withTotal = ({ e_g_eV, uncertainty_eV, stderr_eV }) => quantity(e_g_eV, uncertainty_eV ?? stderr_eV, "eV");

export function bandGapView(gap) {
  if (!gap) return notice("No band gap yet. It needs a series over several temperatures, and appears when that has finished.");
  if (!gap.ok) return [notice(`No band gap: ${gap.error}`, "warn"), flagNotices(gap)];
  const estimates = Object.entries(gap.estimates).map(([name, estimate]) => [
    prose(ESTIMATORS[name] ?? name),
    withTotal(estimate) ?? prose(estimate.error),
  ]);
  const leftOut = gap.left_out.map(
    (reason, index) => reason && notice(`Left out, ${celsius(gap.fits[index]?.temperature_K) ?? "one curve"}: ${reason}`, "warn"),
  );
  const summary = card(
    "Band gap",
    h("p", { class: "big" }, withTotal(gap)),
    muted(`± is ${gap.uncertainty_note ?? WITHOUT_TOTAL}.`),
    gap.budget_rows?.length > 0 && h("details", {}, h("summary", {}, "Uncertainty budget"), facts(gap.budget_rows)),
    flagNotices(gap),
    facts([["Estimator", ESTIMATORS[gap.estimator] ?? gap.estimator], ["Assumed XTI", quantity(gap.xti)], ["n", quantity(gap.n)]]),
    table(["Estimator", "Band gap"], estimates),
    leftOut,
    muted("The band gap depends on the assumed power of T, SPICE's XTI. Quote them together."),
  );
  return h("div", { class: "columns" }, summary, card("Saturation current", arrhenius(gap)));
}

function arrhenius({ fits, used }) {
  const trace = (counted) => {
    const shown = fits.filter((fit, index) => fit.ok && fit.temperature_K && used[index] === counted);
    return {
      x: shown.map((fit) => 1000 / fit.temperature_K),
      y: shown.map((fit) => fit.params.i_s_A),
      name: counted ? "used" : "left out",
      mode: "markers",
      marker: { size: 9, color: COLOURS[counted ? 0 : 1], symbol: counted ? "circle" : "x" },
    };
  };
  const box = plotBox();
  box.classList.add("short");
  const yaxis = axis("I<sub>S</sub> (A)", { type: "log", dtick: 1 });
  draw(box, [trace(true), trace(false)], { xaxis: axis("1000 / T (1/K)"), yaxis, showlegend: used.includes(false) });
  return box;
}
