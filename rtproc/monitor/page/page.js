import {Plot, add, cleared, decadeTicks, gpsClock, nothing, span, timeTicks} from "./plots.js";

const [TIME, EAST, NORTH, UP, HPL, VPL, OFFSET, FREQUENCY, SIGMA, TEC, ROTI] = Array(11).keys();
const STATES = {good: "✔ All is well", waiting: "… Waiting", alarm: "▲ Alarm"};
const COLOURS = ["first", "second", "third"];
const LABEL_PLACES = [[18, 0], [-18, 0], [0, -11], [0, 11], [16, -9], [-16, -9], [16, 9], [-16, 9]];
const CALIBRATIONS = {self: "self-calibrated", map: "fitted to a map", file: "biases from a file"};
const DISTURBED_ROTI = 0.5;
const MOST_ROWS = 4000, MOST_EVENTS = 600, SILENCE_MS = 8000;
const station = new URLSearchParams(location.search).get("station") ?? "";
const query = `?station=${encodeURIComponent(station)}`;
let now = null, past = null, loading = false, gridMs = 0, stream, watchdog;

const byId = id => document.getElementById(id);
const fixed = (value, digits, unit = "") => value == null ? "–" : value.toFixed(digits) + unit;
const duration = s => s == null ? "–" : s < 100 ? fixed(s, 0, " s") : s < 6000 ? fixed(s / 60, 0, " min") : fixed(s / 3600, 1, " h");

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function table(id, headings, rows) {
  const line = (tag, cells) => element("tr", ...cells.map(cell => element(tag, cell)));
  byId(id).replaceChildren(line("th", headings), ...rows.map(row => line("td", row)));
}

function banner(state, title, reason) {
  byId("banner").className = state;
  byId("state").textContent = title;
  byId("reason").textContent = reason;
  document.title = `${title} · rtproc`;
}

function drawTop() {
  const others = now.stations.filter(each => each.state === "alarm" && each.name !== now.name).length;
  banner(others ? "alarm" : now.state, STATES[others ? "alarm" : now.state],
    others ? `${others} of the other stations: see below. Here: ${now.reason}` : now.reason);
  byId("name").textContent = [now.name, now.equipment.marker, now.equipment.receiver].filter(Boolean).join(" · ");
  byId("alarms").replaceChildren(...now.alarms.map(each =>
    element("li", `${each.alarm.replaceAll("_", " ")}${each.since_gps ? ` since ${each.since_gps.slice(11, 19)}` : ""}: ${each.message}`)));
  const facts = {
    "GPS time": now.time_gps?.slice(0, 19).replace("T", " ") ?? "–",
    Solution: now.fix ? `${now.mode}, ${now.fix.solution}` : "none",
    Satellites: `${now.satellites_used} of ${now.sky.length}`,
    "Age of data": duration(now.data_age_s),
    "Age of corrections": duration(now.corrections_age_s),
    Position: now.fix ? `${fixed(now.fix.latitude_deg, 7)}°, ${fixed(now.fix.longitude_deg, 7)}°, ${fixed(now.fix.height_m, 2)} m` : "–",
  };
  byId("facts").replaceChildren(...Object.entries(facts).map(([name, text]) => element("div", element("dt", name), element("dd", text))));
}

function drawTables() {
  byId("overview").hidden = now.stations.length < 2;
  const link = name => Object.assign(element("a", name), {href: `?station=${encodeURIComponent(name)}`});
  const worstFirst = [...now.stations].sort((a, b) => (a.state === "good") - (b.state === "good"));
  table("stations", ["Station", "State", "Solution", "Satellites", "Age of data", "Reason"], worstFirst.map(each =>
    [link(each.name), STATES[each.state], each.mode ?? "–", each.satellites_used, duration(each.data_age_s), each.reason]));
  table("satellites",
    ["Satellite", "Status", "Elevation (°)", "Residual (m)", "Correction (m)", "Grid ionosphere (m)", "Bias (m)",
      "Slant TEC (TECU)", "ROTI (TECU/min)", "Arc", "Strength (dB-Hz)"],
    now.sky.map(each => [each.satellite, each.status, fixed(each.elevation_deg, 0), fixed(each.residual_m, 2),
      fixed(each.correction_m, 2), fixed(each.ionosphere_m, 2), fixed(each.bias_m, 2),
      each.tec_calibration ? `${fixed(each.slant_tec_tecu, 1)} ± ${fixed(each.tec_sigma_tecu, 1)}` : "–", fixed(each.roti_tecu_min, 2), duration(each.arc_s),
      Object.entries(each.cn0_dbhz).map(([signal, value]) => `${signal} ${fixed(value, 0)}`).join(", ")]));
  const state = each => each.readers != null ? `${each.readers} reading` : each.connected == null ? "–" : each.connected ? "connected" : "▲ down";
  table("links", ["Role", "Address", "State", "Rate (byte/s)", "Errors", "Reconnections"], [...now.sources, ...now.consumers].map(each =>
    [each.format ? `${each.format} out` : "source", each.name, state(each), fixed(each.bytes_per_s, 0), each.errors, each.reconnections]));
}

