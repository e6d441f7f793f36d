// The sky plot. A satellite tells why it is used or not when it is pointed at, tapped or focused.

import {byId, keepChildren, setText} from "./dom.js";

const RADIUS = 132;
const COLOURS = {G: "var(--first)", R: "var(--second)"};
const LABEL_PLACES = [[18, 0], [-18, 0], [0, -11], [0, 11], [16, -9], [-16, -9], [16, 9], [-16, 9]];
let latest = [], chosen = null;

function shape(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function place(azimuth_deg, elevation_deg) {
  const reach = RADIUS * (1 - elevation_deg / 90), angle = azimuth_deg * Math.PI / 180;
  return {x: reach * Math.sin(angle), y: -reach * Math.cos(angle)};
}

const scale = [
  ...[30, 60].map(elevation => ({...place(0, elevation), text: `${elevation}°`})),
  ...[..."NESW"].map((text, quarter) => ({...place(90 * quarter, -7), text})),
];
const marks = shape("g");
byId("sky").append(
  ...[0, 30, 60].map(elevation => shape("circle", {class: "ring", r: RADIUS * (1 - elevation / 90)})),
  ...scale.map(({x, y, text}) => shape("text", {x, y}, text)),
  marks,
);

// Each label takes the first free place about its satellite, or is left out.
function withLabels(seen) {
  const taken = [...scale];
  const isNear = (others, x, y, width) => others.some(other => Math.abs(other.x - x) < width && Math.abs(other.y - y) < 9);
  return seen.map(each => {
    const label = LABEL_PLACES.find(([right, down]) =>
      !isNear(taken, each.x + right, each.y + down, 25) && !isNear(seen, each.x + right, each.y + down, 16));
    if (label) taken.push({x: each.x + label[0], y: each.y + label[1]});
    return {...each, label};
  });
}

function makeMark({satellite}) {
  const mark = shape("g", {tabindex: 0, color: COLOURS[satellite[0]] ?? "var(--third)", "data-satellite": satellite},
    shape("title"), shape("circle", {class: "dot", r: 4.5}), shape("circle", {class: "target", r: 8}), shape("text"));
  for (const kind of ["pointerenter", "focus"]) {
    mark.addEventListener(kind, () => {
      chosen = satellite;
      showSky(latest);
    });
  }
  return mark;
}

function updateMark(mark, {satellite, status, reason, x, y, label}) {
  mark.setAttribute("transform", `translate(${x.toFixed(1)} ${y.toFixed(1)})`);
  mark.classList.toggle("used", status === "used");
  mark.classList.toggle("chosen", satellite === chosen);
  setText(mark.firstChild, `${satellite}: ${reason}`);
  setText(mark.lastChild, label ? satellite : "");
  if (label) mark.lastChild.setAttribute("transform", `translate(${label})`);
}

export function showSky(sky) {
  latest = sky;
  const seen = sky.filter(each => each.elevation_deg > 0).map(each => ({...each, ...place(each.azimuth_deg, each.elevation_deg)}));
  keepChildren(marks, withLabels(seen), {key: each => each.satellite, make: makeMark, update: updateMark});
  const told = sky.find(each => each.satellite === chosen);
  const hint = seen.length ? "Point at a satellite to read why it is used or not." : "No satellite's direction is known yet.";
  setText("sky-reason", told ? `${told.satellite}: ${told.reason}` : hint);
}
