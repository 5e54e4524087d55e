// The result of a station's last sweep. It is the host's fit of the archived points, with its total
// uncertainty and its checks, and never the station's own figures, which have neither.

import { get } from "./api.js";
import { h, muted } from "./dom.js";
import { flagNotices, symbolFacts } from "./fit-view.js";
import { message } from "./messages.js";
import { curveHref } from "./routes.js";

const RETRY_MS = 3000;
const asked = new Map(); // by station: its job, when the archive was asked, and the curve

/** Nothing until the archive has answered; the card is drawn again at each poll. */
export function lastCurve({ station, status, clash }) {
  const job = status?.job;
  if (clash || !["pv", "sweep"].includes(job?.kind) || job.outcome !== "done") return null;
  if (asked.get(station)?.job !== job.id) asked.set(station, { job: job.id, at_ms: -Infinity });
  const state = asked.get(station);
  if (!state.complete && performance.now() - state.at_ms > RETRY_MS) load(state, station, job);
  return state.curve && summary(state.curve);
}

async function load(state, station, job) {
  state.at_ms = Infinity;
  try {
    const { curves, total } = await get(["curves"], { station, series: job.id, limit: 1 });
    if (curves.length && curves[0].id !== state.curve?.id) state.curve = await get(["curves", curves[0].id]);
    state.complete = total >= job.done;
  } catch {
    // The monitor tells of an unreachable host.
  }
  state.at_ms = performance.now();
}

function summary(curve) {
  const { fit } = curve;
  const rows = fit.figure_rows.length ? fit.figure_rows : fit.param_rows;
  return [
    symbolFacts(rows),
    muted(rows.length ? `The host's fit; ± is ${fit.uncertainty_note}.` : message(`No fit: ${fit.error}`)),
    flagNotices(curve, fit),
    h("a", { href: curveHref(curve.id) }, "Open the last curve"),
  ];
}
