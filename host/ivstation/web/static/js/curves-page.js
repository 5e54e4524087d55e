// Searching the archive. The search lives in the address, so it can be bookmarked.

import { get } from "./api.js";
import { choiceField, sampleNames, seriesNames } from "./corrections.js";
import { curveList } from "./curve-table.js";
import { card, field, fill, form, h, later, muted, row, spread, stack } from "./dom.js";
import { plural } from "./format.js";
import { goTo, href } from "./routes.js";

const PAGE_SIZE = 50;
const MORE_FILTERS = { station: "Station", series: "Series", calibration: "Calibration", flag: "Flag" };
const EXCLUDED = { "": "Shown, and marked", hide: "Hidden", only: "Shown alone" };
const chosen = new Set(); // kept from one search to the next

export function curvesPage(query) {
  const given = ["text", "sample", ...Object.keys(MORE_FILTERS), "excluded"].map((key) => [key, query.get(key)?.trim()]);
  const search = Object.fromEntries(given.filter(([, value]) => value));
  const offset = Math.max(parseInt(query.get("offset")) || 0, 0);
  const about = search.sample ?? search.series ?? search.text;
  return stack(h("h1", {}, about ? `Curves: ${about}` : "Curves"), card(null, searchForm(search)), card(null, later(() => results(search, offset))));
}

function searchForm(search) {
  const exact = Object.entries(MORE_FILTERS).map(([name, label]) => {
    const attributes = { name, value: search[name] };
    return name === "series" ? choiceField(label, attributes, seriesNames) : field(label, attributes);
  });
  const options = Object.entries(EXCLUDED).map(([value, text]) => h("option", { value, selected: value === search.excluded }, text));
  const excluded = h("label", {}, "Excluded curves", h("select", { name: "excluded" }, options));
  const open = [...Object.keys(MORE_FILTERS), "excluded"].some((name) => search[name]);
  const text = field("Search", { name: "text", type: "search", value: search.text, placeholder: "Sample, file, scan or notes" });
  const sample = choiceField("Sample", { name: "sample", value: search.sample, placeholder: "Any" }, sampleNames);
  return form(
    (given) => goTo(href("curves", given)),
    h("div", { class: "fields" }, text, sample, h("button", { class: "primary" }, "Search")),
    h("details", { open }, h("summary", {}, "Filters"), h("div", { class: "fields" }, exact, excluded)),
  );
}

async function results(search, offset) {
  const { excluded = "show", ...filters } = search;
  const list = curveList({ chosen, filters, reload, historyOf: {} });
  const footer = stack();
  async function reload() {
    const { curves, total } = await get(["curves"], { ...filters, excluded, limit: PAGE_SIZE, offset });
    list.show(curves);
    fill(footer, curves.length ? pager(search, offset, offset + curves.length, total) : nothing(total || Object.keys(search).length));
  }
  await reload();
  return [list.element, footer, list.history];
}

const nothing = (searched) => muted(searched ? "No curve matches." : "The archive is empty. Start a sweep on a station, or save files from the Analyse page.");

function pager(search, offset, end, total) {
  const page = (text, start) => h("a", { class: "button", href: href("curves", { ...search, offset: start }) }, text);
  return spread(
    muted(`${offset + 1} to ${end} of ${plural(total, "curve")}, newest first`),
    row(offset > 0 && page("Newer", Math.max(offset - PAGE_SIZE, 0)), end < total && page("Older", end)),
  );
}
