// One archived curve, and several laid over each other.

import { compareCurve, get, url } from "./api.js";
import { bothFits } from "./circuit-view.js";
import { corrections, editForm, editHistory } from "./corrections.js";
import { curvePlot } from "./curve-plot.js";
import { fullName, MAX_OVERLAY, standing } from "./curve-table.js";
import { button, card, facts, fill, h, later, muted, notice, row, spread, stack } from "./dom.js";
import { comparisonCard, fitTable } from "./fit-table.js";
import { fitView } from "./fit-view.js";
import { celsius, exactDuration, irradiance, localTime, percent, plural, quantity, symbol } from "./format.js";
import { curveHref, seriesHref } from "./routes.js";

const SEARCH_POLL_MS = 3000;
const SEARCHING = "One diode does not describe this curve. The host is looking for a circuit that does, and will show it here.";

const sampleOf = ({ sample }) => sample;
const nameOf = ({ sample, file, short_name }) => (file || !sample) && fullName(short_name, file);
const CONDITIONS = [(curve) => celsius(curve.temperature_K, 1), (curve) => curve.lit && irradiance(curve.irradiance_W_m2), (curve) => curve.direction];

/** The mark comes first, where a narrow legend cannot cut it off. */
function describe(curve, parts) {
  const words = parts.map((part) => part(curve)).filter(Boolean).join(", ");
  return standing(curve) ? `(${standing(curve)}) ${words}` : words;
}

export function curvePage(query) {
  const id = query.get("id");
  const [heading, panel, body] = [stack(), stack(), stack()];
  const history = editHistory({ curve: id }, (edit) => edits.undo(edit, { curve: id }));
  const edits = corrections(() => Promise.all([show(), history.reload()]));
  const save = (values) => edits.set([id], values);
  async function show() {
    const curve = await get(["curves", id]);
    const title = describe(curve, [sampleOf, nameOf, ...CONDITIONS]);
    const download = h("a", { class: "button", href: url(["curves", id, "download"]), download: true }, "Download CSV");
    const controls = !curve.replaced && [
      button("Edit", () => fill(panel, card("Edit this curve", editForm(curve, save, () => fill(panel))))),
      button(curve.excluded ? "Restore" : "Exclude", () => save({ excluded: !curve.excluded })),
    ];
    const both = [["Host", curve.fit], ["Station", curve.station_fit]];
    fill(heading, spread(h("h1", {}, title), row(controls, download)));
    fill(panel);
    fill(
      body,
      chosenFit(curve),
      card("Measurement", measurement(curve), history.element),
      curve.station_fit && card("Host and station", fitTable("Fitted by", both, [["Method", (fit) => fit.method]])),
      comparisonCard(async () => (await compareCurve(id)).results),
    );
    return [heading, panel, edits.outcome, body];
  }
  return later(show);
}

/** Today's fit, or one of those that the archive holds. */
function chosenFit(curve) {
  const shown = stack(currentFits(curve));
  async function stored(index) {
    // Counted from the oldest, as the host may have added fits since the page was loaded.
    const { analyses } = await get(["curves", curve.id]);
    const { result, settings, outdated } = curve.analyses[index];
    const view = await get(["curves", curve.id], { analysis: String(index + analyses.length - curve.analyses.length) });
    return [
      outdated && notice("This fit is from before an edit of the curve's conditions.", "warn"),
      !result.left_out && muted("This fit was stored without its left-out points. They were found by repeating it."),
      settings.circuit ? bothFits(curve, view) : fitView(view),
    ];
  }
  const onchange = ({ target: { selectedIndex } }) =>
    fill(shown, selectedIndex ? later(() => stored(selectedIndex - 1)) : currentFits(curve));
  const names = curve.analyses.map(({ method, settings, version, created_s, outdated }) =>
    [method, settings.circuit && `circuit ${settings.circuit}`, `stored by ${version} on ${localTime(created_s)}`, outdated && "before an edit"].filter(Boolean).join(", "));
  const choices = ["Current fit", ...names].map((name) => h("option", {}, name));
  return [names.length > 0 && h("label", {}, "Fit shown", h("select", { onchange }, choices)), shown];
}

