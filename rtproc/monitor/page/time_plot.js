// A plot over time. All have the same span and cursor, and give their values below.

import {element, keepChildren, setText} from "./dom.js";
import {fixed, isoTime, secondsOf, timeOfDay} from "./format.js";
import {MARGIN, Plot, colour} from "./plot.js";
import {longestStep, nearest, rangeOf, usual} from "./series.js";
import {view} from "./view.js";

const FEW_SAMPLES = 40, LEAST_DECADES = 1;
const TIME_FORMATS = [{dtickrange: [null, 59999], value: "%H:%M:%S"}, {dtickrange: [60000, null], value: "%H:%M"}];

export class TimePlot extends Plot {
  // `describe` gives a figure without its time axis, and with `read`, which says what is at a time.
  constructor(id, describe) {
    super(id, describe);
    this.cursor = this.box.appendChild(element("div", {className: "cursor", hidden: true}));
    Object.assign(this.cursor.style, {top: `${MARGIN.t}px`, bottom: `${MARGIN.b}px`});
    this.box.after(this.values = element("p", {id: `${id}-values`, className: "values"}));
    for (const kind of ["pointermove", "pointerdown"]) this.box.addEventListener(kind, event => this.#point(event));
    this.box.addEventListener("pointerleave", event => event.pointerType === "touch" || view.pointAt(null));
    view.addEventListener("cursor", () => this.#showValues());
  }

  update(data) {
    super.update(data);
    this.range_s = typeof this.figure === "string" ? null : data.range_s;
    if (this.range_s) {
      const nticks = Math.floor(this.#width / 60);
      this.figure.x = {title: "GPS time", type: "date", range: this.range_s.map(isoTime), nticks, tickangle: 0, tickformatstops: TIME_FORMATS};
      this.figure.y.fixedrange = true;
      this.figure.layout = {hovermode: false};
    }
    this.#showValues();
  }

  zoomTo(xRange) {
    const zoom_s = xRange.map(secondsOf);
    view.change(zoom_s[1] - zoom_s[0] >= 1 ? {zoom_s} : {});
  }

  get #width() {
    return this.box.clientWidth - MARGIN.l - MARGIN.r;
  }

  #point(event) {
    const share = (event.clientX - this.box.getBoundingClientRect().left - MARGIN.l) / this.#width;
    const [first_s, last_s] = this.range_s ?? [];
    view.pointAt(this.range_s && share >= 0 && share <= 1 ? first_s + share * (last_s - first_s) : null);
  }

  #showValues() {
    const [first_s, last_s] = this.range_s ?? [], share = (view.cursor_s - first_s) / (last_s - first_s);
    this.cursor.hidden = view.cursor_s === null || !(share >= 0 && share <= 1);
    if (!this.cursor.hidden) this.cursor.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
    keepChildren(this.values, this.range_s ? this.figure.read(this.cursor.hidden ? null : view.cursor_s) : [], {
      key: (_, at) => at,
      make: () => element("span"),
      update(node, {text, tint = ""}) {
        setText(node, text);
        node.style.color = tint;
      },
    });
  }
}

export const column = (rows, name) => rows.map(row => row[name]);
export const clockAt = time_s => ({text: timeOfDay(isoTime(time_s))});

// A figure of lines, each {name, values, tint, dash}, with a value for each of the rows.
// The scale is at least `least` wide and holds `floor`. `keepsPeaks` is for peaks that matter.
export function lineFigure(rows, lines, {title, unit, digits, least, floor, keepsPeaks, isLog, absent}) {
  lines = lines.filter(line => line.values.some(Number.isFinite));
  if (!lines.length) return view.zoom_s ? "Nothing in this span" : absent;
  const times = rows.map(row => row.time_s), step_s = longestStep(times);
  const held = lines.flatMap(({values}) => keepsPeaks || view.showsOutliers ? values : usual(values, least));
  const scaled = isLog ? Math.log10 : value => value;
  const range = rangeOf([...held, floor].filter(Number.isFinite).map(scaled), isLog ? LEAST_DECADES : least);
  const isBeyond = value => value !== null && (scaled(value) < range[0] || scaled(value) > range[1]);
  const beyond = times.filter((_, at) => lines.some(line => isBeyond(line.values[at]))).length;

  // A null breaks the line at each outage.
  const order = times.flatMap((time, at) => time - times[at - 1] > step_s ? [null, at] : [at]);
  const x = order.map(at => at === null ? null : rows[at].iso ??= isoTime(times[at]));
  const traces = lines.map(({values, tint = colour("first"), dash}) => ({
    x,
    y: order.map(at => at === null ? null : values[at]),
    mode: rows.length < FEW_SAMPLES && !dash ? "lines+markers" : "lines",
    line: {color: tint, width: dash ? 1 : 1.4, dash},
    marker: {size: 3},
  }));

  function read(time_s) {
    const at = time_s === null ? times.length - 1 : nearest(times, time_s);
    if (time_s !== null && Math.abs(times[at] - time_s) > step_s) return [clockAt(time_s), {text: "no data"}];
    const values = lines.filter(line => line.values[at] !== null).map(({name = "", values, tint}) =>
      ({text: `${name} ${fixed(values[at], digits, ` ${unit}`)}`.trim(), tint}));
    if (!values.length) values.push({text: "no value"});
    return [clockAt(times[at]), ...values, ...beyond ? [{text: `(${beyond} off the scale)`, tint: "var(--soft)"}] : []];
  }

  const logarithmic = isLog && {type: "log", dtick: range[1] - range[0] > 2.5 ? 1 : "D2", tickformat: "~g"};
  return {traces, y: {title: `${title} (${unit})`, range, ...logarithmic}, read};
}
