// A curve's fit by a circuit beside its fit by one diode. The host names the terms and their units.

import { curvePlot } from "./curve-plot.js";
import { card, h, muted, notice, stack, table } from "./dom.js";
import { fitView, flagNotices } from "./fit-view.js";
import { quantity, symbol } from "./format.js";
import { axis, COLOURS, drawThinned, plainLabel, plotBox } from "./plot.js";

const NO_PROOF = "A better fit does not prove a mechanism: other causes can give the same curve.";

/** Two of the API's Analysed, of the same points. */
export function bothFits(single, richer) {
  const { fit } = richer;
  if (!fit.ok) return stack(notice(`No fit by a circuit: ${fit.error}`, "warn"), fitView(single));
  const hasTerms = fit.term_rows.length > 0;
  const plotted = [{ ...single, label: "One diode" }, { ...richer, label: hasTerms ? fit.circuit : "Best circuit" }];
  return fitView(single, [
    card(
      `Circuit: ${fit.circuit}`,
      !hasTerms && muted("The points support no circuit beyond one diode."),
      fit.term_meanings.map(([name, meaning]) => muted(h("strong", {}, name), `: ${meaning}`)),
      sideBySide(plotted),
      muted(`± is ${fit.uncertainty_note}.`),
      flagNotices(fit),
      alternatives(fit),
    ),
    card(null, curvePlot(plotted, { samePoints: true })),
    h("div", { class: "columns" }, richer.diagnostics.map((panel) => card(panel.title, panelPlot(panel)))),
  ]);
}

/** A row for each parameter that either fit has. */
function sideBySide(curves) {
  const columns = curves.map(({ fit }) => new Map([...fit.param_rows, ...fit.term_rows]));
  const labels = new Set(columns.flatMap((column) => [...column.keys()]));
  const rows = [...labels].map((label) => [symbol(label), ...columns.map((column) => column.get(label))]);
  rows.push(["RMSE", ...curves.map(({ fit }) => quantity(fit.rmse_A, null, "A"))]);
  return table(["", ...curves.map(({ label }) => label)], rows);
}

function alternatives(fit) {
  const rows = fit.alternatives.map(({ circuit, rmse_A }) => [circuit, quantity(rmse_A, null, "A")]);
  return [rows.length > 0 && table(["Fits as well", "RMSE"], rows), fit.term_rows.length > 0 && muted(NO_PROOF)];
}

function panelPlot({ x_label, y_label, log_x, log_y, y_top, lines }) {
  const box = plotBox();
  box.classList.add("short");
  const traces = lines.map(({ label, x, y, fitted }, index) => {
    const color = COLOURS[index % COLOURS.length];
    return { x, y, name: plainLabel(label), mode: fitted ? "lines" : "markers", line: { color }, marker: { color, size: 5 } };
  });
  const xaxis = axis(x_label, { type: log_x ? "log" : "linear" });
  const yaxis = axis(y_label, { type: log_y ? "log" : "linear", ...(y_top && { range: [0, y_top] }) });
  drawThinned(box, traces, { showlegend: true, xaxis, yaxis });
  return box;
}