/** Today's fit, with the stored circuit beside it. While the host searches for that, it asks again. */
function currentFits(curve) {
  const box = stack();
  function show(latest) {
    const fits = latest.circuit_view ? bothFits(latest, latest.circuit_view) : fitView(latest);
    fill(box, latest.circuit_pending && notice(SEARCHING), fits);
  }
  async function askAgain() {
    if (!box.isConnected) return;
    const latest = await get(["curves", curve.id]).catch(() => curve);
    if (latest.circuit_pending) setTimeout(askAgain, SEARCH_POLL_MS);
    else show(latest);
  }
  show(curve);
  if (curve.circuit_pending) setTimeout(askAgain, SEARCH_POLL_MS);
  return box;
}

const measurement = (curve) =>
  facts([
    ["Sample", curve.sample],
    ["Station", curve.station],
    ["File", curve.file && h("a", { href: url(["curves", curve.id, "original"]), download: true }, curve.file)],
    ["Measured", localTime(curve.time_s)],
    ["Elapsed", exactDuration(curve.elapsed_s)],
    ["Temperature", celsius(curve.temperature_K) ?? "unknown"],
    ["Irradiance", irradiance(curve.irradiance_W_m2)],
    ["Direction", curve.direction],
    ["Area", quantity(curve.area_cm2, null, "cm²")],
    ["Cells in series", curve.cells_in_series > 1 ? curve.cells_in_series : null],
    ["Points", curve.voltage_V.length],
    ["Calibration", curve.calibration ?? "none"],
    ["Series", curve.series && h("a", { href: seriesHref(curve.series) }, curve.series)],
    ["Id", curve.id],
    ["Notes", curve.notes],
  ]);

const PV_COLUMNS = [
  [() => symbol("P_mp"), (fit) => quantity(fit.figures.p_mp_W, fit.figures_uncertainty?.p_mp_W, "W")],
  [() => "Fill factor", (fit) => percent(fit.figures.fill_factor)],
];

export function overlayPage(query) {
  return later(async () => {
    const ids = query.getAll("id");
    const answers = await Promise.allSettled(ids.slice(0, MAX_OVERLAY).map((id) => get(["curves", id])));
    const curves = labelled(answers.map(({ value }) => value).filter(Boolean));
    const unused = curves.filter(standing).length;
    const samples = new Set(curves.map(({ sample }) => sample));
    const entries = curves.map((curve) => [h("a", { class: "prose curve-name", href: curveHref(curve.id) }, curve.label), withCurveFlags(curve)]);
    const extra = curves.some(({ lit }) => lit) ? PV_COLUMNS.map(([title, cell]) => [title(), cell]) : [];
    return [
      h("h1", {}, `Overlay of ${plural(curves.length, "curve")}`, samples.size === 1 && curves[0].sample && `: ${curves[0].sample}`),
      unused > 0 && notice(`Replaced by a later import, or excluded: ${plural(unused, "curve")}, marked and drawn faint.`, "warn"),
      ids.length > MAX_OVERLAY && notice(`Only the first ${MAX_OVERLAY} of ${ids.length} curves are shown.`, "warn"),
      answers.map(({ reason }) => reason && notice(reason.message, "bad")),
      curves.length > 0 && stack(card(null, curvePlot(curves)), card("Fits", fitTable("Curve", entries, extra))),
    ];
  });
}

/** The curves, each with a label that no other has. What all share is left out of it. */
function labelled(curves) {
  const differs = (part) => new Set(curves.map(part)).size > 1;
  const names = differs(sampleOf) || !curves.every(nameOf) ? [sampleOf, nameOf] : [nameOf];
  const parts = [...names, ...CONDITIONS.filter(differs)];
  let labels = curves.map((curve) => describe(curve, parts));
  for (const more of [({ time_s }) => time_s !== null && localTime(time_s), ({ id }) => id]) {
    const repeated = (label) => labels.indexOf(label) !== labels.lastIndexOf(label);
    labels = labels.map((label, index) => [label, repeated(label) && more(curves[index])].filter(Boolean).join(", "));
  }
  return curves.map((curve, index) => ({ ...curve, label: labels[index] }));
}

const withCurveFlags = ({ fit, flags, flag_text, flags_in_doubt = flags }) => ({
  ...fit,
  flags: [...new Set([...flags, ...fit.flags])],
  flag_text: { ...flag_text, ...fit.flag_text },
  flags_in_doubt: [...flags_in_doubt, ...(fit.flags_in_doubt ?? fit.flags)],
});
