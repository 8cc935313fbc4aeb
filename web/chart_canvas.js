// Draws a chart with uPlot, and finds what lies under the pointer.

import uPlot from "uplot";
import { heightOf, isLine } from "./chart_data.js";

/**
 * @typedef {import("./chart_data.js").Series} Series
 * @typedef {object} Drawing What the canvas shows.
 * @property {Series[]} series
 * @property {ReturnType<typeof import("./chart_data.js").scalesOf>} scales
 * @property {string} [highlighted] The key of the series that stand out.
 * @typedef {{ series: Series, index: number, left: number, top: number }} Hit
 */

const FONT = "12px system-ui, sans-serif";
const REACH_PIXELS = 24;

/** @param {string} colour */
const resolve = (colour) =>
  colour.startsWith("--") ? getComputedStyle(document.documentElement).getPropertyValue(colour) : colour;

/**
 * @param {Series} series
 * @param {Drawing} drawing
 */
function opacity(series, { highlighted, series: all }) {
  const isDimmed = highlighted && series.key !== highlighted && all.some(({ key }) => key === highlighted);
  return (series.isFaint ? 0.14 : 1) * (isDimmed ? 0.3 : 1);
}

/**
 * Draws what uPlot's lines leave out: bands, bars, shapes, and the points of a line that have no neighbour.
 * @param {uPlot} plot
 * @param {Series} series
 * @param {Drawing} drawing
 */
function drawShapes(plot, series, drawing) {
  const { ctx, bbox } = plot;
  /** @type {(values: (number | null)[] | undefined, at: number) => [number, number] | undefined} */
  const pixel = (values, at) => {
    const [x, y] = [drawing.scales.x.place(series.x[at]), heightOf(series, drawing.scales.y, values?.[at] ?? null)];
    return x == null || y == null ? undefined : [bbox.left + x * bbox.width, bbox.top + (1 - y) * bbox.height];
  };
  const [filled, stroked, band] = [new Path2D(), new Path2D(), new Path2D()];
  const radius = (isLine(series) ? 2 : (series.size ?? 3.5)) * uPlot.pxRatio;
  /** @type {(path: Path2D, ...corners: ([number, number] | undefined)[]) => void} */
  const join = (path, ...corners) => {
    if (corners.every((corner) => corner !== undefined)) {
      corners.forEach((corner, at) => (at ? path.lineTo(...corner) : path.moveTo(...corner)));
    }
  };
  for (const at of series.x.keys()) {
    const ends = series.low ? [pixel(series.low, at), pixel(series.high, at)] : [];
    if (!isLine(series)) join(stroked, ...ends);
    else if (series.low) join(band, ...ends, pixel(series.high, at + 1), pixel(series.low, at + 1));
    const centre = pixel(series.y, at);
    if (!centre || (isLine(series) && (pixel(series.y, at - 1) || pixel(series.y, at + 1)))) continue;
    const [x, y] = centre;
    if (series.style === "crosses") {
      join(stroked, [x - radius, y - radius], [x + radius, y + radius]);
      join(stroked, [x - radius, y + radius], [x + radius, y - radius]);
    } else if (series.style === "squares") {
      stroked.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    } else {
      const path = series.style === "rings" ? stroked : filled;
      path.moveTo(x + radius, y);
      path.arc(x, y, radius, 0, 2 * Math.PI);
    }
  }
  ctx.fillStyle = ctx.strokeStyle = resolve(series.colour);
  ctx.globalAlpha = 0.18 * opacity(series, drawing);
  ctx.fill(band);
  ctx.globalAlpha = opacity(series, drawing);
  ctx.fill(filled);
  ctx.stroke(stroked);
}

/**
 * Makes an empty chart, which `show` fills.
 * @param {HTMLElement} parent
 * @param {() => Drawing} current
 * @param {(plot: uPlot) => void} onSelect
 */
