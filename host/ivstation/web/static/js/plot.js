// plotly.js, loaded from the host when the first plot needs it.

import { fill, h, notice } from "./dom.js";
import { thinned } from "./thinning.js";

// One for each curve of a full overlay. The first are the easiest to tell apart.
export const COLOURS = [
  "#0b6bcb", "#d9590b", "#14854a", "#a23fb5", "#b8860b", "#0e8f9c", "#c2255c", "#55606e", "#7a4419", "#7cb518",
  "#14216b", "#f47fb4", "#4fb8f5", "#000000", "#f5b400", "#8c7bf0", "#2fcf9f", "#800020", "#f01e1e", "#9aa5a0",
];
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};
const boxes = new Set();
let library;

function load() {
  library ??= new Promise((onload, reject) => {
    const onerror = () => {
      library = undefined;
      reject(new Error("The plotting library did not load. Check the host, then reload."));
    };
    document.head.append(h("script", { src: "/static/plotly.min.js", onload, onerror }));
  });
  return library;
}

/** plotly reads a subset of HTML, and %{…} templates, in its labels. */
export const plainLabel = (text) => String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export const axis = (text, more = {}) => ({
  title: { text, standoff: 8 },
  gridcolor: "#e9edf2",
  zerolinecolor: "#c3ccd7",
  exponentformat: more.type === "log" ? "power" : "SI",
  automargin: true,
  ...more,
});

export const plotBox = () => h("div", { class: "plot" });

export async function draw(box, traces, layout) {
  try {
    await load();
  } catch (error) {
    fill(box, notice(error.message, "bad"));
    return;
  }
  await new Promise(requestAnimationFrame); // by then the box is in the page and has a width
  releaseRemoved();
  if (!box.isConnected) return;
  boxes.add(box);
  const common = {
    margin: { l: 55, r: 10, t: 30, b: 45 },
    font: { family: "system-ui, sans-serif", color: "#17222f" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0, itemsizing: "constant" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
  };
  await window.Plotly.react(box, traces, { ...common, ...layout }, CONFIG);
}

/** `draw` for traces of any length. A zoom brings back the points that thinning took out. */
export async function drawThinned(box, traces, layout) {
  const shown = thinned(traces);
  await draw(box, shown, layout);
  if (!boxes.has(box)) return;
  box.removeAllListeners("plotly_relayout");
  if (shown === traces) return;
  box.on("plotly_relayout", () => {
    const { autorange, range, type } = box.layout.xaxis;
    const view = autorange ? undefined : range.map((end) => (type === "log" ? 10 ** end : end));
    const kept = thinned(traces, view).map((trace, index) => ({ ...trace, visible: box.data[index].visible }));
    window.Plotly.react(box, kept, box.layout, CONFIG);
  });
}

function releaseRemoved() {
  for (const box of boxes) {
    if (!box.isConnected) {
      window.Plotly.purge(box);
      boxes.delete(box);
    }
  }
}
