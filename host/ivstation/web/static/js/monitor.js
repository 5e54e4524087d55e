// Polls the stations on every page, and says so when the answers stop.

import { get } from "./api.js";
import { localTime } from "./format.js";

const PERIOD_MS = 1000;
const STALE_MS = 5000;
const banner = document.getElementById("unreachable");
let stations = null;
let answeredMs = null;
let listener = null;

/** Call `show(stations, live)` now and at each poll, until another page takes over. */
export function watchStations(show) {
  listener = show;
  if (stations) listener?.(stations, banner.hidden);
}

export function startMonitor() {
  // A tab that slept comes back with old readings.
  document.addEventListener("visibilitychange", checkAge);
  setInterval(checkAge, PERIOD_MS);
  poll();
}

async function poll() {
  let problem = null;
  try {
    ({ stations } = await get(["stations"], {}, AbortSignal.timeout(STALE_MS)));
    answeredMs = Date.now();
  } catch (error) {
    if (error.status === 401) return; // the login form takes over
    problem = error.status ? `The host reports an error: ${error.message}.` : "The host is unreachable.";
  }
  setTimeout(poll, PERIOD_MS);
  publish(problem);
}

function checkAge() {
  const old = answeredMs !== null && Date.now() - answeredMs > STALE_MS;
  if (old && banner.hidden && listener) publish("The host is unreachable.");
}

function publish(problem) {
  banner.hidden = !problem;
  const since = answeredMs === null ? "" : ` Last answer: ${localTime(answeredMs / 1000)}.`;
  const text = problem ? `${problem} Nothing here is live, and a heater may still be on.${since}` : "";
  if (banner.textContent !== text) banner.textContent = text;
  if (stations) listener?.(stations, !problem);
}
