// Fewer points for a plot, as a browser takes seconds to draw tens of thousands.

const POINTS_IN_PLOT = 4500;
const MIN_POINTS_IN_TRACE = 300;
const KEPT_IN_STRETCH = 3;

const longOnes = (traces) => traces.filter(({ x }) => x.length > MIN_POINTS_IN_TRACE);

export const needsThinning = (traces) => longOnes(traces).reduce((sum, { x }) => sum + x.length, 0) > POINTS_IN_PLOT;

/** The traces, with the long ones thinned within a range of x. A short trace keeps every point. */
export function thinned(traces, [low, high] = [-Infinity, Infinity]) {
  if (!needsThinning(traces)) return traces;
  const limit = Math.max(POINTS_IN_PLOT / longOnes(traces).length, MIN_POINTS_IN_TRACE);
  return traces.map((trace) => {
    const { x, y, customdata } = trace;
    if (x.length <= limit) return trace;
    const known = [...x.keys()].filter((at) => x[at] !== null && y[at] !== null).sort((a, b) => x[a] - x[b]);
    const inView = known.filter((at) => x[at] >= low && x[at] <= high);
    // The ends stay, so that a reset of the zoom finds the whole range again.
    const ends = known.length ? [known[0], known.at(-1)] : [];
    const chosen = inView.length <= limit ? inView : stretches(inView, x, limit).flatMap((stretch) => standIns(stretch, y));
    const kept = [...new Set([...ends, ...chosen])].sort((a, b) => x[a] - x[b]);
    const pick = (column) => kept.map((at) => column[at]);
    return { ...trace, x: pick(x), y: pick(y), ...(customdata && { customdata: pick(customdata) }) };
  });
}

/** Runs of neighbours, each short both in points and along x, so that no part of a curve looks bare. */
function stretches(points, x, limit) {
  const count = limit / KEPT_IN_STRETCH / 2; // either bound can end this many
  const [longest, widest] = [points.length / count, (x[points.at(-1)] - x[points[0]]) / count];
  const found = [];
  for (const at of points) {
    const last = found.at(-1);
    if (last && last.length < longest && x[at] - x[last[0]] <= widest) last.push(at);
    else found.push([at]);
  }
  return found;
}

/** The lowest and the highest point keep a spike, and the middle one shows the usual scatter. */
const standIns = (stretch, y) => [
  stretch.reduce((a, b) => (y[b] < y[a] ? b : a)),
  stretch.reduce((a, b) => (y[b] > y[a] ? b : a)),
  stretch[stretch.length >> 1],
];
