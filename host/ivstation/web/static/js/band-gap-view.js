// The band gap of a series, with every estimator and the points behind it.

import { card, facts, h, muted, notice, prose, table } from "./dom.js";
import { flagNotices } from "./fit-view.js";
import { celsius, quantity } from "./format.js";
import { message } from "./messages.js";
import { axis, COLOURS, draw, plotBox } from "./plot.js";

const ESTIMATORS = { joint: "Joint fit", cataldo: "Saturation current against B", vt: "Voltage against temperature" };
const WITHOUT_TOTAL = "the scatter and the thermometer alone; `ivstation reanalyze` adds the meters' errors";

const BOLTZMANN_V_PER_K = 8.617333262e-5;
const LINE_POINTS = 40;

const withTotal = ({ e_g_eV, uncertainty_eV, stderr_eV }) => quantity(e_g_eV, uncertainty_eV ?? stderr_eV, "eV");

export function bandGapView(gap) {
  if (!gap) return notice("No band gap yet. It needs a series over several temperatures, and appears when that has finished, or shortly after an edit.");
  if (!gap.ok) return [notice(`No band gap: ${gap.error}`, "warn"), flagNotices(gap)];
  const estimates = Object.entries(gap.estimates).map(([name, estimate]) => [
    prose(ESTIMATORS[name] ?? name),
    withTotal(estimate) ?? prose(message(estimate.error)),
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
  return h("div", { class: "columns" }, summary, card("Saturation current", arrhenius(gap)), barrierCards(gap));
}

const dots = (name, x, y, marker) => ({ name, x, y, mode: "markers", marker: { size: 9, color: COLOURS[0], ...marker } });
const fittedLine = (x, y) => ({ name: "fitted", x, y, mode: "lines", line: { color: COLOURS[0], width: 1.5 } });

function shortPlot(traces, xaxis, yaxis) {
  const box = plotBox();
  box.classList.add("short");
  draw(box, traces, { xaxis, yaxis, showlegend: true });
  return box;
}

/** I_S against 1/T, under the law that gave the band gap. */
function arrhenius({ fits, used, estimates, estimator, prefactor, delta, n, e_g_eV }) {
  const counted = fits.filter((_, index) => used[index]).map((fit) => fit.temperature_K);
  const leftOut = fits.filter((fit, index) => !used[index] && fit.ok && fit.temperature_K);
  const [cold, warm] = [Math.min(...counted), Math.max(...counted)];
  const grid = Array.from({ length: LINE_POINTS }, (_, step) => cold + ((warm - cold) * step) / (LINE_POINTS - 1));
  const law = (kelvin) => prefactor * kelvin ** delta * Math.exp(-e_g_eV / (n * BOLTZMANN_V_PER_K * kelvin));
  const inverse = (kelvin) => 1000 / kelvin;
  const cross = { color: COLOURS[1], symbol: "x" };
  const traces = [
    dots("used", counted.map(inverse), estimates[estimator].curve_values),
    fittedLine(grid.map(inverse), grid.map(law)),
    dots("left out", leftOut.map((fit) => inverse(fit.temperature_K)), leftOut.map((fit) => fit.params.i_s_A), cross),
  ];
  return [
    shortPlot(traces, axis("1000 / T (1/K)"), axis("I<sub>S</sub> (A)", { type: "log" })),
    muted("The dots are fitted with the series' common n, so they can differ from each curve's own fit."),
  ];
}

/** A Schottky contact's barrier: from the Richardson plot, and with a Gaussian spread. */
function barrierCards({ richardson, gaussian_barrier: spread }) {
  if (!richardson) return null;
  const summary = facts([
    ["Richardson plot", quantity(richardson.barrier_eV, richardson.uncertainty_eV ?? richardson.stderr_eV, "eV")],
    ["Gaussian mean", spread && quantity(spread.mean_eV, spread.mean_uncertainty_eV, "eV")],
    ["Gaussian σ", spread && quantity(spread.sigma_V, spread.sigma_uncertainty_V, "V")],
  ]);
  if (!spread) return card("Schottky barrier", summary, muted("These curves give no Gaussian barrier."));
  const x = spread.apparent.map(({ temperature_K }) => 1 / (2 * BOLTZMANN_V_PER_K * temperature_K));
  const traces = [
    dots("apparent", x, spread.apparent.map(({ barrier_eV }) => barrier_eV)),
    fittedLine(x, x.map((per_V) => spread.mean_eV - spread.variance_V2 * per_V)),
  ];
  return [card("Schottky barrier", summary), card("Apparent barrier", shortPlot(traces, axis("q / 2kT (1/V)"), axis("Barrier (eV)")))];
}