function drawSky() {
  const {svg, width, height} = cleared("sky"), radius = Math.min(width, height) / 2 - 16;
  const at = (azimuth, elevation) => {
    const reach = radius * (1 - elevation / 90), angle = azimuth * Math.PI / 180;
    return {x: width / 2 + reach * Math.sin(angle), y: height / 2 - reach * Math.cos(angle) + 4};
  };
  for (const elevation of [0, 30, 60]) add(svg, "circle", {class: "rule", cx: width / 2, cy: height / 2, r: radius * (1 - elevation / 90)});
  const rings = [30, 60].map(elevation => ({...at(0, elevation), text: `${elevation}°`}));
  const letters = [..."NESW"].map((text, quarter) => ({...at(90 * quarter, -7), text}));
  const seen = now.sky.filter(each => each.elevation_deg > 0).map(each => ({...each, ...at(each.azimuth_deg, each.elevation_deg)}));
  const labels = [...rings, ...letters];
  const isFree = ({x, y}) => !labels.some(other => Math.abs(other.x - x) < 25 && Math.abs(other.y - y) < 10)
    && !seen.some(other => Math.abs(other.x - x) < 16 && Math.abs(other.y - y) < 9);
  for (const {x, y, satellite, status} of seen) {
    const colour = {G: "first", R: "second"}[satellite[0]] ?? "third";
    add(add(svg, "circle", {class: `${colour} ${status === "used" ? "solid" : "hollow"}`, cx: x, cy: y - 4, r: 4.5}), "title", {}, satellite);
    const place = LABEL_PLACES.map(([right, down]) => ({x: x + right, y: y + down, text: satellite})).find(isFree);
    if (place) labels.push(place);
  }
  for (const {x, y, text} of labels) add(svg, "text", {x, y}, text);
}

function drawStrengths() {
  if (!now.sky.length) return nothing("strengths", "No satellite is tracked");
  const plot = new Plot("strengths", {range: [0, now.sky.length], label: "", ticks: () => []}, {range: [0, 60], label: "C/N0 (dB-Hz)"});
  const every = Math.ceil(11 / (plot.x(1) - plot.x(0)));
  now.sky.forEach((each, at) => {
    Object.entries(each.cn0_dbhz).slice(0, 2).forEach(([signal, value], band) => plot.box(
      [at + 0.1 + 0.4 * band, at + 0.5 + 0.4 * band], [0, Math.max(Math.min(value ?? 0, 60), 0)],
      `solid ${COLOURS[band]} ${each.status === "used" ? "" : "pale"}`, `${each.satellite} ${signal}: ${value}`));
    if (at % every === 0) add(plot.svg, "text", {class: "end", transform: `translate(${plot.x(at + 0.5) + 4} ${plot.bottom + 4}) rotate(-90)`}, each.satellite);
  });
}

const column = index => past.rows.map(row => row[index]);
const timeAxis = () => ({range: span(column(TIME), 30), label: "GPS time", ticks: timeTicks});
const series = (index, sign = 1) => past.rows.map(row => [row[TIME], row[index] === null ? null : sign * row[index]]);
const longestStep = () => Math.max(3 * (past.rows.at(-1)[TIME] - past.rows[0][TIME]) / past.rows.length, 65);

// The first values of a filter are wild, and would flatten the rest.
function usual(values) {
  const ordered = values.filter(Number.isFinite).sort((a, b) => a - b), cut = Math.floor(ordered.length / 50);
  return ordered.slice(cut, ordered.length - cut);
}

function drawSeries(id, index, label, least, absent, kept = values => values) {
  if (!column(index).some(Number.isFinite)) return nothing(id, absent);
  new Plot(id, timeAxis(), {range: span(kept(column(index)), least), label}).line(series(index), "first", longestStep());
}

