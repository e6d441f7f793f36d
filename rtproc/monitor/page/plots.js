// Small SVG plots. Text is only ever set as text.

export const gpsClock = seconds => new Date((seconds + 315964800) * 1000).toISOString();

export function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

export function cleared(id) {
  const svg = document.getElementById(id);
  svg.replaceChildren();
  return {svg, width: svg.clientWidth, height: svg.clientHeight};
}

export function nothing(id, words) {
  const {svg, width, height} = cleared(id);
  add(svg, "text", {x: width / 2, y: height / 2}, words);
}

export function span(values, least) {
  const known = values.filter(Number.isFinite), low = Math.min(...known), high = Math.max(...known);
  const margin = Math.max(0.06 * (high - low), (least - high + low) / 2);
  return known.length ? [low - margin, high + margin] : [-least, least];
}

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, at) => (first + at) * step);
}

function numberTicks(range, count) {
  const rough = (range[1] - range[0]) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(each => each * power >= rough);
  return multiples(range, step).map(value => [value, String(+value.toPrecision(12))]);
}

export function timeTicks(range, count) {
  const rough = (range[1] - range[0]) / count;
  const steps = [5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200];
  const step = steps.find(each => each >= rough) ?? 86400 * Math.ceil(rough / 86400);
  const [from, to] = step < 60 ? [11, 19] : step < 86400 ? [11, 16] : [5, 10];
  return multiples(range, step).map(value => [value, gpsClock(value).slice(from, to)]);
}

export const decadeTicks = (range, count) =>
  multiples(range, Math.ceil((range[1] - range[0]) / count)).map(power => [power, power >= 0 ? String(10 ** power) : `1e${power}`]);

// Each axis is {range, label, ticks}. With `square`, x is widened so that a metre is as long as on y.
export class Plot {
  constructor(id, x, y, square = false) {
    const {svg, width, height} = cleared(id);
    const yTicks = (y.ticks ?? numberTicks)(y.range, height / 50);
    const left = (y.label ? 24 : 10) + 7 * Math.max(...yTicks.map(([, text]) => text.length), 2);
    Object.assign(this, {svg, left, right: width - 22, top: 16, bottom: height - 38, xRange: x.range, yRange: y.range});
    if (square) this.xRange = y.range.map(end => end * (this.right - left) / (this.bottom - this.top));
    for (const [value, text] of (x.ticks ?? numberTicks)(this.xRange, (this.right - left) / 64)) {
      add(svg, "path", {class: "rule", d: `M${this.x(value)} ${this.top}V${this.bottom}`});
      add(svg, "text", {x: this.x(value), y: this.bottom + 14}, text);
    }
    for (const [value, text] of yTicks) {
      add(svg, "path", {class: "rule", d: `M${left} ${this.y(value)}H${this.right}`});
      add(svg, "text", {class: "end", x: left - 4, y: this.y(value) + 4}, text);
    }
    add(svg, "text", {x: (left + this.right) / 2, y: height - 6}, x.label);
    add(svg, "text", {transform: `translate(10 ${(this.top + this.bottom) / 2}) rotate(-90)`}, y.label);
  }

  x(value) {
    return +(this.left + (value - this.xRange[0]) / (this.xRange[1] - this.xRange[0]) * (this.right - this.left)).toFixed(1);
  }

  y(value) {
    return +(this.bottom - (value - this.yRange[0]) / (this.yRange[1] - this.yRange[0]) * (this.bottom - this.top)).toFixed(1);
  }

  holds([x, y]) {
    return x !== null && y !== null && x >= this.xRange[0] && x <= this.xRange[1] && y >= this.yRange[0] && y <= this.yRange[1];
  }

  // It breaks at missing values, and at steps in x longer than `gap`.
  line(points, style, gap = Infinity) {
    const joined = at => at && this.holds(points[at - 1]) && points[at][0] - points[at - 1][0] <= gap;
    const steps = points.map((point, at) => this.holds(point) ? `${joined(at) ? "L" : "M"}${this.x(point[0])} ${this.y(point[1])}` : "");
    add(this.svg, "path", {class: `line ${style}`, d: steps.join("")});
  }

  dots(points, style) {
    const steps = points.filter(point => this.holds(point)).map(([x, y]) => `M${this.x(x)} ${this.y(y)}h0`);
    add(this.svg, "path", {class: `dots ${style}`, d: steps.join("")});
  }

  mark(x, y, style, title) {
    add(add(this.svg, "circle", {class: style, cx: this.x(x), cy: this.y(y), r: 3.5}), "title", {}, title);
  }

  box([x0, x1], [y0, y1], style, title) {
    const size = {x: this.x(x0), y: this.y(y1), width: this.x(x1) - this.x(x0), height: this.y(y0) - this.y(y1)};
    const node = add(this.svg, "rect", {class: style, ...size});
    add(node, "title", {}, title);
    return node;
  }

  legend(entries) {
    entries.forEach(([text, style], at) =>
      add(this.svg, "text", {class: `start solid ${style}`, x: this.left + 80 * at, y: 10}, `■ ${text}`));
  }
}
