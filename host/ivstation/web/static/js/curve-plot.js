// Points, fit and residuals of one curve or several, on a linear or a log scale.

import { button, muted, row, stack } from "./dom.js";
import { axis, COLOURS, drawThinned, plainLabel, plotBox } from "./plot.js";
import { needsThinning } from "./thinning.js";

const CROSSES = ["x-thin", "cross-thin", "y-up"]; // one for each reason to leave points out
const SHAPES = ["circle", "square", "diamond", "triangle-up", "triangle-down"]; // as 20 colours are too alike
const POINTS_COLOUR = "#55606e"; // where several fits share the points
const MARGIN = 0.08; // of the residuals' span
const MARGIN_DECADES = 0.3;

/** `curves` are the API's Analysed, each with a `label`. With `samePoints` they are fits of one curve. */
export function curvePlot(curves, { samePoints = false } = {}) {
  const box = plotBox();
  const overlay = curves.length > 1 && !samePoints;
  if (overlay) box.style.setProperty("--legend-entries", curves.length);
  const lit = curves.some((curve) => curve.lit);
  const perArea = curves.filter((curve) => curve.flags?.includes("per_cm2")).length;
  const amperes = perArea === 0 ? "A" : perArea === curves.length ? "A/cm²" : "A, or A/cm² without an area";
  const leftOut = curves.some((curve) => curve.left_out.length);
  const caption = muted(
    "Dots are measured, lines are fitted. A residual is measured less fitted.",
    leftOut && " Crosses were left out of the fit; a residual beyond the scale is drawn at its edge.",
    curves.some((curve) => curve.voltage_sign < 0) && " A curve that was measured with its leads swapped is turned round.",
  );
  const thinNote = muted("Not every point is drawn, but the highest and lowest of each short stretch are. Zoom in for the rest; the fit uses all.");
  const tabs = ["Linear", "Log"].map((name) => button(name, () => show(name)));
  function show(scale) {
    const log = scale === "Log";
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === scale);
    const residual = `Residual (${log ? "%" : amperes})`;
    const current = `${log ? "|Current|" : lit ? "Delivered current" : "Current"} (${amperes})`;
    const traces = curves.flatMap((curve, index) => {
      const own = curveTraces(curve, index, log, lit);
      return samePoints ? withPointsOnce(own, index) : overlay ? own.map((trace) => inOverlay(trace, curve)) : own;
    });
    const range = residualRange(traces);
    thinNote.hidden = !needsThinning(traces);
    drawThinned(box, traces.map((trace) => pinned(trace, range)), {
      showlegend: curves.length > 1 || leftOut,
      xaxis: axis("Voltage (V)", { anchor: "y2" }),
      yaxis: axis(current, { type: log ? "log" : "linear", domain: [0.3, 1], ...(log && { dtick: 1, range: logRange(traces) }) }),
      yaxis2: axis(residual, { domain: [0, 0.24], range }),
    });
  }
  show(lit ? "Linear" : "Log");
  return stack(row(tabs), box, caption, thinNote);
}

/** A trace among those of other curves: one entry a curve in the legend, and faint if it no longer counts. */
function inOverlay(trace, { replaced, excluded }) {
  const faint = (replaced || excluded) && { opacity: 0.45, ...(trace.line && { line: { ...trace.line, dash: "dot" } }) };
  return { ...trace, hoverinfo: "x+y+name", hoverlabel: { namelength: -1 }, ...(trace.meta?.leftOut && { showlegend: false }), ...faint };
}

/** The traces of one of several fits of a curve: the legend names its line, and only the first has the points. */
function withPointsOnce(traces, index) {
  return traces.flatMap((trace) => {
    if (trace.mode === "lines") return { ...trace, showlegend: true };
    if (trace.yaxis) return trace;
    if (index > 0) return [];
    return trace.meta?.leftOut ? trace : { ...trace, name: "Measured", legendgroup: "", marker: { ...trace.marker, color: POINTS_COLOUR } };
  });
}

/** The decades of the measured currents. A dark fit falls far below them where it crosses zero. */
function logRange(traces) {
  const measured = traces.filter(({ yaxis, mode }) => !yaxis && mode === "markers").flatMap(({ y }) => y);
  const decades = measured.filter((amps) => amps > 0).map(Math.log10);
  if (!decades.length) return undefined;
  return [decades.reduce((a, b) => Math.min(a, b)) - MARGIN_DECADES, decades.reduce((a, b) => Math.max(a, b)) + MARGIN_DECADES];
}

/** The span of the residuals of the points that the fits used, with zero and a margin. */
function residualRange(traces) {
  const values = traces.filter(({ yaxis, meta }) => yaxis && !meta?.leftOut).flatMap(({ y }) => y);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((end, value) => pick(end, value ?? 0), 0));
  const margin = MARGIN * (high - low) || 1;
  return [low - margin, high + margin];
}

/** A trace of left-out residuals, with those beyond the range moved to just inside it. */
function pinned(trace, [low, high]) {
  if (!(trace.yaxis && trace.meta?.leftOut)) return trace;
  const inset = (MARGIN / 2) * (high - low);
  const y = trace.y.map((value) => value && Math.min(Math.max(value, low + inset), high - inset));
  return { ...trace, y, customdata: trace.y, hovertemplate: "(%{x}, %{customdata:.4g})<extra></extra>" };
}

function curveTraces(curve, index, log, lit) {
  const color = COLOURS[index % COLOURS.length];
  // Whatever signs its file has, each curve is drawn with forward bias to the right.
  const volts = curve.voltage_V.map((value) => value && curve.voltage_sign * value);
  const signed = (value) => (lit && !log ? -1 : 1) * curve.current_sign * value;
  const shown = log ? Math.abs : signed;
  const pick = (points, column, change = (value) => value) => points.map((at) => (column[at] === null ? null : change(column[at])));
  const trace = (points, y, style) => ({
    x: pick(points, volts),
    y,
    name: plainLabel(curve.label),
    legendgroup: `${index}`,
    hoverinfo: "x+y",
    mode: "markers",
    ...style,
  });
  function withResiduals(points, style) {
    const measured = trace(points, pick(points, curve.current_A, shown), style);
    if (!curve.fitted_A) return [measured];
    const residuals = pick(points, log ? curve.residual_percent : curve.residual_A, signed);
    return [measured, trace(points, residuals, { ...style, yaxis: "y2", showlegend: false })];
  }
  const unused = new Set(curve.left_out.flatMap(({ points }) => points));
  const used = [...curve.voltage_V.keys()].filter((at) => !unused.has(at));
  used.sort((a, b) => volts[a] - volts[b]);
  const line = { mode: "lines", line: { color, width: 1.5 }, showlegend: false };
  return [
    ...withResiduals(used, { marker: { color, symbol: SHAPES[index % SHAPES.length], size: 5, opacity: 0.7 } }),
    ...(curve.fitted_A ? [trace(used, pick(used, curve.fitted_A, shown), line)] : []),
    ...curve.left_out.flatMap(({ label, points }, number) => {
      const marker = { symbol: CROSSES[number % CROSSES.length], size: 6, line: { color, width: 1 } };
      return withResiduals(points, { name: `${label} (${points.length})`, marker, meta: { leftOut: true } });
    }),
  ];
}