export function createPlot(parent, current, onSelect) {
  /** @type {(name: "x" | "y") => uPlot.Axis} */
  const axis = (name) => {
    const scale = () => current().scales[name];
    const ticks = () => scale().ticks();
    return {
      scale: name,
      font: FONT,
      stroke: () => resolve("--faint"),
      grid: { stroke: () => resolve("--line"), width: 1 },
      ticks: { show: false },
      splits: () => ticks().map((tick) => scale().place(tick) ?? -1),
      values: () => ticks().map(scale().words),
      size: (_, labels) => (name === "x" ? 24 : 14 + 7 * Math.max(3, ...(labels ?? []).map((text) => text.length))),
    };
  };
  /** @param {uPlot} plot */
  const draw = (plot) => {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.setLineDash([]);
    ctx.lineWidth = 1.6 * uPlot.pxRatio;
    current().series.forEach((series) => drawShapes(plot, series, current()));
    ctx.restore();
  };
  /** @type {uPlot.Scale} */
  const unit = { time: false, range: () => [0, 1] };
  /** @type {uPlot.Options} */
  const options = {
    mode: 2,
    width: parent.clientWidth,
    height: parent.clientHeight,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: {
      x: false,
      y: false,
      points: { size: 0, width: 0, fill: "none" },
      drag: { x: true, y: true, uni: 30, setScale: false },
    },
    scales: { x: unit, y: unit },
    axes: [axis("x"), axis("y")],
    series: [{}, { facets: [{ scale: "x" }, { scale: "y" }] }],
    hooks: { draw: [draw], setSelect: [onSelect] },
  };
  return new uPlot(options, /** @type {never} */ ([null, [[], []]]), parent);
}

/**
 * Replaces what a chart shows.
 * @param {uPlot} plot
 * @param {Drawing} drawing
 */
export function show(plot, drawing) {
  const lines = drawing.series.filter(isLine);
  while (plot.series.length > 2) plot.delSeries(plot.series.length - 1);
  const data = lines.map((line) => {
    plot.addSeries({
      facets: [{ scale: "x" }, { scale: "y" }],
      stroke: resolve(line.colour),
      width: (line.size ?? 1.5) + (line.key && line.key === drawing.highlighted && !line.isFaint ? 0.75 : 0),
      dash: line.isDashed ? [5 * uPlot.pxRatio, 4 * uPlot.pxRatio] : [],
      alpha: opacity(line, drawing),
      pxAlign: 0,
      paths: line.style === "steps" ? uPlot.paths.stepped?.({ align: 1 }) : uPlot.paths.linear?.(),
    });
    const across = line.x.map(drawing.scales.x.place);
    const up = line.y.map(drawing.scales.y.place);
    return [across, up].map((places) => places.filter((_, at) => across[at] != null));
  });
  plot.setData(/** @type {never} */ ([null, [[], []], ...data]));
  plot.redraw(true, true);
}

/**
 * Finds the point that is nearest to the pointer. Between two points of a line, the line itself counts.
 * @param {uPlot} plot
 * @param {Drawing} drawing
 * @param {MouseEvent} event
 * @returns {Hit | undefined}
 */
export function hitAt(plot, { series: all, scales }, event) {
  const box = plot.over.getBoundingClientRect();
  const frame = plot.root.getBoundingClientRect();
  const [pointerX, pointerY] = [event.clientX - box.left, event.clientY - box.top];
  let [least, hit] = [REACH_PIXELS, /** @type {Hit | undefined} */ (undefined)];
  for (const series of all.filter((each) => !each.isFaint)) {
    const xs = series.x.map((value) => (scales.x.place(value) ?? NaN) * box.width - pointerX);
    const ys = series.y.map((value) => (1 - (heightOf(series, scales.y, value) ?? NaN)) * box.height - pointerY);
    for (const at of xs.keys()) {
      const [dx, dy] = isLine(series) ? [xs[at + 1] - xs[at], ys[at + 1] - ys[at]] : [0, 0];
      const along = Math.max(0, Math.min(-(xs[at] * dx + ys[at] * dy) / (dx * dx + dy * dy), 1)) || 0;
      // A shape wins over the line that it lies on.
      const distance = Math.hypot(xs[at] + (along * dx || 0), ys[at] + (along * dy || 0)) - (isLine(series) ? 0 : 5);
      if (!(distance < least)) continue;
      const index = at + Math.round(along);
      least = distance;
      hit = { series, index, left: event.clientX - frame.left + xs[index], top: event.clientY - frame.top + ys[index] };
    }
  }
  return hit;
}
