// Fitting a file that the user drops in. Nothing is stored.

import { get, upload } from "./api.js";
import { bothFits } from "./circuit-view.js";
import { card, field, fill, form, h, later, muted, numberField, stack, values } from "./dom.js";
import { comparisonCard } from "./fit-table.js";
import { fitView } from "./fit-view.js";
import { celsius, plural } from "./format.js";

const READING = [
  ["voltage_column", "Voltage column", "Heading or number"],
  ["current_column", "Current column", "Heading or number"],
  ["voltage_unit", "Voltage unit", "V, mV"],
  ["current_unit", "Current unit", "A, uA, mA/cm2"],
  ["sign", "Sign", "load, generator, reversed"],
  ["sheet", "Sheet", "Name or number"],
  ["encoding", "Encoding", "utf-8, cp1251"],
  ["separator", "Separator"],
  ["decimal", "Decimal", ". or ,"],
];

export function analyzePage() {
  const results = stack();
  let files = [];
  function run(chosen = files) {
    files = [...chosen];
    let queue = Promise.resolve(); // one file at a time, as the host lets only a few wait
    const given = values(options);
    fill(results, files.map((file) => {
      const result = queue.then(() => analyse(file, given));
      queue = result.catch(({ status }) => (reading.open ||= status === 422)); // the file is unclear
      return stack(h("h2", {}, file.name), later(() => result, "Analysing…"));
    }));
  }
  const fields = READING.map(([name, label, placeholder]) => field(label, { name, placeholder }));
  const reading = h("details", {}, h("summary", {}, "Reading options"), h("div", { class: "fields" }, fields));
  const options = form(
    () => run(),
    h(
      "div",
      { class: "fields" },
      field("Temperature (°C, or 300K)", { name: "temperature" }),
      numberField("Cells in series", { name: "cells", min: 1, step: 1 }),
      numberField("Area (cm²)", { name: "area", min: 0 }),
      numberField("Irradiance (W/m²)", { name: "irradiance", min: 0 }),
      circuitField(),
      h("button", {}, "Analyse again"),
    ),
    reading,
  );
  const hint = muted("Leave a field empty to use what the file says. The file is not added to the archive.");
  return stack(h("h1", {}, "Analyse a file"), card(null, dropZone(run), options, hint), results);
}

/** The host lists the circuits. Without its answer, one diode is the only choice. */
function circuitField() {
  const select = h("select", { name: "circuit" }, h("option", { value: "" }, "One diode"));
  const offer = ({ circuits }) => select.append(...circuits.slice(1).map((name) => h("option", {}, name)));
  get(["circuits"]).then(offer, () => {});
  return h("label", {}, "Circuit", select);
}

function dropZone(take) {
  const onchange = ({ target }) => {
    take(target.files);
    target.value = ""; // so that an edited file can be chosen again
  };
  const zone = h(
    "label",
    {
      class: "drop",
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: (event) => {
        event.preventDefault();
        zone.classList.remove("over");
        take(event.dataTransfer.files);
      },
    },
    "Drop I-V files here",
    h("span", { class: "button" }, "Choose files"),
    h("input", { type: "file", multiple: true, onchange }),
  );
  return zone;
}

async function analyse(file, given) {
  const { max_upload_bytes } = await get(["session"]);
  if (file.size > max_upload_bytes) {
    throw new Error(`The file is over the limit of ${max_upload_bytes / 2 ** 20} MiB. Use ivstation fit on it.`);
  }
  const query = { ...given, name: file.name };
  const { curves } = await upload(file, query);
  const shown = stack();
  const show = (index) => {
    const curve = curves[index];
    const compare = async () => (await upload(file, { ...query, circuit: "", compare: true })).curves[index].comparison;
    const read = `${plural(curve.voltage_V.length, "point")} at ${celsius(curve.temperature_K) ?? "an unknown temperature"}`;
    const fits = curve.single_diode_view ? bothFits(curve.single_diode_view, curve) : fitView(curve);
    fill(shown, muted([read, ...curve.reading].join("; ")), fits, comparisonCard(compare));
  };
  show(0);
  const choices = curves.map((curve) => h("option", {}, curve.name));
  const chooser = h("select", { onchange: ({ target }) => show(target.selectedIndex) }, choices);
  return [curves.length > 1 && h("label", {}, `Curve, of ${curves.length} in the file`, chooser), shown];
}
