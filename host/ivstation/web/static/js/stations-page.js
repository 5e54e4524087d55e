// One card a station. Its controls are built once, so that a poll never disturbs typing.

import { card, fill, h, muted, stack } from "./dom.js";
import { watchStations } from "./monitor.js";
import { stationControls } from "./station-controls.js";
import { isLive, stationReadout } from "./station-readout.js";

// Each card's Abort sticks below the header, which grows when the host is unreachable.
const header = document.querySelector("header");
new ResizeObserver(() => document.documentElement.style.setProperty("--header-height", `${header.offsetHeight}px`)).observe(header);

export function stationsPage() {
  const grid = h("div", { class: "columns" });
  const empty = muted("Loading…");
  const cards = new Map();
  watchStations((stations, live) => {
    fill(empty, "No station has reported yet. Switch one on and connect it to this host's broker. For a station on USB, start the host with its serial port.");
    empty.hidden = stations.length > 0;
    for (const { station: name } of stations) {
      if (!cards.has(name)) cards.set(name, addCard(grid, name));
    }
    for (const [name, update] of cards) {
      update(stations.find((entry) => entry.station === name) ?? { station: name, online: false }, live);
    }
  });
  return stack(h("h1", {}, "Stations"), empty, grid);
}

function addCard(grid, name) {
  const readout = h("div", { class: "stack readout" });
  const controls = stationControls(name);
  const element = card(null, h("div", { class: "stack station-head" }, controls.stop), readout, controls.element);
  element.dataset.station = name;
  grid.insertBefore(element, [...grid.children].find((other) => other.dataset.station > name) ?? null);
  return (entry, hostLive) => {
    const live = isLive(entry, hostLive);
    element.classList.toggle("stale", !live);
    fill(readout, stationReadout(entry, hostLive));
    controls.update(entry, live);
  };
}
