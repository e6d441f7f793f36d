// One plot, drawn by plotly.js. That reads text as markup, so it gets none that comes from outside.

import {byId, element, setText} from "./dom.js";
import {view} from "./view.js";

export const MARGIN = {l: 64, r: 14, t: 6, b: 36};
export const WITH_LEGEND = {showlegend: true, legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", itemdoubleclick: false}, margin: {...MARGIN, t: 26}};
const CONFIG = {displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false};

export const hover = template => ({hovertemplate: `${template}<extra></extra>`});
export const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const loadPlotly = () => new Promise((onload, onerror) =>
  document.head.append(element("script", {src: "plotly.js", onload, onerror})));

function axis({title, ...more}) {
  const rule = colour("rule");
  return {title: {text: title, font: {size: 11}}, gridcolor: rule, zerolinecolor: rule, exponentformat: "none", ...more};
}

export class Plot {
  // `describe` takes the page's data. It gives {traces, x, y, layout}, or words for an empty plot.
  constructor(id, describe) {
    this.box = byId(id);
    this.canvas = this.box.appendChild(element("div", {className: "canvas"}));
    this.absent = this.box.appendChild(element("p", {className: "absent"}));
    this.describe = describe;
  }

  get isOnScreen() {
    const {top, bottom} = this.box.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }

  update(data) {
    this.figure = this.describe(data);
  }

  showAbsence(words) {
    this.box.classList.toggle("empty", Boolean(words));
    setText(this.absent, words);
  }

  async draw() {
    if (typeof this.figure === "string") return this.showAbsence(this.figure);
    const {traces, x, y, layout} = this.figure, zoom = view.zooms.get(this) ?? {}, isNew = !this.canvas.data;
    this.showAbsence("");
    await Plotly.react(this.canvas, traces, {
      width: this.box.clientWidth,
      height: this.box.clientHeight,
      margin: {...MARGIN, autoexpand: false},
      font: {family: "system-ui, sans-serif", size: 11, color: colour("soft")},
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      showlegend: false,
      dragmode: view.mayDrag && "zoom",
      xaxis: axis({...x, ...zoom.x}),
      yaxis: axis({...y, ...zoom.y}),
      ...layout,
    }, CONFIG);
    if (!isNew) return;
    this.canvas.on("plotly_doubleclick", () => view.unzoom());
    this.canvas.on("plotly_relayout", changes => {
      const range = name => `${name}.range[0]` in changes && [0, 1].map(end => changes[`${name}.range[${end}]`]);
      if (range("xaxis") || range("yaxis")) this.zoomTo(range("xaxis"), range("yaxis"));
    });
  }

  zoomTo(xRange, yRange) {
    view.zooms.set(this, {...view.zooms.get(this), ...xRange && {x: {range: xRange}}, ...yRange && {y: {range: yRange}}});
    view.change();
  }
}
