// Scales, axes and marks.

const COLOURS = ["#2f7fd8", "#e0762a", "#2e9e5b", "#c8479b", "#8a63d2", "#b39500", "#18a0ad", "#d4494c"];

const shape = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Thousands of marks are one path, which a browser draws far faster than as many elements.
const place = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const lines = (kind, paths) => shape("path", { class: kind, d: paths.map((points) => `M${points.map(place).join("L")}`).join("") });
const dots = (kind, points) => lines(kind, points.map((point) => [point, point]));

const tinted = (colour, paths) => filled(lines("tinted", paths), { style: `stroke: ${colour}` }, []);
const legend = (entries) => element("p", { class: "legend" }, ...entries.map(([colour, text]) => element("span", {}, element("i", { style: `background: ${colour}` }), clipped(text, 60))));
const nothing = (host) => host.append(element("p", { class: "aside" }, "No run to show."));

// Unless `wantsLog` says which, values that span three orders of magnitude get a logarithmic scale.
function scale(values, from, to, wantsLog) {
  const [least, most] = extent(values);
  const isLog = least > 0 && (wantsLog ?? most / least >= 999);
  const warp = isLog ? Math.log10 : (value) => value;
  const margin = (warp(most) - warp(least) || Math.abs(most) || 1) * 0.06;
  const [low, high] = [warp(least) - margin, warp(most) + margin];
  const rough = (high - low) / Math.max(4, Math.abs(to - from) / 80);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const at = (value) => from + ((warp(value) - low) / (high - low)) * (to - from);
  const multiples = (step) => Array.from({ length: Math.min(50, Math.floor(high / step) - Math.ceil(low / step) + 1) }, (_, count) => (Math.ceil(low / step) + count) * step);
  const powers = () => multiples(Math.ceil(rough)).map((mark) => 10 ** mark);
  const between = () => [-1, 0, 1, 2].flatMap((power) => (high - low > 0.7 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 3, 4, 5, 6, 8]).map((times) => times * 10 ** (Math.floor(low) + power)));
  const ticks = !isLog ? multiples([1, 2, 5, 10].map((times) => times * unit).find((size) => size >= rough * 0.8)) : high - low > 2 ? powers() : between().filter((tick) => warp(tick) >= low && warp(tick) <= high);
  at.ticks = ticks.map((tick) => Number(tick.toPrecision(12)));
  at.back = (place) => low + ((place - from) / (to - from)) * (high - low);
  at.isLog = isLog;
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
function plane(host, points, xName, yName, { xLog, yLog } = {}) {
  const [width, height] = [roomIn(host), 270];
  const y = scale(points.map((point) => point[1]), height - 38, 22, yLog);
  const left = 12 + 7 * Math.max(1, ...y.ticks.map((tick) => tickText(tick).length));
  const x = scale(points.map((point) => point[0]), left, width - 12, xLog);
  const titled = (name, axis) => `${clipped(name, 40)}${axis.isLog ? " (log)" : ""}`;
  const svg = canvas(width, height, `${yName} against ${xName}`);
  svg.append(
    ...horizontalAxis(x, 22, height - 38),
    lines("grid", y.ticks.map((tick) => [[left, y(tick)], [width - 12, y(tick)]])),
    ...y.ticks.map((tick) => shape("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick))),
    shape("text", { class: "name", x: 0, y: 12 }, titled(yName, y)),
    shape("text", { class: "name", x: width - 12, y: height - 4, "text-anchor": "end" }, titled(xName, x)),
  );
  return { svg, x, at: (point) => [x(point[0]), y(point[1])] };
}

// A line under the chart that names the mark nearest to the pointer. A click opens that mark's `row`, if it has one.
function readout(svg, marks, describe, hint) {
  const line = element("p", { class: "aside" }, hint);
  const nearest = (event) => {
    const box = svg.getBoundingClientRect();
    const distance = ({ spot }) => Math.hypot(spot[0] - event.clientX + box.left, spot[1] - event.clientY + box.top);
    return marks.reduce((best, mark) => (distance(mark) < distance(best) ? mark : best));
  };
  svg.addEventListener("pointermove", (event) => (line.textContent = describe(nearest(event))));
  svg.addEventListener("click", (event) => nearest(event).row === undefined || openRun(nearest(event).row));
  return line;
}

