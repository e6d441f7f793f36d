// Statistics for the plots. A missing value is null.

const MILLISECOND_NS = 1e6;

const ordered = values => Float64Array.from(values.filter(Number.isFinite)).sort();
const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];

export const median = values => quantile(ordered(values), 0.5) ?? null;

// The values that a scale should hold. A filter's first ones are wild, and would flatten the rest.
// The latest is always among them, since it may be the start of a real change.
export function usual(values, least) {
  const sorted = ordered(values), low = quantile(sorted, 0.1), high = quantile(sorted, 0.9);
  const slack = Math.max(2 * (high - low), least);
  return [...sorted.filter(value => value >= low - slack && value <= high + slack), values.findLast(Number.isFinite)];
}

// From the lowest to the highest with some room, and at least `least` wide.
export function rangeOf(values, least) {
  const sorted = ordered(values), [low, high] = [sorted[0] ?? 0, sorted.at(-1) ?? 0];
  const margin = Math.max(0.06 * (high - low), (least - high + low) / 2);
  return [low - margin, high + margin];
}

// The longest step between samples that is no outage.
export const longestStep = times => 3.5 * (median(times.slice(1).map((time, at) => time - times[at])) ?? 10);

export function nearest(times, time) {
  let best = 0;
  times.forEach((each, at) => {
    if (Math.abs(each - time) <= Math.abs(times[best] - time)) best = at;
  });
  return best;
}

// Many receivers step their clock by whole milliseconds, to keep it near GPS time.
function withoutJumps(rows) {
  let previous, jumps_ns = 0;
  return rows.map(row => {
    if (row.offset_ns === null) return null;
    if (previous) {
      const drift_ns = (previous.frequency_ps_s ?? 0) * (row.time_s - previous.time_s) / 1000;
      jumps_ns += MILLISECOND_NS * Math.round((row.offset_ns - previous.offset_ns - drift_ns) / MILLISECOND_NS);
    }
    previous = row;
    return row.offset_ns - jumps_ns;
  });
}

// The clock's offset less a line. Medians fit the line, so that outliers do not tilt it.
export function detrended(rows) {
  const offsets_ns = withoutJumps(rows);
  const points = rows.map((row, at) => [row.time_s, offsets_ns[at]]).filter(([, offset]) => offset !== null);
  const half = Math.ceil(points.length / 2);
  const slope = median(points.slice(half).map(([time, offset], at) => (offset - points[at][1]) / (time - points[at][0]))) ?? 0;
  const rests = offsets_ns.map((offset, at) => offset === null ? null : offset - slope * (rows[at].time_s - rows[0].time_s));
  return lessMedian(rests);
}

function lessMedian(values) {
  const middle = median(values);
  return values.map(value => value === null ? null : value - middle);
}

// One slope is fitted to all arcs. Each has its own level, since the phase starts anew after a break.
// An arc's first value is left out, so that no line is drawn across the break.
export function phaseLessLine(rows) {
  const arcs = new Map(), points = [];
  rows.forEach((row, at) => {
    if (row.phase_ns === null || (at && rows[at - 1].phase_breaks !== row.phase_breaks)) return;
    if (!arcs.has(row.phase_breaks)) arcs.set(row.phase_breaks, []);
    arcs.get(row.phase_breaks).push({at, time_s: row.time_s, phase_ns: row.phase_ns});
  });
  const sum = (items, value) => items.reduce((total, each) => total + value(each), 0);
  for (const arc of arcs.values()) {
    const [mean_s, mean_ns] = ["time_s", "phase_ns"].map(name => sum(arc, row => row[name]) / arc.length);
    points.push(...arc.map(row => ({at: row.at, time_s: row.time_s - mean_s, phase_ns: row.phase_ns - mean_ns})));
  }
  const slope = sum(points, each => each.time_s * each.phase_ns) / sum(points, each => each.time_s ** 2);
  const rests_ns = rows.map(() => null);
  if (Number.isFinite(slope)) for (const each of points) rests_ns[each.at] = each.phase_ns - slope * each.time_s;
  return {rests_ns, frequency: slope * 1e-9};
}
