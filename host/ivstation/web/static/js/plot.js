// plotly.js, loaded from the host when the first plot needs it.

import { fill, h, notice } from "./dom.js";

export const COLOURS = ["#0b6bcb", "#d9590b", "#14854a", "#a23fb5", "#b8860b", "#0e8f9c", "#c2255c", "#55606e"];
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
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
  };
  await window.Plotly.react(box, traces, { ...common, ...layout }, CONFIG);
}

function releaseRemoved() {
  for (const box of boxes) {
    if (!box.isConnected) {
      window.Plotly.purge(box);
      boxes.delete(box);
    }
  }
}
