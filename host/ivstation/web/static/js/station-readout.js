// What a station is doing. A reading that is not live is never shown as the temperature, and
// what a status does not say is shown as unknown, never as off.

import { badge, facts, h, muted, notice, row, spread } from "./dom.js";
import { celsius, exactDuration, irradiance, localTime, quantity, runMode } from "./format.js";
import { lastCurve } from "./last-curve.js";
import { message } from "./messages.js";
import { href, runHref, seriesHref } from "./routes.js";
import { sparkline } from "./sparkline.js";
import { temperatureList } from "./station-arguments.js";

const JOBS = { pv: "PV sweep", sweep: "Sweep", series: "Series" };
const UNKNOWN = "unknown";

/** Whether the entry's status is what one station is doing now. */
export const isLive = (entry, hostLive) => Boolean(hostLive && entry.online && entry.live !== false && entry.status && !entry.clash);

/** The seconds between timed sweeps, if a repeat is armed. */
export const repeatPeriod = (status) => status?.field?.settings?.repeat_s;

/** In doubt a station has a Peltier stage, so that a hot block is never hidden. */
export const hasPeltier = (entry) => entry.capabilities?.thermal !== false;

export const mayBeHot = (status) => status?.warning?.code === "block_may_be_hot";

/** The alarm for a source meter that could not be switched off. It stands while the station is not heard, too. */
export function outputAlarm({ station, status }) {
  const stuck = status?.meter?.output === "unknown" || status?.fault?.code === "output_stuck_on";
  return stuck && `The output of ${station} MAY STILL BE ON. Switch it off at the instrument before you touch the leads.`;
}

export function stationReadout(entry, hostLive) {
  const live = isLive(entry, hostLive);
  const status = entry.status ?? {};
  const state = live && badge(status.state ?? "state unknown", status.fault ? "bad" : "");
  return [
    spread(row(presence(entry, hostLive), state), entry.capabilities && muted(`Build: ${entry.capabilities.build}`)),
    status.meter?.instrument && muted(status.meter.instrument),
    h("p", { class: "big" }, status.meter ? `Output ${(live && status.meter.output) || UNKNOWN}` : (live && celsius(status.temperature_K)) || "– °C"),
    outputAlarm(entry) && notice(outputAlarm(entry), "alarm"),
    entry.warning_text && notice(`Warning: ${entry.warning_text}`, mayBeHot(status) ? "alarm" : "warn"),
    live && [!status.meter && sparkline(entry.station, status), facts([...(hasPeltier(entry) ? loopFacts(status) : []), ...workFacts(status)])],
    !live && (entry.clash ? clash(entry, hostLive) : lastKnown(entry)),
    status.job && !entry.clash && (status.job.kind === "stability" ? runProgress : jobProgress)(status.job, live),
    !entry.clash && [plannedTemperatures(entry), jobLinks(entry)],
    entry.fault_text && notice(`Fault${live ? "" : " when last heard"}: ${entry.fault_text}`, "bad"),
    jobError(entry),
    entry.damage_text && notice(`Flash: ${entry.damage_text}`, "bad"),
    entry.interrupted_text && cutShort(`Interrupted: ${entry.interrupted_text}${nextTemperature(status.interrupted)}`, entry.station, status.interrupted),
    entry.restart_text && cutShort(`The station restarted. ${entry.restart_text}`, entry.station, entry.before_restart?.job),
    entry.setpoint_error_text && notice(`The hold ended: ${entry.setpoint_error_text}`, "warn"),
    timedRepeat(status, live),
    lastCurve(entry),
  ];
}

function presence(entry, hostLive) {
  if (!hostLive) return badge(UNKNOWN, "bad");
  if (entry.clash) return badge("name clash", "alarm");
  if (!entry.online) return badge("offline", "bad");
  return isLive(entry, hostLive) ? badge("online", "good") : badge("waiting for its status", "warn");
}

function setpoint(status) {
  if (status.setpoint_K === null) return "none";
  const target = celsius(status.setpoint_K, 1);
  return target ? `${target}${status.settled ? ", settled" : ""}` : UNKNOWN;
}

function drive({ duty }) {
  if (!Number.isFinite(duty)) return UNKNOWN;
  return duty ? `${duty > 0 ? "heating" : "cooling"} ${Math.abs(100 * duty).toFixed(0)} %` : "off";
}

function loopFacts(status) {
  const { hold } = status;
  return [
    ["Set point", setpoint(status)],
    ["Drive", drive(status)],
    ["Held for", exactDuration(hold?.elapsed_s)],
    ["Time left", hold?.remaining_s === null ? "no limit" : exactDuration(hold?.remaining_s)],
    ["Ends if not renewed for", exactDuration(hold?.lease_s)],
    ["Heatsink", celsius(status.heatsink_K, 1)],
  ];
}

function workFacts({ job, outbox }) {
  return [
    ["Next sweep at", job?.outcome ? null : celsius(job?.next_K, 1)],
    ["Curves waiting", outbox || null],
  ];
}

function clash(entry, hostLive) {
  const describe = (status) =>
    `Boot ${status.boot ?? UNKNOWN} last reported ${celsius(status.temperature_K) ?? "no temperature"}:` +
    ` ${status.state ?? "state unknown"}, set point ${setpoint(status)}, drive ${drive(status)}.`;
  return [
    notice(`${hostLive ? "" : "Not live. "}${entry.clash_text ?? "Several stations share this name."}`, "alarm"),
    entry.clash.map((status) => notice(describe(status ?? {}), "bad")),
  ];
}

