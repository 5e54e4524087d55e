// The temperatures that this page has seen of each station.

import { h, muted } from "./dom.js";
import { celsius, duration } from "./format.js";

const SVG = "http://www.w3.org/2000/svg";
const KEPT = 300;
const MIN_SPAN_K = 1; // so that noise does not look like drift
const histories = new Map();

function record(name, { boot, uptime_s, temperature_K }) {
  if (!histories.has(name) || histories.get(name).boot !== boot) histories.set(name, { boot, samples: [] });
  const { samples } = histories.get(name);
  const isNew = uptime_s > (samples.at(-1)?.[0] ?? -1);
  if (isNew && Number.isFinite(temperature_K)) samples.push([uptime_s, temperature_K]);
  if (samples.length > KEPT) samples.shift();
  return samples;
}

export function sparkline(name, status) {
  const samples = record(name, status);
  const svg = document.createElementNS(SVG, "svg");
  const attributes = { class: "spark", viewBox: "0 -10 100 120", preserveAspectRatio: "none", "aria-hidden": "true" };
  for (const [key, value] of Object.entries(attributes)) svg.setAttribute(key, value);
  if (samples.length < 2) return h("div", {}, svg, muted("Collecting readings…"));

  const kelvins = samples.map(([, kelvin]) => kelvin);
  const [low, high] = [Math.min(...kelvins), Math.max(...kelvins)];
  const [start_s, span_s] = [samples[0][0], samples.at(-1)[0] - samples[0][0]];
  const y = (kelvin) => 50 - (100 * (kelvin - (low + high) / 2)) / Math.max(high - low, MIN_SPAN_K);
  const line = svg.appendChild(document.createElementNS(SVG, "polyline"));
  line.setAttribute("points", samples.map(([s, kelvin]) => `${(100 * (s - start_s)) / span_s},${y(kelvin)}`).join(" "));
  return h("div", {}, svg, muted(`${celsius(low)} to ${celsius(high)} in the last ${duration(span_s)}`));
}
