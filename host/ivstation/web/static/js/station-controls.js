// The commands of one station. The station checks every limit itself.

import { command } from "./api.js";
import { button, fill, h, notice, row, stack } from "./dom.js";
import { standsFor } from "./messages.js";
import { href } from "./routes.js";
import { commandNames, temperatureList } from "./station-arguments.js";
import { stationForms } from "./station-forms.js";
import { mayBeHot, repeatPeriod } from "./station-readout.js";

const REFUSED = 409;
const DOUBLE_PRESS_MS = 600;

/** `stop` holds Abort, for the top of the card. `element` holds the other controls. */
export function stationControls(station) {
  const outcome = h("div", { class: "stack", role: "status" });
  let status = null;
  let isOutdated = null; // tells from a status whether the outcome no longer holds
  let latest = null; // the command whose outcome is shown

  /** The outcome stands below the controls it came `from`, so that they do not move. */
  function show(from, content, outdated = null) {
    if (from.nextSibling !== outcome) from.after(outcome);
    fill(outcome, content);
    isOutdated = outdated;
  }

  async function send({ label, name, args = {}, from = buttons }) {
    const key = JSON.stringify([name, args]);
    const repeated = key === latest?.key && (latest.waiting || performance.now() - latest.at_ms < DOUBLE_PRESS_MS);
    if (repeated && name !== "abort") return;
    const sent = (latest = { key, waiting: true, at_ms: performance.now() });
    const before = status;
    show(from, notice(`${label}: sending…`));
    try {
      const after = await command(station, name, args);
      if (sent === latest) show(from, accepted(label, name, args, after), (now) => hasLapsed(name, before, after, now));
    } catch (error) {
      const outdated = error.status === REFUSED && name !== "abort" ? (now) => hasGone(before, now) : null;
      if (sent === latest) show(from, notice(`${label}: ${error.message}`, "bad"), outdated);
      sent.at_ms = -Infinity;
    }
    sent.waiting = false;
  }

  /** A station remembers one series, so a new one takes the place of one that could be resumed. */
  function start(request) {
    if (request.name !== "series" || !status?.interrupted) return send(request);
    latest = null;
    const question = notice("Not started yet: a new series discards the interrupted one, which then cannot be resumed. Its curves are kept.", "warn");
    const choices = row(button("Discard it and start", () => send(request), "danger"), button("Keep it", () => fill(outcome)));
    show(request.from, [question, choices], (now) => !now.interrupted);
    request.from.addEventListener("input", () => choices.isConnected && fill(outcome), { once: true });
    outcome.scrollIntoView({ block: "nearest" });
  }

  const commandButton = (label, name, args, style) =>
    standsFor(button(label, () => send({ label, name, args }), style), ...commandNames(name));
  const clear = commandButton("Clear fault", "clear_fault", {}, "primary");
  const clearDamage = commandButton("Clear damage report", "clear_damage");
  const resume = commandButton("Resume series", "resume");
  const discard = commandButton("Discard series", "resume", { discard: true });
  // What switches off is never disabled: a station that only seems offline may still hear it.
  const abort = button("Abort and switch off", () => send({ label: "Abort", name: "abort", from: stop }), "danger");
  const stopRepeat = button("Stop timed repeat", () => send({ label: "Stop timed repeat", name: "configure", args: { repeat_s: 0 } }), "danger");
  const heading = standsFor(h("h2", {}, station), "ivstation station status");
  const stop = h("div", { class: "station-name" }, heading, abort);
  const curves = standsFor(h("a", { class: "button", href: href("curves", { station }) }, "Curves"), "ivstation list");
  standsFor(abort, ...commandNames("abort"));
  standsFor(discard, "ivstation station resume --discard", "--discard");
  const buttons = row(stopRepeat, clear, clearDamage, resume, discard, curves);
  const starters = stationForms(start);
  const element = stack(buttons, outcome, starters.element);
  element.addEventListener("click", ignoreSecondClick, true);
  return {
    stop,
    element,
    update(entry, live) {
      status = entry.status;
      starters.update(entry.capabilities, status?.field?.settings);
      if (!outcome.isConnected) buttons.after(outcome); // it went with forms that were rebuilt
      if (live && isOutdated?.(status)) {
        fill(outcome);
        isOutdated = null;
      }
      for (const control of [starters.element, clear, clearDamage, resume, discard]) control.disabled = !live;
      clear.hidden = !status?.fault;
      clearDamage.hidden = !status?.damaged?.length;
      resume.hidden = discard.hidden = !status?.interrupted;
      stopRepeat.hidden = !repeatPeriod(status);
    },
  };
}

/** The second click of a double click may land on another button, if the first has changed the card. */
function ignoreSecondClick(event) {
  if (event.detail < 2 || !event.target.closest("button")) return;
  event.preventDefault();
  event.stopPropagation();
}

const isRunning = (status) => Boolean(status?.job && !status.job.outcome);

/** Whether the fault or the job that stood in a refused command's way has gone. */
const hasGone = (before, now) => (before?.fault ? !now.fault : isRunning(before) && !isRunning(now));

/** Whether what a command began is over. A poll may bring a status from before the command. */
function hasLapsed(name, before, after, now) {
  if (now.boot !== after.boot) return now.boot !== before?.boot;
  if (!(now.uptime_s > after.uptime_s)) return false;
  if (name === "set_temperature") return now.setpoint_K !== after.setpoint_K;
  if (name === "abort") return isRunning(now) || now.setpoint_K != null;
  return isRunning(after) && (now.job?.id !== after.job.id || ["aborted", "failed"].includes(now.job.outcome));
}

/** An accepted command, with whatever would make "accepted" alone misleading. */
function accepted(label, name, args, status) {
  const cautions = [
    name === "abort" && repeatPeriod(status) && "The timed repeat was still armed, and sweeps until it is stopped.",
    ["abort", "clear_fault"].includes(name) && mayBeHot(status) && "The block may still be hot.",
    name === "clear_fault" && status?.warning?.code === "cause_unchecked" && "The station could not check that the cause is gone.",
    status?.discarded_text && "The interrupted series was discarded; its curves are kept.",
    status?.clash && "Several stations share this name, so check each of them.",
  ].filter(Boolean);
  const temperatures = args.temperatures_K ? ` at ${temperatureList(args.temperatures_K)}` : "";
  const text = [`${label}${temperatures}: accepted at ${new Date().toLocaleTimeString()}.`, ...cautions].join(" ");
  return notice(text, cautions.length ? "warn" : "good");
}
