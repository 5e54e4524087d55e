// Searching the archive. The search lives in the address, so it can be bookmarked.

import { get } from "./api.js";
import { curveTable } from "./curve-table.js";
import { card, field, form, h, later, muted, row, spread, stack } from "./dom.js";
import { plural } from "./format.js";
import { href } from "./routes.js";

const PAGE_SIZE = 50;
const FILTERS = { station: "Station", sample: "Sample", series: "Series", calibration: "Calibration", flag: "Flag" };
const chosen = new Set(); // kept from one search to the next

export function curvesPage(query) {
  const given = ["text", ...Object.keys(FILTERS)].filter((key) => query.get(key));
  const filters = Object.fromEntries(given.map((key) => [key, query.get(key)]));
  const offset = Math.max(parseInt(query.get("offset")) || 0, 0);
  return stack(h("h1", {}, "Curves"), card(null, searchForm(filters)), card(null, later(() => results(filters, offset))));
}

function searchForm(filters) {
  const search = (given) => {
    const target = href("curves", given);
    if (location.hash === target) dispatchEvent(new Event("hashchange"));
    else location.hash = target;
  };
  const exact = Object.entries(FILTERS).map(([name, label]) => field(label, { name, value: filters[name] }));
  const open = Object.keys(FILTERS).some((name) => filters[name]);
  const text = field("Search", { name: "text", type: "search", value: filters.text, placeholder: "Sample or notes" });
  return form(
    search,
    h("div", { class: "fields" }, text, h("button", { class: "primary" }, "Search")),
    h("details", { open }, h("summary", {}, "Filters"), h("div", { class: "fields" }, exact)),
  );
}

async function results(filters, offset) {
  const { curves, total } = await get(["curves"], { ...filters, limit: PAGE_SIZE, offset });
  if (!curves.length) {
    return muted(total || Object.keys(filters).length ? "No curve matches." : "The archive is empty. Start a sweep on a station, or add files with ivstation import.");
  }
  const page = (text, start) => h("a", { class: "button", href: href("curves", { ...filters, offset: start }) }, text);
  const end = offset + curves.length;
  return [
    curveTable(curves, chosen),
    spread(
      muted(`${offset + 1} to ${end} of ${plural(total, "curve")}, newest first`),
      row(offset > 0 && page("Newer", Math.max(offset - PAGE_SIZE, 0)), end < total && page("Older", end)),
    ),
  ];
}
