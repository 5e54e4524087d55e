// The list of series, and one series with its band gap.

import { analyse, get } from "./api.js";
import { bandGapView } from "./band-gap-view.js";
import { curveList } from "./curve-table.js";
import { card, fill, form, h, later, muted, notice, numberField, prose, spread, stack, table } from "./dom.js";
import { comparisonTable } from "./fit-table.js";
import { celsius } from "./format.js";
import { goTo, href, overlayHref, seriesHref } from "./routes.js";

const REFRESH_MS = 3000;
const SETTINGS = ["xti", "schottky", "richardson"];

export function seriesPage(query) {
  if (!query.has("id")) return stack(h("h1", {}, "Series"), card(null, later(seriesList)));
  const settings = Object.fromEntries(SETTINGS.filter((key) => query.get(key)).map((key) => [key, query.get(key)]));
  return later(() => oneSeries(query.get("id"), settings));
}

async function seriesList() {
  const { series } = await get(["series"]);
  if (!series.length) return muted("No series yet. Start one on a station to find a band gap.");
  const link = (id, text) => prose(h("a", { href: seriesHref(id) }, text));
  const rows = series.map(({ id, sample, curves, station }) => [link(id, sample || "unnamed"), link(id, id), curves, station]);
  return table(["Sample", "Series", "Curves", "Station"], rows);
}

/** A function that calls `action` only with a value that differs from the one before. */
function onChange(action) {
  let last;
  return (value) => {
    const now = JSON.stringify(value);
    if (now !== last) action(value);
    last = now;
  };
}

/** The page asks again and again, and draws anew each part that has changed. */
async function oneSeries(id, settings) {
  const [heading, result, comparison] = [stack(), stack(), stack()];
  const list = curveList({ filters: { series: id }, reload, historyOf: { series: id } });
  const showCurves = onChange((curves) => {
    fill(heading, headingView(id, curves));
    list.show(curves);
  });
  const showResult = onChange((series) => {
    fill(result, resultView(series, settings));
    fill(comparison, comparisonView(series));
  });
  let asked = 0;
  async function reload() {
    const turn = ++asked;
    const { curves, ...series } = await get(["series", id]).catch((error) => {
      if (!error.status) throw error;
      return { curves: [], refusal: error.status === 404 ? `The archive has no curves in the series ${id}.` : error.message };
    });
    if (turn !== asked) return; // a later answer may have come first
    const counted = curves.filter(({ excluded }) => !excluded).map(({ id, revision, temperature_K }) => ({ id, revision, temperature_K }));
    showCurves(curves);
    showResult({ ...series, counted });
  }
  async function follow() {
    if (!heading.isConnected) return;
    await reload().catch(() => {}); // the monitor tells of an unreachable host
    setTimeout(follow, REFRESH_MS);
  }
  await reload();
  setTimeout(follow, REFRESH_MS);
  return [heading, card(null, settingsForm(id, settings)), result, card("Curves", list.element, list.history), comparison];
}

function headingView(id, curves) {
  const ids = curves.filter(({ excluded }) => !excluded).map((curve) => curve.id);
  const sample = curves[0]?.sample;
  const title = sample && sample !== id ? `Series: ${sample} (${id})` : `Series: ${id}`;
  return spread(h("h1", {}, title), ids.length > 0 && h("a", { class: "button", href: overlayHref(ids) }, "Overlay all"));
}

function settingsForm(id, { xti, schottky, richardson }) {
  const options = [h("option", { value: "" }, "p-n junction"), h("option", { value: "true", selected: Boolean(schottky || richardson) }, "Schottky contact")];
  const constant = numberField("A* (A/(cm² K²))", { name: "richardson", value: richardson, min: 0, placeholder: "fitted" });
  const device = h("select", { name: "schottky", onchange: offerConstant }, options);
  function offerConstant() {
    constant.hidden = constant.control.disabled = !device.value;
  }
  offerConstant();
  return form(
    (given) => goTo(href("series", { id, ...given })),
    h(
      "div",
      { class: "fields" },
      numberField("XTI", { name: "xti", value: xti, min: -20, max: 20, placeholder: "0" }),
      h("label", {}, "Device", device),
      constant,
      h("button", {}, "Apply"),
    ),
  );
}

function resultView({ id, counted, curve_ids, band_gap, error, refusal }, settings) {
  if (refusal) return notice(refusal, "warn");
  if (!counted.length) return notice("Every curve of this series is excluded. Restore some to get a band gap.", "warn");
  if (Object.keys(settings).length) {
    return later(async () => [
      bandGapView((await analyse(["series", id, "band-gap"], settings)).band_gap),
      muted("Worked out with these settings, and not stored. The page's address keeps them."),
    ]);
  }
  return [
    curve_ids?.length < counted.length && notice(`The analysis covers ${curve_ids.length} of the ${counted.length} curves so far.`, "warn"),
    error && notice(`The analysis failed: ${error}`, "bad"),
    (band_gap || !error) && bandGapView(band_gap),
  ];
}

function comparisonView({ counted, comparison, parameters, compared }) {
  if (!comparison?.length) return null;
  const at = celsius(counted.find((curve) => curve.id === compared)?.temperature_K, 1);
  return card(`Method comparison${at ? ` at ${at}` : ""}`, comparisonTable(comparison.map((fit) => ({ ...fit, parameters }))));
}
