// What a station is doing. A reading that is not live is never shown as the temperature.

import { badge, facts, h, muted, notice, row, spread } from "./dom.js";
import { celsius, localTime } from "./format.js";
import { sparkline } from "./sparkline.js";

const JOBS = { pv: "PV sweep", sweep: "Sweep", series: "Series" };

export function stationReadout(entry, hostLive) {
  const live = hostLive && entry.online;
  const status = entry.status ?? {};
  const presence = live ? badge("online", "good") : badge(hostLive ? "offline" : "unknown", "bad");
  const state = live && status.state && badge(status.state, status.fault ? "bad" : "");
  return [
    spread(h("h2", {}, entry.station), row(state, presence)),
    h("p", { class: "big" }, (live && celsius(status.temperature_K)) || "– °C"),
    live ? [sparkline(entry.station, status), loopFacts(status)] : lastKnown(entry),
    status.job && jobProgress(status.job, live),
    entry.fault_text && notice(`Fault: ${entry.fault_text}`, "bad"),
    entry.job_error_text && notice(entry.job_error_text, "warn"),
    entry.interrupted_text && notice(entry.interrupted_text, "warn"),
    status.setpoint_error && notice(`The set point was given up: ${status.setpoint_error.detail}`, "warn"),
  ];
}

function loopFacts(status) {
  const setpoint = celsius(status.setpoint_K, 1);
  const drive = `${status.duty > 0 ? "heating" : "cooling"} ${Math.abs(100 * status.duty).toFixed(0)} %`;
  return facts([
    ["Set point", setpoint ? `${setpoint}${status.settled ? ", settled" : ""}` : "none"],
    ["Drive", status.duty ? drive : "off"],
    ["Heatsink", celsius(status.heatsink_K, 1)],
    ["Curves waiting", status.outbox || null],
  ]);
}

function lastKnown({ status, last_seen_s }) {
  const age = Number.isFinite(last_seen_s) ? ` Last heard: ${localTime(last_seen_s)}.` : "";
  const reading = celsius(status?.temperature_K);
  const setpoint = celsius(status?.setpoint_K, 1);
  return notice(
    `Not live.${age}${reading ? ` It last read ${reading}.` : ""}` +
      (setpoint ? ` It was set to ${setpoint}, and may still be holding that.` : ""),
    "warn",
  );
}

function jobProgress(job, live) {
  const name = Object.hasOwn(JOBS, job.kind) ? JOBS[job.kind] : job.kind;
  const outcome = job.outcome ?? (live ? "running" : "running when last heard");
  const flags = job.flags?.length ? `; flagged ${job.flags.join(", ")}` : "";
  return h(
    "div",
    {},
    muted(`${name}: ${job.done} of ${job.count}, ${outcome}${flags}`),
    !job.outcome && h("progress", { max: job.count, value: job.done, "aria-label": "Progress" }),
  );
}
