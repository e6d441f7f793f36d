// The figures over time. Each takes {now, past, rows, range_s}, where the rows are those in the span.

import {byId} from "./dom.js";
import {isoTime} from "./format.js";
import {colour} from "./plot.js";
import {median, nearest} from "./series.js";
import {clockAt, column, lineFigure} from "./time_plot.js";
import {within} from "./view.js";

const DISTURBED_ROTI = 0.5;
const NO_ARC = "No arc on two frequencies is long enough yet";
const GOLDEN_ANGLE_DEG = 137.5;
const SOLUTIONS = ["code", "float", "fixed"];
const LANES = [
  {name: "other", tint: "third", symbol: "circle"},
  {name: "slips", tint: "first", symbol: "circle", kinds: ["slip", "bridged", "outlier"]},
  {name: "recovery", tint: "first", symbol: "triangle-down", kinds: ["recovery", "connected"]},
  {name: "trouble", tint: "second", symbol: "triangle-up", kinds: ["alarm", "warning", "disconnected"]},
];

// From the known position, or else from the median of those shown, or of the fixed ones among them.
export function offsets({rows, past}, name) {
  const fixedRows = rows.filter(row => row.is_fixed);
  const origin = past.isKnown ? 0 : median(column(fixedRows.length ? fixedRows : rows, name));
  return rows.map(row => row[name] === null ? null : row[name] - origin);
}

export const noTec = ({rows}) =>
  rows.some(row => row.roti_tecu_min !== null) ? "The code biases are not known yet" : NO_ARC;

export function errors(data) {
  const lines = Object.entries({east: "first", north: "second", up: "third"}).map(([name, tint]) =>
    ({name, tint: colour(tint), values: offsets(data, `${name}_m`)}));
  return lineFigure(data.rows, lines, {title: "Offset", unit: "m", digits: 3, least: 0.02, floor: 0, absent: "No position yet"});
}

export function accuracy({rows}) {
  const lines = [
    {name: "horizontal", tint: colour("first"), values: column(rows, "horizontal_m")},
    {name: "height", tint: colour("third"), values: column(rows, "vertical_m")},
    {name: "HPL", tint: colour("first"), values: column(rows, "hpl_m"), dash: "dot"},
    {name: "VPL", tint: colour("third"), values: column(rows, "vpl_m"), dash: "dot"},
  ];
  return lineFigure(rows, lines, {title: "Accuracy", unit: "m", digits: rows.at(-1)?.is_fixed == null ? 2 : 3, least: 0.05, isLog: true, absent: "No position yet"});
}

export function ambiguities({rows}) {
  const values = rows.map(row => row.east_m === null ? null : (row.is_fixed ?? -1) + 1);
  if (!values.some(Boolean)) return "No position from carrier phase";
  const figure = lineFigure(rows, [{values}], {least: 2}), times = column(rows, "time_s");
  return {
    traces: figure.traces.map(trace => ({...trace, line: {...trace.line, shape: "hv"}})),
    y: {range: [-0.3, 2.3], tickvals: [...SOLUTIONS.keys()], ticktext: SOLUTIONS, ticklabelstandoff: 6},
    read(time_s) {
      const at = time_s === null ? rows.length - 1 : nearest(times, time_s);
      return [clockAt(times[at]), {text: SOLUTIONS[values[at]] ?? "no position"}];
    },
  };
}

export const baseAge = ({rows}) =>
  lineFigure(rows, [{values: column(rows, "base_age_s")}], {title: "Age", unit: "s", digits: 1, least: 2, floor: 0, keepsPeaks: true, absent: "No base in use"});

export const zenithDelay = ({rows}) =>
  lineFigure(rows, [{values: column(rows, "zenith_delay_m")}], {title: "Delay", unit: "m", digits: 3, least: 0.02, absent: "No estimate"});

export const tec = data =>
  lineFigure(data.rows, [{values: column(data.rows, "vertical_tec_tecu")}], {title: "TEC", unit: "TECU", digits: 1, least: 5, absent: noTec(data)});

export function roti({rows}) {
  const values = column(rows, "roti_tecu_min");
  const limit = {name: "disturbed above", values: values.map(() => DISTURBED_ROTI), tint: colour("second"), dash: "dot"};
  return lineFigure(rows, values.some(Number.isFinite) ? [{values}, limit] : [],
    {title: "ROTI", unit: "TECU/min", digits: 2, least: 0.1, floor: 0, keepsPeaks: true, absent: NO_ARC});
}

// A row of the biases has a value and then a sigma for each name that was known by its time.
const biasRows = ({past, range_s}) => range_s ? within(past.biases, range_s) : [];
const biasColumn = (rows, at) => rows.map(row => row.values[at] ?? null);

export function biasHistory(data) {
  const rows = biasRows(data), choice = byId("bias-choice").value, names = data.past.biasNames;
  const hasOneSignal = new Set(names.map(name => name.slice(3))).size === 1;
  let lines = names.map((name, at) => ({
    name: hasOneSignal ? name.slice(0, 3) : name,
    values: biasColumn(rows, 2 * at),
    tint: `hsl(${Math.round(GOLDEN_ANGLE_DEG * name.slice(1, 3)) % 360}, 65%, 44%)`,
  })).sort((a, b) => a.name.localeCompare(b.name));
  if (names.includes(choice)) {
    const at = 2 * names.indexOf(choice), values = biasColumn(rows, at), sigmas = biasColumn(rows, at + 1);
    const bound = (name, sign) => ({name, dash: "dot", values: values.map((value, row) => value === null ? null : value + sign * sigmas[row])});
    lines = [{name: choice, values}, bound("less sigma", -1), bound("plus sigma", 1)];
  }
  return lineFigure(rows, lines, {title: "Bias", unit: "m", digits: 2, least: 0.5, absent: "No estimate yet"});
}

export function convergence(data) {
  const rows = biasRows(data), values = rows.map(row => median(row.values.filter((_, at) => at % 2)));
  return lineFigure(rows, [{values}], {title: "Median sigma", unit: "m", digits: 2, least: 0.1, floor: 0, absent: "No estimate yet"});
}

export function timeline({past, range_s}) {
  if (!range_s) return "No epoch yet";
  const events = within(past.events, range_s), times = events.map(each => each.time_s);
  const lanes = events.map(each => Math.max(LANES.findIndex(lane => lane.kinds?.includes(each.kind)), 0));
  const marker = {size: 8, color: lanes.map(at => colour(LANES[at].tint)), symbol: lanes.map(at => LANES[at].symbol)};
  return {
    traces: [{x: times.map(isoTime), y: lanes, mode: "markers", marker, cliponaxis: false}],
    y: {range: [-0.5, LANES.length - 0.5], tickvals: [...LANES.keys()], ticktext: LANES.map(lane => lane.name), ticklabelstandoff: 6},
    read(time_s) {
      const event = time_s === null ? events.at(-1) : events[nearest(times, time_s)];
      return event ? [clockAt(event.time_s), {text: event.message}] : [];
    },
  };
}
