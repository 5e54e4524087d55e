// The list of stability runs, and one run with its log and its sweeps.

import { get, url } from "./api.js";
import { curveTable } from "./curve-table.js";
import { badge, card, facts, fill, h, later, muted, notice, prose, row, spread, stack, table } from "./dom.js";
import { flagNotices } from "./fit-view.js";
import { celsius, exactDuration, localTime, plural, quantity, runMode, ZERO_CELSIUS_K } from "./format.js";
import { axis, COLOURS, draw, plainLabel, plotBox } from "./plot.js";
import { href, runHref } from "./routes.js";

const REFRESH_MS = 5000;
const NOT_FOUND = 404;
const LISTED_CURVES = 50;
const FORMATS = { csv: "Download CSV", xlsx: "Excel", json: "JSON" };
const PANEL_PX = 130;
const PANELS = [
  { column: "power_W", title: "Power (W)" },
  { column: "voltage_V", title: "Voltage (V)" },
  { column: "current_A", title: "Current (A)" },
  { column: "temperature_K", title: "T (°C)", offset: -ZERO_CELSIUS_K },
  { column: "irradiance_W_m2", title: "Light (W/m²)" },
];

export function runsPage(query) {
  if (query.has("id")) return oneRun(query.get("id"));
  return stack(h("h1", {}, "Stability runs"), card(null, later(runList)));
}

async function runList() {
  const { runs } = await get(["runs"]);
  if (!runs.length) return muted("No run yet. Start one under Stability on a station. It is listed once the first part of its log arrives.");
  const cells = (run) => [
    prose(h("a", { href: runHref(run.id) }, run.sample || "unnamed")),
    outcomeBadge(run),
    localTime(run.started_s),
    timeRun(run),
    runMode(run.settings.mode),
    run.curves,
    run.station,
  ];
  return table(["Sample", "Outcome", "Started", "Time run", "Kept at", "Curves", "Station"], runs.map(cells));
}

/** The archive cannot tell a run that is going from one whose station is lost. */
function outcomeBadge({ outcome, error }) {
  if (error?.code === "run_interrupted") return badge("interrupted", "bad");
  return badge(outcome ?? "no end yet", { done: "good", aborted: "warn", failed: "bad" }[outcome]);
}

const timeRun = ({ elapsed_s, settings }) => [elapsed_s, settings.duration_s].map(exactDuration).filter(Boolean).join(" of ");

/** It follows the run. Each part is redrawn only on a change, so that a zoom and ticked curves last. */
function oneRun(id) {
  const [summary, log, sweeps] = [stack(muted("Loading…")), stack(), stack()];
  const page = stack(summary, log, sweeps);
  const [box, chosen] = [plotBox(), new Set()];
  let shown = null;
  async function show() {
    const run = await get(["runs", id]);
    if (run.curves !== shown?.curves) fill(sweeps, await sweepsCard(run, chosen));
    if (run.rows !== shown?.rows) fill(log, logCard(run, box));
    if (run.received_s !== shown?.received_s || run.curves !== shown.curves) fill(summary, runSummary(run));
    shown = run;
  }
  function explain(error) {
    if (shown) return; // the monitor tells of an unreachable host
    const waiting = "No part of this run's log is in the archive. A station sends its log every 2 minutes, and this page waits for it.";
    fill(summary, error.status === NOT_FOUND ? notice(waiting, "warn") : notice(error.message, "bad"));
  }
  async function refresh() {
    await show().catch(explain);
    setTimeout(() => page.isConnected && refresh(), REFRESH_MS);
  }
  refresh();
  return page;
}

/** The archive cannot tell whether the fault has been cleared since, so this gives no advice. */
const faultText = ({ detail }) => `A fault ended this run${detail ? ` (${detail})` : ""}. The Stations page shows whether it remains.`;

function runSummary(run) {
  const { id, settings } = run;
  const download = ([format, text]) => h("a", { class: "button", href: url(["runs", id, "download"], { format }), download: true }, text);
  return [
    spread(h("h1", {}, `Stability run: ${run.sample || id}`), row(h("a", { class: "button", href: href("trend", { run: id }) }, "Trend"), Object.entries(FORMATS).map(download))),
    run.warnings.map((text) => notice(`Warning: ${text}.`, "warn")),
    run.error_text && notice(run.error?.code === "fault" ? faultText(run.error) : run.error_text, "bad"),
    flagNotices(run),
    card(
      null,
      facts([
        ["Outcome", outcomeBadge(run)],
        ["Station", run.station],
        ["Started", localTime(run.started_s)],
        ["Time run", timeRun(run)],
        ["Kept at", quantity(settings.voltage_V, null, "V") ?? runMode(settings.mode)],
        ["Temperature given", celsius(settings.temperature_K, 1)],
        ["Sweeps skipped", run.sweeps_skipped || null],
        ["Calibration", run.calibration],
        ["Id", id],
        ["Notes", run.notes],
      ]),
    ),
  ];
}

/** One panel for each quantity that the run measured, over a shared time axis. */
function logCard({ log, rows, thinned }, box) {
  const panels = PANELS.filter(({ column }) => log[column].some((value) => value !== null));
  if (!panels.length) return card("Log", muted("The log has no rows."));
  const [unit, unit_s] = log.elapsed_s.at(-1) > 7200 ? ["h", 3600] : ["min", 60];
  const x = log.elapsed_s.map((seconds) => seconds / unit_s);
  const flagged = log.row_flags.some(Boolean);
  const marker = { size: 4, color: log.row_flags.map((flags) => COLOURS[flags ? 1 : 0]) };
  const layout = { showlegend: false, uirevision: unit, xaxis: axis(`Time run (${unit})`, { anchor: `y${panels.length}` }) };
  const traces = panels.map(({ column, title, offset = 0 }, index) => {
    const top = 1 - index / panels.length;
    const number = index ? index + 1 : "";
    layout[`yaxis${number}`] = axis(title, { domain: [top - 0.86 / panels.length, top] });
    const y = log[column].map((value) => (value === null ? null : value + offset));
    const line = { color: COLOURS[0], width: 1 };
    return { x, y, yaxis: `y${number}`, mode: "lines+markers", marker, line, text: log.row_flags.map(plainLabel), hoverinfo: "x+y+text" };
  });
  box.style.height = `${PANEL_PX * (panels.length + 0.5)}px`;
  draw(box, traces, layout);
  const caption = muted(
    "Each dot is the mean over one period of the log. A cell that generates has a positive power and a negative current.",
    flagged && " Orange dots are flagged.",
    thinned && ` The plot shows ${x.length} of ${rows} rows, with the extremes kept; a download has them all.`,
  );
  return card("Log", box, caption);
}

async function sweepsCard({ series, station }, chosen) {
  const { curves, total } = await get(["curves"], { series, station, limit: LISTED_CURVES });
  if (!total) return card("Sweeps", muted("No sweep of this run is in the archive."));
  const all = h("a", { href: href("curves", { series, station }) }, `All ${plural(total, "curve")}`);
  return card("Sweeps", curveTable(curves, chosen), total > curves.length && muted(`These are the newest ${curves.length}. `, all));
}