function lastKnown(entry) {
  const { status, status_time_s, last_seen_s } = entry;
  const reading = celsius(status?.temperature_K);
  const when = Number.isFinite(status_time_s) ? ` on ${localTime(status_time_s)}` : "";
  const heard = !(reading && when) && Number.isFinite(last_seen_s) ? ` Last heard: ${localTime(last_seen_s)}.` : "";
  const risk = status?.meter ? outputRisk(status) : hasPeltier(entry) && heaterRisk(status ?? {});
  return [notice(`Not live.${reading ? ` It last read ${reading}${when}.` : ""}${heard}`, "warn"), risk && notice(risk, "bad")];
}

/** A source meter keeps its output as it was if the program that drives it is lost. */
function outputRisk({ meter, job }) {
  const busy = meter.output === "on" || (job && !job.outcome);
  return busy && "It was measuring, and the meter's output may still be on. Check the instrument.";
}

/** Why the heater of a station that is not heard may be on. Null if it was last known to be off. */
function heaterRisk(status) {
  const target = celsius(status.setpoint_K, 1);
  const left = exactDuration(status.hold?.remaining_s);
  if (target) return `It was set to ${target}${left ? ` with ${left} left` : ""}, and may still be holding that.`;
  if (status.duty) return `It was ${drive(status)}, and may still be.`;
  if (status.job && !status.job.outcome) return "It was running a job, and its heater may be on.";
  return status.setpoint_K === null && status.duty === 0 ? null : "Its set point and drive are unknown, and its heater may be on.";
}

/** A job that a fault ended keeps its error after the fault is cleared, so it gives no advice. */
function jobError({ status, job_error_text }) {
  const error = status?.job?.error;
  if (error?.code !== "fault") return job_error_text && notice(job_error_text, "warn");
  return muted(`A fault ended that job${error.detail ? ` (${error.detail})` : ""}.`);
}

function timedRepeat(status, live) {
  const period = exactDuration(repeatPeriod(status) || null);
  return period && notice(`A timed repeat ${live ? "is" : "was"} armed: a PV sweep every ${period}. Abort does not stop it.`, "warn");
}

function jobState(job, live) {
  const outcome = job.outcome ?? (live ? "running" : "running when last heard");
  return `${outcome}${job.flags?.length ? `; flagged ${job.flags.join(", ")}` : ""}`;
}

/** A run's progress is in time. Its readings are shown only while they are live. */
function runProgress(job, live) {
  const { mode, duration_s, elapsed_s, sweeps_skipped, latest } = job.result ?? {};
  const running = live && !job.outcome;
  const now = (running && latest) || {};
  return [
    spread(muted(`Stability run${mode ? ` at ${runMode(mode)}` : ""}: ${jobState(job, live)}`), h("a", { href: runHref(job.id) }, "Open its log")),
    !job.outcome && h("progress", { max: duration_s, value: elapsed_s, "aria-label": "Progress" }),
    facts([
      ["Time run", exactDuration(elapsed_s)],
      running ? ["Time to go", exactDuration(duration_s - elapsed_s)] : ["Planned", exactDuration(duration_s)],
      ["Power", quantity(now.power_W, null, "W")],
      ["Voltage", quantity(now.voltage_V, null, "V")],
      ["Current", quantity(now.current_A, null, "A")],
      ["Irradiance", irradiance(now.irradiance_W_m2)],
      ["Curves", job.count ? `${job.done} of ${job.count}` : null],
      ["Sweeps skipped", sweeps_skipped || null],
    ]),
  ];
}

/** The status does not list a series' temperatures. The host knows them if it saw the command. */
function plannedTemperatures({ job_args }) {
  const kelvins = job_args?.temperatures_K;
  return Array.isArray(kelvins) && muted(`Temperatures: ${temperatureList(kelvins)}`);
}

const curvesLink = (station, series) => h("a", { href: href("curves", { station, series }) }, "Open its curves");

function jobLinks(entry) {
  const job = entry.status?.job;
  if (!job?.done) return null;
  const series = entry.job_args?.series ?? job.id; // a meter's sweep may name its series
  const hasBandGap = job.kind === "series" || series !== job.id;
  return h("div", { class: "row links" }, curvesLink(entry.station, series), hasBandGap && h("a", { href: seriesHref(series) }, "Open its band gap"));
}

const nextTemperature = (series) => (series?.next_K ? `. Its next temperature is ${celsius(series.next_K, 1)}` : "");

function cutShort(text, station, job) {
  return notice([message(`${text}. `), job?.done > 0 && !job.outcome && curvesLink(station, job.id)], "warn");
}

function jobProgress(job, live) {
  const name = job.next_K !== undefined ? "Passive series" : Object.hasOwn(JOBS, job.kind) ? JOBS[job.kind] : job.kind;
  return h(
    "div",
    {},
    muted(`${name}: ${job.done} of ${job.count}, ${jobState(job, live)}`),
    !job.outcome && h("progress", { max: job.count, value: job.done, "aria-label": "Progress" }),
  );
}
