// What all plots share: the span, the zoom and the cursor, and the controls for them.

import {byId, element} from "./dom.js";

const SPANS_S = {"10 min": 600, "1 h": 3600, "6 h": 21600, All: Infinity};
const LEAST_SPAN_S = 30;
const isTouch = matchMedia("(pointer: coarse)");

class View extends EventTarget {
  span_s = Infinity;
  // The times to which all plots over time are zoomed, and the ranges of each other plot.
  zoom_s = null;
  zooms = new Map();
  cursor_s = null;

  get showsOutliers() {
    return byId("outliers").checked;
  }

  // A finger has to scroll the page, unless it is asked to zoom.
  get mayDrag() {
    return !isTouch.matches || byId("dragging").checked;
  }

  // The first and last time to show, and the finest rows that cover them.
  window({day, recent}) {
    const latest = recent.at(-1);
    if (!latest) return {range_s: null, rows: []};
    const first_s = Math.max(day[0].time_s, latest.time_s - this.span_s);
    const range_s = this.zoom_s ?? [first_s, Math.max(latest.time_s, first_s + LEAST_SPAN_S)];
    const rows = recent[0].time_s <= range_s[0] ? recent : [...day.filter(row => row.time_s < latest.time_s), latest];
    return {range_s, rows: within(rows, range_s)};
  }

  change(changes = {}) {
    Object.assign(this, changes);
    byId("unzoom").disabled = !this.zoom_s && !this.zooms.size;
    for (const button of byId("spans").children) {
      button.setAttribute("aria-pressed", !this.zoom_s && SPANS_S[button.textContent] === this.span_s);
    }
    this.dispatchEvent(new Event("change"));
  }

  unzoom(changes = {}) {
    this.change({zoom_s: null, zooms: new Map(), ...changes});
  }

  pointAt(time_s) {
    this.cursor_s = time_s;
    this.dispatchEvent(new Event("cursor"));
  }
}

export const within = (rows, [first_s, last_s]) => rows.filter(row => row.time_s >= first_s && row.time_s <= last_s);
export const view = new View();

byId("spans").append(...Object.entries(SPANS_S).map(([label, span_s]) =>
  element("button", {onclick: () => view.unzoom({span_s})}, label)));
byId("unzoom").addEventListener("click", () => view.unzoom());
for (const id of ["outliers", "dragging", "bias-choice"]) byId(id).addEventListener("change", () => view.change());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => view.change());
addEventListener("resize", () => view.change());
view.change();
