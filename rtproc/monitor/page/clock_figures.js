// The figures of the clock: its offset, phase and frequency over time, and its stability.

import {WITH_LEGEND, colour, hover} from "./plot.js";
import {detrended, median, phaseLessLine, rangeOf} from "./series.js";
import {column, lineFigure} from "./time_plot.js";

const NO_OFFSET = "No offset yet; it needs GPS satellites in use";
const MOST_NANOSECONDS = 1e4, LEAST_DECADES = 2.1;

const thousandths = (rows, name) => rows.map(row => row[name] === null ? null : row[name] / 1000);

export function offset({rows}) {
  const isNear = Math.abs(median(column(rows, "offset_ns"))) < MOST_NANOSECONDS;
  const [values, scale] = isNear
    ? [column(rows, "offset_ns"), {unit: "ns", digits: 1, least: 2}]
    : [thousandths(rows, "offset_ns"), {unit: "µs", digits: 4, least: 0.002}];
  return lineFigure(rows, [{values}], {title: "Offset", absent: NO_OFFSET, ...scale});
}

export const detrendedOffset = ({rows}) =>
  lineFigure(rows, [{values: detrended(rows)}], {title: "Residual", unit: "ns", digits: 2, least: 0.5, absent: NO_OFFSET});

export function phase({rows}) {
  const {rests_ns, frequency} = phaseLessLine(rows);
  const figure = lineFigure(rows, [{values: rests_ns}], {title: "Residual", unit: "ns", digits: 3, least: 0.05, keepsPeaks: true, absent: "No phase yet"});
  if (typeof figure === "string") return figure;
  const line = {text: `the line is a frequency offset of ${frequency.toExponential(3)}`, tint: "var(--soft)"};
  return {...figure, read: time_s => [...figure.read(time_s), line]};
}

export function frequency({rows}) {
  const isQuartz = Math.abs(median(column(rows, "frequency_ps_s"))) > 1000;
  const [unit, values] = isQuartz ? ["ns/s", thousandths(rows, "frequency_ps_s")] : ["ps/s", column(rows, "frequency_ps_s")];
  return lineFigure(rows, [{values}], {title: "Offset", unit, digits: 3 - isQuartz, least: 0.1, absent: "No frequency yet"});
}

// Each has its key in a row of the stability; the ends of its interval go before the unit.
export const STATISTICS = {
  ADEV: {key: "allan_deviation", unit: "", tint: "first"},
  MDEV: {key: "modified_allan_deviation", unit: "", tint: "second"},
  HDEV: {key: "hadamard_deviation", unit: "", tint: "fourth"},
  TDEV: {key: "time_deviation", unit: "_s", tint: "first"},
  MTIE: {key: "mtie", unit: "_s", tint: "second"},
};

// The figure, and the low and high ends of its interval.
export const figureOf = (row, {key, unit}) => ["", "_low", "_high"].map(end => row[key + end + unit] ?? null);

function curve(rows, name) {
  const statistic = STATISTICS[name], color = colour(statistic.tint);
  const known = rows.filter(row => figureOf(row, statistic)[0] > 0), figures = known.map(row => figureOf(row, statistic));
  const reach = end => figures.map(each => Math.abs((each[end] ?? each[0]) - each[0]));
  return {
    name,
    x: known.map(row => row.tau_s),
    y: figures.map(([value]) => value),
    customdata: known.map(row => row.limited_by),
    mode: "lines+markers",
    line: {color, width: 1.4},
    marker: {color, symbol: known.map(row => row.limited_by === "clock" ? "circle" : "circle-open")},
    error_y: {arrayminus: reach(1), array: reach(2), symmetric: false, color, thickness: 1, width: 0},
    ...hover(`${name} %{y:.2e} at %{x:.7~g} s<br>limited by the %{customdata}`),
  };
}

function stabilityFigure(traces, title) {
  const [first] = traces;
  if (!first.x.length) return "Not enough data yet";
  const decades = values => ({type: "log", dtick: 1, range: rangeOf(values.map(Math.log10), LEAST_DECADES)});
  const y = decades(traces.flatMap(trace => trace.y));
  return {
    traces,
    x: {title: "Averaging time (s)", ...decades(traces.flatMap(trace => trace.x))},
    y: {title, ...y, exponentformat: "power"},
    layout: traces.length > 1 ? WITH_LEGEND : {},
  };
}

export function allan({now: {clock: {stability}, timing}}) {
  const title = "Deviation (s/s)";
  if (!timing.is_laboratory) return stabilityFigure([curve(stability, "ADEV")], title);
  const floor = {
    name: "floor", x: column(stability, "tau_s"), y: column(stability, "floor"), mode: "lines",
    line: {color: colour("soft"), width: 1, dash: "dot"},
    ...hover("the measurement's own ADEV: %{y:.1e}"),
  };
  return stabilityFigure([...["ADEV", "MDEV", "HDEV"].map(name => curve(stability, name)), floor], title);
}

export const timeError = ({now: {clock: {stability}}}) =>
  stabilityFigure(["TDEV", "MTIE"].map(name => curve(stability, name)), "Time (s)");
