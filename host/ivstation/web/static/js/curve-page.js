// One archived curve, and several laid over each other.

import { compareCurve, get, url } from "./api.js";
import { bothFits } from "./circuit-view.js";
import { curvePlot } from "./curve-plot.js";
import { MAX_OVERLAY } from "./curve-table.js";
import { card, facts, fill, h, later, muted, notice, prose, spread, stack } from "./dom.js";
import { comparisonCard, fitTable } from "./fit-table.js";
import { fitView } from "./fit-view.js";
import { celsius, irradiance, localTime, percent, quantity, symbol } from "./format.js";
import { curveHref, seriesHref } from "./routes.js";

const SEARCH_POLL_MS = 3000;
const SEARCHING = "One diode does not describe this curve. The host is looking for a circuit that does, and will show it here.";

const label = (curve) =>
  [curve.sample || curve.id, celsius(curve.temperature_K, 1), curve.lit && irradiance(curve.irradiance_W_m2), curve.direction].filter(Boolean).join(", ");

export function curvePage(query) {
  const id = query.get("id");
  return later(async () => {
    const curve = await get(["curves", id]);
    const download = h("a", { class: "button", href: url(["curves", id, "download"]), download: true }, "Download CSV");
    const both = [["Host", curve.fit], ["Station", curve.station_fit]];
    return [
      spread(h("h1", {}, label(curve)), download),
      chosenFit(curve),
      card("Measurement", measurement(curve)),
      curve.station_fit && card("Host and station", fitTable("Fitted by", both, [["Method", (fit) => fit.method]])),
      comparisonCard(async () => (await compareCurve(id)).results),
    ];
  });
}

/** Today's fit, or one of those that the archive holds. */
function chosenFit(curve) {
  const shown = stack(currentFits(curve));
  async function stored(index) {
    // Counted from the oldest, as the host may have added fits since the page was loaded.
    const { analyses } = await get(["curves", curve.id]);
    const { result, settings } = curve.analyses[index];
    const view = await get(["curves", curve.id], { analysis: String(index + analyses.length - curve.analyses.length) });
    return [
      !result.left_out && muted("This fit was stored without its left-out points. They were found by repeating it."),
      settings.circuit ? bothFits(curve, view) : fitView(view),
    ];
  }
  const onchange = ({ target: { selectedIndex } }) =>
    fill(shown, selectedIndex ? later(() => stored(selectedIndex - 1)) : currentFits(curve));
  const names = curve.analyses.map(({ method, settings, version, created_s }) =>
    [method, settings.circuit && `circuit ${settings.circuit}`, `stored by ${version} on ${localTime(created_s)}`].filter(Boolean).join(", "));
  const choices = ["Fitted now", ...names].map((name) => h("option", {}, name));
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
    ["Station", curve.station],
    ["File", curve.file && h("a", { href: url(["curves", curve.id, "original"]), download: true }, curve.file)],
    ["Measured", localTime(curve.time_s)],
    ["Temperature", celsius(curve.temperature_K) ?? "unknown"],
    ["Irradiance", irradiance(curve.irradiance_W_m2)],
    ["Direction", curve.direction],
    ["Area", quantity(curve.area_cm2, null, "cm²")],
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
    const curves = answers.filter(({ value }) => value).map(({ value }) => ({ ...value, label: label(value) }));
    const entries = curves.map((curve) => [prose(h("a", { href: curveHref(curve.id) }, curve.label)), withCurveFlags(curve)]);
    const extra = curves.some(({ lit }) => lit) ? PV_COLUMNS.map(([title, cell]) => [title(), cell]) : [];
    return [
      h("h1", {}, "Overlay"),
      ids.length > MAX_OVERLAY && notice(`Only the first ${MAX_OVERLAY} of ${ids.length} curves are shown.`, "warn"),
      answers.map(({ reason }) => reason && notice(reason.message, "bad")),
      curves.length > 0 && stack(card(null, curvePlot(curves)), card("Fits", fitTable("Curve", entries, extra))),
    ];
  });
}

const withCurveFlags = ({ fit, flags, flag_text, flags_in_doubt = flags }) => ({
  ...fit,
  flags: [...new Set([...flags, ...fit.flags])],
  flag_text: { ...flag_text, ...fit.flag_text },
  flags_in_doubt: [...flags_in_doubt, ...(fit.flags_in_doubt ?? fit.flags)],
});
