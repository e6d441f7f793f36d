// The cards that tell of the clock in words and numbers. Most appear only for a laboratory's clock.

import {STATISTICS, figureOf} from "./clock_figures.js";
import {byId, setFacts, setTable, setText} from "./dom.js";

const LONGEST_NUMBER = 16;
const STATES = {atomic: "as steady as an atomic clock", free: "running free", distrusted: "distrusted after a fault"};

export function showClock({clock, timing}) {
  for (const card of document.querySelectorAll(".laboratory")) card.hidden = !timing.is_laboratory;
  byId("plots").classList.toggle("of-laboratory", timing.is_laboratory);
  byId("timing").hidden = !Object.keys(timing.facts).length;
  setFacts("timing-facts", Object.entries(timing.facts));
  for (const fact of byId("timing-facts").children) fact.classList.toggle("long", fact.lastChild.textContent.length > LONGEST_NUMBER);
  setText("clock-scale", `from ${timing.scale}`);
  setText("clock-state", STATES[clock.state] ?? "");
  setText("allan-title", timing.is_laboratory ? "Frequency stability" : "Allan deviation");
  setText("limits", timing.limits);
  if (!timing.is_laboratory) return;
  const figures = Object.entries(STATISTICS).map(([name, statistic]) =>
    [statistic.unit ? `${name} (s)` : name, row => figureText(...figureOf(row, statistic))]);
  setTable("stability", clock.stability, {
    key: row => row.tau_s,
    columns: {"τ (s)": row => row.tau_s, "Limited by": row => row.limited_by, ...Object.fromEntries(figures), Noise: row => row.noise ?? "–"},
  });
}

function figureText(value, low, high) {
  if (value === null) return "–";
  const percent = end => Math.round(100 * Math.abs(end / value - 1));
  if (!low) return value.toExponential(2);
  return `${value.toExponential(2)} ${percent(low) === percent(high) ? "±" : `−${percent(low)}/+`}${percent(high)}%`;
}
