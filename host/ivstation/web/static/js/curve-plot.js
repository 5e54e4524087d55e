// Points, fit and residuals of one curve or several, on a linear or a log scale.

import { button, muted, row, stack } from "./dom.js";
import { axis, COLOURS, draw, plainLabel, plotBox } from "./plot.js";

/** `curves` are the API's Analysed, each with a `label`. */
export function curvePlot(curves) {
  const box = plotBox();
  box.classList.toggle("tall", curves.length > 2); // room for the legend
  const lit = curves.every((curve) => curve.lit);
  const caption = muted("Dots are measured, lines are fitted. A residual is measured less fitted.");
  const tabs = ["Linear", "Log"].map((name) => button(name, () => show(name)));
  function show(scale) {
    const log = scale === "Log";
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === scale);
    const residual = log ? "Residual (%)" : "Residual (A)";
    const current = log ? "|Current| (A)" : lit ? "Delivered current (A)" : "Current (A)";
    const traces = curves.flatMap((curve, index) => curveTraces(curve, index, log, lit));
    draw(box, traces, {
      showlegend: curves.length > 1,
      xaxis: axis("Voltage (V)", { anchor: "y2" }),
      yaxis: axis(current, { type: log ? "log" : "linear", domain: [0.3, 1], ...(log && { dtick: 1 }) }),
      yaxis2: axis(residual, { domain: [0, 0.24] }),
    });
  }
  show(lit ? "Linear" : "Log");
  return stack(row(tabs), box, caption);
}

/** The sign that makes a lit cell's current positive at short circuit. */
function deliveredSign({ voltage_V, current_A }) {
  const distance = voltage_V.map((volts, index) => (volts === null || current_A[index] === null ? Infinity : Math.abs(volts)));
  const nearest = distance.reduce((best, value, index) => (value < distance[best] ? index : best), 0);
  return current_A[nearest] < 0 ? -1 : 1;
}

function curveTraces(curve, index, log, lit) {
  const color = COLOURS[index % COLOURS.length];
  const sign = lit ? deliveredSign(curve) : 1;
  const order = [...curve.voltage_V.keys()].sort((a, b) => curve.voltage_V[a] - curve.voltage_V[b]);
  const pick = (column, change = (value) => value) => order.map((at) => (column[at] === null ? null : change(column[at])));
  const shown = log ? Math.abs : (amps) => sign * amps;
  const common = { x: pick(curve.voltage_V), name: plainLabel(curve.label), legendgroup: `${index}`, hoverinfo: "x+y" };
  const dots = { ...common, mode: "markers", marker: { color, size: 5, opacity: 0.7 } };
  const points = { ...dots, y: pick(curve.current_A, shown) };
  if (!curve.fitted_A) return [points];
  const residuals = log ? pick(curve.residual_percent) : pick(curve.residual_A, shown);
  return [
    points,
    { ...common, y: pick(curve.fitted_A, shown), mode: "lines", line: { color, width: 1.5 }, showlegend: false },
    { ...dots, y: residuals, yaxis: "y2", showlegend: false },
  ];
}
