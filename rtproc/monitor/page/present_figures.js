// The figures that have no time axis. Each gives its values where it is pointed at.

import {noTec, offsets} from "./history_figures.js";
import {MARGIN, WITH_LEGEND, colour, hover} from "./plot.js";
import {rangeOf, usual} from "./series.js";
import {view} from "./view.js";

const TINTS = ["first", "second", "third"];
const MOST_DOTS = 700, LEAST_SCATTER_M = 0.02, GRID_STEP_DEG = 5;

const errorBars = (array, tint) => ({array, color: colour(tint), thickness: 1, width: 0});

export function strengths({now: {sky}}) {
  if (!sky.some(each => Object.values(each.cn0_dbhz).some(Number.isFinite))) return "No signal strength is reported";
  const traces = [0, 1].map(band => {
    const signals = sky.map(each => Object.entries(each.cn0_dbhz)[band] ?? ["", null]);
    return {
      type: "bar",
      x: sky.map(each => each.satellite),
      y: signals.map(([, value]) => value),
      customdata: signals.map(([name]) => name),
      marker: {color: colour(TINTS[band]), opacity: sky.map(each => each.status === "used" ? 1 : 0.35)},
      ...hover("%{x} %{customdata}: %{y} dB-Hz"),
    };
  }).filter(trace => trace.y.some(Number.isFinite));
  return {traces, x: {type: "category"}, y: {title: "C/N0 (dB-Hz)", range: [0, 60], fixedrange: true}};
}

export function scatter(data) {
  const [east, north] = ["east_m", "north_m"].map(name => offsets(data, name));
  const latest = east.findLastIndex(Number.isFinite), every = Math.ceil(east.length / MOST_DOTS);
  if (latest < 0) return view.zoom_s ? "Nothing in this span" : "No position yet";
  const dots = (isShown, marker) => ({
    x: east.filter(isShown), y: north.filter(isShown), mode: "markers", marker, ...hover("east %{x:.3f} m, north %{y:.3f} m"),
  });
  // While the position is fixed, the scale is that of the fixed ones, however many float ones came before.
  const isFixed = at => Boolean(data.rows[at].is_fixed), hasFixed = data.rows.some(row => row.is_fixed);
  const held = values => usual(values.filter((_, at) => isFixed(at) || !isFixed(latest)), LEAST_SCATTER_M);
  const range = values => rangeOf([0, ...view.showsOutliers ? values : held(values)], LEAST_SCATTER_M);
  const isDrawn = at => view.showsOutliers || at % every === 0;
  return {
    traces: [
      dots((_, at) => isDrawn(at) && isFixed(at) === hasFixed, {size: 4, color: colour("first"), opacity: 0.4}),
      dots((_, at) => at === latest, {size: 9, color: colour("second")}),
      ...hasFixed ? [dots((_, at) => isDrawn(at) && !isFixed(at), {size: 4, color: colour("soft"), opacity: 0.3})] : [],
    ],
    x: {title: "East (m)", range: range(east), zerolinecolor: colour("soft")},
    y: {title: "North (m)", range: range(north), zerolinecolor: colour("soft"), scaleanchor: "x"},
  };
}

export function biases({now}) {
  if (!now.biases.length) return "No estimate yet";
  const signals = [...new Set(now.biases.map(each => each.signal))].sort();
  const traces = signals.map((signal, at) => {
    const own = now.biases.filter(each => each.signal === signal), tint = TINTS[at % TINTS.length];
    return {
      name: signal,
      x: own.map(each => each.channel + 0.25 * at),
      y: own.map(each => each.bias_m),
      customdata: own.map(each => [each.satellite, each.sigma_m]),
      mode: "markers",
      marker: {size: 7, color: colour(tint), symbol: own.map(each => each.applied ? "circle" : "circle-open")},
      error_y: errorBars(own.map(each => each.sigma_m), tint),
      ...hover("%{customdata[0]}: %{y:.2f} ± %{customdata[1]:.2f} m"),
    };
  });
  return {traces, x: {title: "Frequency channel", range: [-8, 7], dtick: 2}, y: {title: "Bias ± sigma (m)"}, layout: WITH_LEGEND};
}

export function slants(data) {
  const known = data.now.sky.filter(each => each.tec_calibration);
  if (!known.length) return noTec(data);
  const trace = (name, tint) => ({
    name,
    x: known.map(each => each.elevation_deg),
    y: known.map(each => each[`${name}_tec_tecu`]),
    customdata: known.map(each => each.satellite),
    mode: "markers",
    marker: {size: 7, color: colour(tint)},
    ...hover(`%{customdata}: ${name} %{y:.1f} TECU`),
  });
  const slant = {...trace("slant", "second"), error_y: errorBars(known.map(each => each.tec_sigma_tecu), "second")};
  return {
    traces: [slant, trace("vertical", "first")],
    x: {title: "Elevation (°)", range: [0, 90]},
    y: {title: "TEC (TECU)", rangemode: "tozero"},
    layout: WITH_LEGEND,
  };
}

export function grid({now: {fix}, past}) {
  if (!past.grid.length) return "No grid is being received";
  const here_deg = fix?.longitude_deg ?? past.grid[0][1];
  const points = past.grid.map(([north, east, delay_m]) => ({north, east: east - 360 * Math.round((east - here_deg) / 360), delay_m}));
  const steps = name => {
    const values = points.map(point => point[name]), low = Math.min(...values);
    return Array.from({length: (Math.max(...values) - low) / GRID_STEP_DEG + 1}, (_, at) => low + GRID_STEP_DEG * at);
  };
  const x = steps("east"), y = steps("north"), z = y.map(() => x.map(() => null));
  for (const {north, east, delay_m} of points) z[y.indexOf(north)][x.indexOf(east)] = delay_m;
  const map = {
    type: "heatmap", x, y, z, xgap: 1, ygap: 1, hoverongaps: false,
    colorscale: [[0, colour("rule")], [1, colour("first")]],
    colorbar: {thickness: 8, outlinewidth: 0, xpad: 4},
    ...hover("%{y}°, %{x}°: %{z} m"),
  };
  const station = fix && {x: [here_deg], y: [fix.latitude_deg], mode: "markers", marker: {size: 8, color: colour("second")}, ...hover("The station")};
  return {
    traces: [map, station].filter(Boolean),
    x: {title: "Longitude (°)", showgrid: false, zeroline: false},
    y: {title: "Latitude (°)", showgrid: false, zeroline: false},
    layout: {margin: {...MARGIN, r: 44}},
  };
}
