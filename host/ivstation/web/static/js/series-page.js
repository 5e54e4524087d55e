// The list of series, and one series with its band gap.

import { get } from "./api.js";
import { bandGapView } from "./band-gap-view.js";
import { curveTable } from "./curve-table.js";
import { card, h, later, muted, prose, spread, stack, table } from "./dom.js";
import { comparisonCard } from "./fit-table.js";
import { celsius } from "./format.js";
import { overlayHref, seriesHref } from "./routes.js";

export function seriesPage(query) {
  if (query.has("id")) return later(() => oneSeries(query.get("id")));
  return stack(h("h1", {}, "Series"), card(null, later(seriesList)));
}

async function seriesList() {
  const { series } = await get(["series"]);
  if (!series.length) return muted("No series yet. Start one on a station to find a band gap.");
  const link = ({ id, sample }) => prose(h("a", { href: seriesHref(id) }, sample || "unnamed"));
  return table(["Sample", "Curves", "Station", "Id"], series.map((entry) => [link(entry), entry.curves, entry.station, entry.id]));
}

async function oneSeries(id) {
  const { curves, band_gap } = await get(["series", id]);
  const overlay = h("a", { class: "button", href: overlayHref(curves.map((curve) => curve.id)) }, "Overlay all");
  const middle = curves[Math.floor(curves.length / 2)];
  const comparison = middle && comparisonCard(async () => (await get(["curves", middle.id, "compare"])).results);
  comparison?.firstChild.append(` at ${celsius(middle.temperature_K, 1) ?? "an unknown temperature"}`);
  return [
    spread(h("h1", {}, `Series: ${curves[0]?.sample || id}`), overlay),
    bandGapView(band_gap),
    card("Curves", curveTable(curves)),
    comparison,
  ];
}
