// Shows the host's view of a table, a trend, a verdict or a report. All its words are the host's.

import { badge, button, card, fill, h, muted, notice, prose, row, spread, stack, table } from "./dom.js";
import { message } from "./messages.js";
import { curveHref } from "./routes.js";

const FORMATS = { csv: "Download CSV", xlsx: "Excel" };
const FIGURE_FORMATS = { png: "PNG", svg: "SVG", pdf: "PDF" };
const PX_PER_INCH = 100;
const MIN_PX_PER_INCH = 58; // a figure that would be smaller scrolls, so that its labels can be read
const LONG_TEXT = 24;
const LONG_GRID = 25;
const MAX_WARNINGS = 3;
const SAVE_MS = 60_000;

/** `fetchFile(query)` resolves to a Blob. Names are `linked` to their pages if they are the archive's. */
export function answerView(view, { name, fetchFile, linked }) {
  function downloads(formats, stem, query = {}) {
    const problem = stack();
    const download = (format) => async ({ target }) => {
      target.disabled = true;
      fill(problem);
      await fetchFile({ ...query, format }).then(
        (blob) => save(blob, `${stem}.${format}`),
        (error) => fill(problem, notice(error.message, "bad")),
      );
      target.disabled = false;
    };
    return stack(row(formats.map(([format, text]) => button(text, download(format)))), problem);
  }
  const figureCard = (figure) => {
    if (figure.error) return card(figure.title, muted(message(figure.error)));
    const formats = downloads(Object.entries(FIGURE_FORMATS), figure.name, { figure: figure.name });
    return card(null, spread(h("h2", {}, figure.title), formats), image(figure));
  };
  const files = Object.entries(FORMATS).filter(([format]) => view.formats.includes(format));
  const folded = view.grids.filter((grid) => grid.folded);
  return [
    view.html && reportButtons(view.html),
    notices(view.notices),
    files.length > 0 && downloads(files, name),
    view.grids.filter((grid) => !grid.folded).map((grid) => card(grid.title, gridView(grid, linked))),
    view.remarks.map((text) => muted(message(text))),
    view.figures.map(figureCard),
    folded.length > 0 && card("Details", folded.map((grid) => h("details", {}, h("summary", {}, grid.title), gridView(grid, linked)))),
  ];
}

/** Many warnings would push the answer off the screen, so the later ones are folded. */
function notices(all) {
  const show = ({ text, tone }) => notice(text, tone);
  if (all.length <= MAX_WARNINGS + 1) return all.map(show);
  const rest = all.slice(MAX_WARNINGS);
  return [all.slice(0, MAX_WARNINGS).map(show), h("details", {}, h("summary", {}, `${rest.length} more warnings`), stack(rest.map(show)))];
}

function gridView({ headings, lines, wrapped }, linked) {
  if (!headings.length) {
    return h("dl", { class: "pairs" }, lines.map(([label, text]) => [h("dt", {}, label), h("dd", {}, message(text))]));
  }
  function cellView(cell) {
    if (typeof cell === "string") return cell.length > LONG_TEXT ? prose(message(cell)) : cell;
    if (cell.tone) return badge(cell.text, cell.tone);
    return prose(linked ? h("a", { href: curveHref(cell.curve) }, cell.text) : cell.text);
  }
  const box = table(headings, lines.map((line) => line.map(cellView)));
  box.classList.toggle("wrapped", wrapped);
  box.classList.toggle("long", lines.length > LONG_GRID);
  return box;
}

function image({ title, png, width_in }) {
  const picture = h("img", { src: `data:image/png;base64,${png}`, alt: title });
  picture.style.width = `clamp(${MIN_PX_PER_INCH * width_in}px, 100%, ${PX_PER_INCH * width_in}px)`;
  return h("div", { class: "scroll" }, picture);
}

/** The report has no scripts, and its tab keeps this page's security policy. */
function reportButtons(html) {
  const blob = new Blob([html], { type: "text/html;charset=utf-8" });
  const problem = stack();
  function show() {
    const tab = open(URL.createObjectURL(blob)); // kept, so that the tab can be reloaded
    fill(problem, !tab && notice("The browser refused to open a tab. Allow pop-ups, or press Download.", "bad"));
    return tab;
  }
  function print() {
    const tab = show();
    tab?.addEventListener("load", () => tab.print());
  }
  return [row(button("Open report", show, "primary"), button("Print", print), button("Download", () => save(blob, "report.html"))), problem];
}

function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVE_MS);
}
