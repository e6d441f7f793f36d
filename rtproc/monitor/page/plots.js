// Keeps all the plots up to date, without making the page slow to answer.

import * as clock from "./clock_figures.js";
import {byId, element, keepChildren, setText} from "./dom.js";
import * as history from "./history_figures.js";
import {Plot, loadPlotly} from "./plot.js";
import * as present from "./present_figures.js";
import {TimePlot} from "./time_plot.js";
import {view} from "./view.js";

const OFF_SCREEN_INTERVAL_MS = 10000, DOUBLE_CLICK_MS = 400;
const CALIBRATIONS = {self: "self-calibrated", map: "fitted to a map", file: "biases from a file"};

// The plots that only RTK or PPP has, each with its column.
const OPTIONAL = {ambiguities: "is_fixed", "base-age": "base_age_s", "zenith-delay": "zenith_delay_m"};

const plots = [
  new Plot("strengths", present.strengths),
  new Plot("scatter", present.scatter),
  new TimePlot("errors", history.errors),
  new TimePlot("accuracy", history.accuracy),
  new TimePlot("ambiguities", history.ambiguities),
  new TimePlot("base-age", history.baseAge),
  new TimePlot("zenith-delay", history.zenithDelay),
  new TimePlot("offset", clock.offset),
  new TimePlot("detrended", clock.detrendedOffset),
  new TimePlot("frequency", clock.frequency),
  new TimePlot("phase", clock.phase),
  new Plot("allan", clock.allan),
  new Plot("time-error", clock.timeError),
  new Plot("biases", present.biases),
  new TimePlot("bias-history", history.biasHistory),
  new TimePlot("convergence", history.convergence),
  new TimePlot("tec", history.tec),
  new Plot("slants", present.slants),
  new TimePlot("roti", history.roti),
  new Plot("grid", present.grid),
  new TimePlot("timeline", history.timeline),
];
// The plots that are not drawn as they should be, each with the time by which it must be.
const dueMs = new Map();
let latest, shownVersion, library, isDrawing = false, heldUntilMs = 0;

export function showPlots(now, past) {
  const version = JSON.stringify([now.epochs, past.mark, past.grid.length]);
  if (version !== shownVersion && !document.hidden) {
    update(now, past, latest ? OFF_SCREEN_INTERVAL_MS : 0);
    shownVersion = version;
  }
  drawDue();
}

function update(now, past, delayMs) {
  latest = {now, past};
  showHeadings(now, past);
  const data = {now, past, ...view.window(past)};
  for (const plot of plots) {
    const wasEmpty = typeof plot.figure === "string";
    plot.update(data);
    dueMs.set(plot, Math.min(dueMs.get(plot) ?? Infinity, Date.now() + (wasEmpty ? 0 : delayMs)));
  }
}

function showHeadings(now, past) {
  const rows = [...past.day, ...past.recent], isEverFixed = rows.some(row => row.is_fixed);
  for (const [id, name] of Object.entries(OPTIONAL)) byId(id).parentNode.hidden = rows.every(row => row[name] === null);
  const reference = past.isKnown ? "from the known position" : "from the median of those shown";
  setText("reference", reference + (isEverFixed ? "; grey: not fixed" : ""));
  const calibrations = new Set(now.sky.map(each => CALIBRATIONS[each.tec_calibration]).filter(Boolean));
  setText("tec-calibration", [...calibrations].sort().join(", "));
  keepChildren(byId("bias-choice"), ["All satellites", ...[...past.biasNames].sort()], {
    key: name => name, make: () => element("option"), update: setText,
  });
}

function nextDue() {
  if (document.hidden || Date.now() < heldUntilMs) return null;
  const due = plots.filter(plot => dueMs.has(plot) && !plot.box.parentNode.hidden);
  return due.find(plot => plot.isOnScreen) ?? due.find(plot => dueMs.get(plot) <= Date.now());
}

// One at a time, and those on the screen first.
async function drawDue() {
  if (isDrawing || !latest) return;
  isDrawing = true;
  try {
    if (!await hasLibrary()) return;
    for (let plot; (plot = nextDue());) {
      dueMs.delete(plot);
      await plot.draw();
      await new Promise(resolve => setTimeout(resolve));
    }
  } finally {
    isDrawing = false;
  }
}

function hasLibrary() {
  return library ??= loadPlotly().then(() => true, ({target: script}) => {
    script.remove();
    library = null;
    for (const plot of plots) plot.showAbsence("plotly.js could not be loaded; is plotly installed?");
    return false;
  });
}

view.addEventListener("change", () => {
  if (latest) update(latest.now, latest.past, 0);
  drawDue();
});
addEventListener("scroll", drawDue, {passive: true});

// Drawing would break off a drag or a double click.
for (const plot of plots) plot.box.addEventListener("pointerdown", () => heldUntilMs = Infinity);
for (const kind of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(kind, () => {
    if (heldUntilMs !== Infinity) return;
    heldUntilMs = Date.now() + DOUBLE_CLICK_MS;
    setTimeout(drawDue, DOUBLE_CLICK_MS + 1);
  });
}