function drawPosition() {
  byId("reference").textContent = past.is_known ? "from the known position" : "from the first fix shown";
  if (!column(EAST).some(Number.isFinite)) return ["scatter", "errors"].forEach(id => nothing(id, "No position yet"));
  const reach = values => 1.1 * Math.max(0.05, ...values.map(Math.abs));
  const across = reach([...column(EAST), ...column(NORTH)]), last = past.rows.at(-1);
  const scatter = new Plot("scatter", {label: "East (m)"}, {range: [-across, across], label: "North (m)"}, true);
  scatter.dots(past.rows.map(row => [row[EAST], row[NORTH]]), "first pale");
  if (last[EAST] !== null) scatter.mark(last[EAST], last[NORTH], "solid second", "The latest fix");
  const most = reach([across, ...column(UP), ...usual(column(HPL)), ...usual(column(VPL))]);
  const plot = new Plot("errors", timeAxis(), {range: [-most, most], label: "Offset (m)"});
  for (const sign of [1, -1]) {
    plot.line(series(HPL, sign), "first dashed", longestStep());
    plot.line(series(VPL, sign), "third dashed", longestStep());
  }
  [UP, NORTH, EAST].forEach(index => plot.line(series(index), COLOURS[index - EAST], longestStep()));
  plot.legend(["east", "north", "up"].map((name, at) => [name, COLOURS[at]]));
}

function drawClock() {
  byId("clock-state").textContent = now.clock.state;
  drawSeries("offset", OFFSET, "From GPS time (ns)", 1, "No offset yet");
  drawSeries("frequency", FREQUENCY, "Offset (ps/s)", 0.1, "No frequency yet", usual);
  const points = now.clock.stability.filter(each => each.allan_deviation > 0).map(each => [each.tau_s, each.allan_deviation].map(Math.log10));
  if (!points.length) return nothing("allan", "Not enough data yet");
  const axis = (index, label) => ({range: span(points.map(point => point[index]), 2.1), label, ticks: decadeTicks});
  const plot = new Plot("allan", axis(0, "Averaging time (s)"), axis(1, "Deviation (s/s)"));
  plot.line(points, "first");
  points.forEach(([x, y]) => plot.mark(x, y, "solid first", (10 ** y).toExponential(1)));
}

function drawBiases() {
  drawSeries("convergence", SIGMA, "Median sigma (m)", 0.1, "No estimate yet");
  if (!now.biases.length) return nothing("biases", "No estimate yet");
  const ends = now.biases.flatMap(each => [each.bias_m - each.sigma_m, each.bias_m + each.sigma_m]);
  const plot = new Plot("biases", {range: [-8, 7], label: "Frequency channel"}, {range: span(ends, 1), label: "Bias ± sigma (m)"});
  const signals = [...new Set(now.biases.map(each => each.signal))].sort().slice(0, 3);
  signals.forEach((signal, at) => now.biases.filter(each => each.signal === signal).forEach(each => {
    const x = each.channel + 0.25 * at;
    plot.line([[x, each.bias_m - each.sigma_m], [x, each.bias_m + each.sigma_m]], COLOURS[at]);
    plot.mark(x, each.bias_m, `${COLOURS[at]} ${each.applied ? "solid" : "hollow"}`, `${each.satellite}: ${each.bias_m} m`);
  }));
  plot.legend(signals.map((signal, at) => [signal, COLOURS[at]]));
}

function drawGrid() {
  const most = Math.max(0.1, ...past.grid.map(point => point[2])), here = now.fix?.longitude_deg ?? 0;
  byId("grid-scale").textContent = past.grid.length ? `vertical delay, from 0 (faint) to ${fixed(most, 1)} m` : "";
  if (!past.grid.length) return nothing("grid", "No grid is being received");
  const points = past.grid.map(([north, east, delay]) => [north, east - 360 * Math.round((east - here) / 360), delay]);
  const axis = (index, label) => ({range: span(points.flatMap(point => [point[index] - 2, point[index] + 2]), 10), label});
  const plot = new Plot("grid", axis(1, "Longitude (°)"), axis(0, "Latitude (°)"));
  for (const [north, east, delay] of points) {
    plot.box([east - 2.3, east + 2.3], [north - 2.3, north + 2.3], "solid first", `${delay} m`).setAttribute("opacity", 0.1 + 0.9 * delay / most);
  }
  if (now.fix) plot.mark(here, now.fix.latitude_deg, "solid second", "The station");
}

