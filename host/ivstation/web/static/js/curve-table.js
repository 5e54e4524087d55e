// A list of archived curves, with tick boxes to overlay, correct or analyse them.

import { corrections, editForm, editHistory } from "./corrections.js";
import { badge, button, fill, h, muted, prose, row, stack, table } from "./dom.js";
import { celsius, exactDuration, flagTone, localTime, plural } from "./format.js";
import { withTooltip } from "./messages.js";
import { curveHref, overlayHref, seriesHref, showAgain } from "./routes.js";

export const MAX_OVERLAY = 20;

/**
 * More controls for the bar above a list. Each is a function from a selection to an element. The
 * selection is a URLSearchParams with the ticked ids or, if none is ticked, with the list's filters.
 */
export const selectionActions = [];

/**
 * A list whose `show(curves)` renews the rows, and leaves the ticks and an open form alone.
 * `chosen` is a Set of ids, which may outlive it. `reload` is called after a correction.
 */
export function curveList({ chosen = new Set(), filters, reload = showAgain, historyOf }) {
  const [bar, panel, rows] = [stack(), stack(), stack()];
  const history = historyOf && editHistory(historyOf, (edit) => edits.undo(edit, historyOf));
  const edits = corrections(() => {
    fill(panel);
    history?.reload();
    return reload();
  });
  let listed = [];

  function tick(ids, on) {
    for (const id of ids) chosen[on ? "add" : "delete"](id);
    if (!chosen.size) fill(panel);
    refresh();
  }

  function tickedControls() {
    const here = listed.filter(({ id }) => chosen.has(id));
    const mayBe = (excluded) => here.length < chosen.size || here.some((curve) => curve.excluded === excluded);
    const save = (values) => edits.set([...chosen], values);
    return [
      button(`Edit ${chosen.size}`, () => fill(panel, editForm(null, save, () => fill(panel)))),
      mayBe(false) && button(`Exclude ${chosen.size}`, () => save({ excluded: true })),
      mayBe(true) && button(`Restore ${chosen.size}`, () => save({ excluded: false })),
      button("Clear selection", () => tick([...chosen], false)),
    ];
  }

  function refresh() {
    for (const box of rows.querySelectorAll("input")) box.checked = chosen.has(box.value);
    const overlay = button(chosen.size ? `Overlay ${chosen.size}` : "Overlay", () => (location.hash = overlayHref([...chosen])), "primary");
    overlay.disabled = chosen.size < 2 || chosen.size > MAX_OVERLAY;
    const unticked = listed.map(({ id }) => id).filter((id) => !chosen.has(id));
    const elsewhere = chosen.size - (listed.length - unticked.length);
    const selection = chosen.size ? [...chosen].map((id) => ["id", id]) : filters;
    bar.hidden = !listed.length && !chosen.size;
    fill(
      bar,
      row(overlay, selection && selectionActions.map((action) => action(new URLSearchParams(selection)))),
      row(
        unticked.length > 0 && button("Tick all", () => tick(unticked, true)),
        chosen.size > 0 && tickedControls(),
        !chosen.size && muted("Tick curves to edit or exclude them."),
        overlay.disabled && muted(`An overlay takes 2 to ${MAX_OVERLAY}.`),
        elsewhere > 0 && badge(`${plural(elsewhere, "curve")} ticked outside this list`, "warn"),
      ),
    );
  }

  function show(curves) {
    listed = curves;
    const onchange = ({ target }) => tick([target.value], target.checked);
    const box = ({ id }) => h("input", { type: "checkbox", value: id, "aria-label": `Select ${id}`, onchange });
    const columns = COLUMNS.filter(([, cell]) => curves.some(cell));
    const cells = (curve) => [box(curve), title(curve), ...columns.map(([, cell]) => cell(curve))];
    fill(rows, curves.length > 0 && table(["", "Curve", ...columns.map(([heading]) => heading)], curves.map(cells)));
    refresh();
  }
  return { element: stack(bar, panel, edits.outcome, rows), history: history?.element, show };
}

/** A list that never changes. */
export function curveTable(curves, chosen = new Set()) {
  const list = curveList({ chosen });
  list.show(curves);
  return list.element;
}

/** "replaced" or "excluded" if a curve no longer counts, and else null. */
export const standing = ({ replaced, excluded }) => (replaced ? "replaced" : excluded ? "excluded" : null);

/** The file and the scan. Some files give their scans whole names, which lack the file's. */
export const fullName = (name, file) => (!file || name.startsWith(file) ? name : `${file} [${name}]`);

const flagBadges = (curve) =>
  curve.flags.map((flag) => [" ", withTooltip(badge(flag, flagTone(curve, flag)), curve.flag_text[flag])]);

/** The sample, and under it the file and the scan within that. */
const title = (curve) =>
  h(
    "span",
    { class: `prose curve-name ${standing(curve) ? "unused" : ""}` },
    h("a", { href: curveHref(curve.id) }, curve.sample || fullName(curve.name, curve.file)),
    standing(curve) && [" ", badge(standing(curve), "bad")],
    curve.edited.some((key) => key !== "excluded") && [" ", badge("edited")],
    curve.sample && curve.file && h("small", {}, fullName(curve.name, curve.file)),
    h("div", {}, flagBadges(curve)),
  );

// A column is left out if no curve has anything for it.
const COLUMNS = [
  ["Temperature", (curve) => celsius(curve.temperature_K)],
  ["Measured", ({ time_s, elapsed_s }) => (time_s === null && elapsed_s !== null ? `after ${exactDuration(elapsed_s)}` : localTime(time_s))],
  ["Station", (curve) => curve.station],
  ["Series", ({ series }) => series && prose(h("a", { href: seriesHref(series) }, series))],
  ["Notes", ({ notes }) => notes && prose(notes)],
];
