// Elements, scales and axes. Stored text enters the page only as text nodes and attribute values.

const part = (selector) => document.querySelector(selector);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const element = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Thousands of marks are one path, which a browser draws far faster than as many elements.
const place = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const lines = (kind, paths) => shape("path", { class: kind, d: paths.map((points) => `M${points.map(place).join("L")}`).join("") });
const dots = (kind, points) => lines(kind, points.map((point) => [point, point]));

// Values that span three orders of magnitude get a logarithmic scale.
function scale(values, from, to) {
  const [least, most] = values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
  const isLog = least > 0 && most / least >= 999;
  const warp = isLog ? Math.log10 : (value) => value;
  const margin = (warp(most) - warp(least) || Math.abs(most) || 1) * 0.06;
  const [low, high] = [warp(least) - margin, warp(most) + margin];
  const rough = (high - low) / Math.max(3, Math.abs(to - from) / 80);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = isLog ? Math.ceil(rough) : [1, 2, 5, 10].map((times) => times * unit).find((size) => size >= rough * 0.8);
  const first = Math.ceil(low / step);
  const marks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
  const at = (value) => from + ((warp(value) - low) / (high - low)) * (to - from);
  at.ticks = marks.map((mark) => Number((isLog ? 10 ** mark : mark).toPrecision(12)));
  return at;
}

const tickText = (value) => (String(value).length > 6 && value.toExponential().length < String(value).length ? value.toExponential() : String(value));
const roomIn = (host) => Math.max(220, host.clientWidth - 30);

function canvas(width, height, description) {
  return shape("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
}

function horizontalAxis(x, top, bottom) {
  const texts = x.ticks.map((tick) => shape("text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, tickText(tick)));
  return [lines("grid", x.ticks.map((tick) => [[x(tick), top], [x(tick), bottom]])), ...texts];
}

// A chart with both axes that takes in all of `points`. `at` gives a point's place in it.
function plane(host, points, xName, yName) {
  const [width, height] = [roomIn(host), 270];
  const y = scale(points.map((point) => point[1]), height - 38, 22);
  const left = 12 + 7 * Math.max(1, ...y.ticks.map((tick) => tickText(tick).length));
  const x = scale(points.map((point) => point[0]), left, width - 12);
  const svg = canvas(width, height, `${yName} against ${xName}`);
  svg.append(
    ...horizontalAxis(x, 22, height - 38),
    lines("grid", y.ticks.map((tick) => [[left, y(tick)], [width - 12, y(tick)]])),
    ...y.ticks.map((tick) => shape("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick))),
    shape("text", { class: "name", x: 0, y: 12 }, clipped(yName, 40)),
    shape("text", { class: "name", x: width - 12, y: height - 4, "text-anchor": "end" }, clipped(xName, 40)),
  );
  return { svg, at: (point) => [x(point[0]), y(point[1])] };
}

// A line under the chart that names the mark nearest to the pointer.
function readout(svg, marks, describe, hint) {
  const line = element("p", { class: "aside" }, hint);
  svg.addEventListener("pointermove", (event) => {
    const box = svg.getBoundingClientRect();
    const distance = ({ spot }) => Math.hypot(spot[0] - event.clientX + box.left, spot[1] - event.clientY + box.top);
    line.textContent = describe(marks.reduce((nearest, mark) => (distance(mark) < distance(nearest) ? mark : nearest)));
  });
  return line;
}