function drawContent() {
  const known = now.sky.filter(each => each.tec_calibration);
  const absent = column(ROTI).some(Number.isFinite) ? "The code biases are not known yet" : "No arc on two frequencies yet";
  byId("tec-calibration").textContent = [...new Set(known.map(each => CALIBRATIONS[each.tec_calibration]))].sort().join(", ");
  drawSeries("tec", TEC, "TEC (TECU)", 5, absent);
  if (!known.length) return nothing("slants", absent);
  const most = Math.max(...known.map(each => each.slant_tec_tecu + each.tec_sigma_tecu));
  const plot = new Plot("slants", {range: [0, 90], label: "Elevation (°)"}, {range: [0, 1.05 * most], label: "TEC (TECU)"});
  for (const {satellite, elevation_deg: x, slant_tec_tecu: slant, vertical_tec_tecu: vertical, tec_sigma_tecu: sigma} of known) {
    plot.line([[x, Math.max(slant - sigma, 0)], [x, slant + sigma]], "second pale");
    plot.mark(x, slant, "solid second", `${satellite}: ${slant} TECU`);
    plot.mark(x, vertical, "solid first", `${satellite}: ${vertical} TECU`);
  }
  plot.legend([["vertical", "first"], ["slant ± sigma", "second"]]);
}

function drawFluctuation() {
  if (!column(ROTI).some(Number.isFinite)) return nothing("roti", "No arc on two frequencies yet");
  const time = timeAxis(), most = 1.1 * Math.max(DISTURBED_ROTI, ...column(ROTI));
  const plot = new Plot("roti", time, {range: [0, most], label: "ROTI (TECU/min)"});
  plot.line(time.range.map(end => [end, DISTURBED_ROTI]), "second dashed");
  plot.line(series(ROTI), "first", longestStep());
}

function drawEvents() {
  const lanes = ["other", "slips", "alarms"];
  const laneOf = ({kind}) => ["alarm", "warning"].includes(kind) ? 2 : ["slip", "bridged", "outlier"].includes(kind) ? 1 : 0;
  table("events", ["GPS time", "Event"], past.events.slice(-8).reverse().map(each => [each.time_s ? gpsClock(each.time_s).slice(11, 19) : "–", each.message]));
  if (!past.rows.length) return nothing("timeline", "No epoch yet");
  const plot = new Plot("timeline", timeAxis(), {range: [-0.5, 2.5], label: "", ticks: () => [...lanes.entries()]});
  for (const each of past.events.filter(one => plot.holds([one.time_s, 0]))) {
    plot.mark(each.time_s, laneOf(each), `solid ${["third", "first", "second"][laneOf(each)]}`, each.message);
  }
}

function draw() {
  if (!now) return;
  [drawTop, drawTables, drawSky, drawStrengths].forEach(part => part());
  if (past) [drawPosition, drawClock, drawBiases, drawGrid, drawContent, drawFluctuation, drawEvents].forEach(part => part());
}

async function load(gridOnly) {
  if (loading) return;
  [loading, gridMs] = [true, Date.now()];
  const loaded = await fetch(`api/history${query}${gridOnly ? "&grid" : ""}`).then(answer => answer.json()).catch(() => null);
  if (loaded && !gridOnly) past = loaded;
  else if (loaded && past) past.grid = loaded.grid;
  loading = false;
  draw();
}

function extend(course) {
  const latest = past?.rows.at(-1)?.[TIME] ?? 0, key = each => each.time_s + each.message;
  const restarted = course.rows.at(-1)?.[TIME] < latest - 60 || String(past?.reference_m) !== String(course.reference_m);
  if (!past || restarted || past.rows.length > MOST_ROWS) return load(false);
  const known = new Set(past.events.map(key));
  past.rows.push(...course.rows.filter(row => row[TIME] > latest));
  past.events = [...past.events, ...course.events.filter(each => !known.has(key(each)))].slice(-MOST_EVENTS);
  if (Date.now() - gridMs > 10000) load(true);
}

function lost() {
  banner("alarm", "▲ No connection", "rtproc does not answer, so what is shown is old. This page keeps trying.");
  document.querySelector("main").className = "stale";
  stream.close();
  clearTimeout(watchdog);
  setTimeout(connect, 1000);
}

function connect() {
  stream = new EventSource(`api/stream${query}`);
  watchdog = setTimeout(lost, SILENCE_MS);
  stream.onopen = () => load(false);
  stream.onerror = lost;
  stream.onmessage = message => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE_MS);
    document.querySelector("main").className = "";
    now = JSON.parse(message.data);
    extend(now.course);
    draw();
  };
}

if (location.search.includes("token=")) history.replaceState(null, "", query);
addEventListener("resize", draw);
connect();
