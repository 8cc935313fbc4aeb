// A chart that the reader can point at, click and zoom.

import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { createPlot, hitAt, show } from "./chart_canvas.js";
import { brief, scalesOf } from "./chart_data.js";
import { html } from "./html.js";

/**
 * @typedef {import("./chart_data.js").Series} Series
 * @typedef {import("./chart_data.js").Zoom} Zoom
 * @typedef {object} ChartProps
 * @property {Series[]} series
 * @property {import("./chart_data.js").Axis} x
 * @property {import("./chart_data.js").Axis} y
 * @property {string} description What the chart shows, for a reader who cannot see it.
 * @property {number} [height]
 * @property {string} [highlighted] The key of the series that stand out while the pointer is on none.
 * @property {Zoom} [zoom] Without `onZoom`, the chart keeps its own zoom.
 * @property {(zoom: Zoom) => void} [onZoom]
 * @property {(series: Series, index: number) => void} [onPick] Takes a click on a point or a line.
 */

/** @type {Record<string, [number, number] | undefined>} The part of the x axis that each key zooms to. */
const KEY_ZOOMS = { "+": [0.25, 0.75], "-": [-0.5, 1.5], ArrowLeft: [-0.25, 0.75], ArrowRight: [0.25, 1.25] };
const SMALLEST_DRAG_PIXELS = 6;

/** @param {{ hit: import("./chart_canvas.js").Hit, chart: ChartProps, width: number }} props */
function Tooltip({ hit: { series, index, left, top }, chart: { x, y }, width }) {
  const across = x.names?.[series.x[index]] ?? brief(series.x[index]);
  const words = series.describe?.(index) ?? `${x.label} ${across}, ${y.label} ${brief(series.y[index] ?? NaN)}`;
  const side = left < width / 2 ? { left: Math.max(left, 0) + 12 } : { right: Math.max(width - left, 0) + 12 };
  return html`<span class="chart-spot" style=${{ left, top }}></span>
    <div class="chart-tip" role="tooltip" style=${{ ...side, top: Math.max(top - 56, 0) }}>
      <b>${series.label}</b>${"\n"}${words}
    </div>`;
}

/** @param {ChartProps} props */
export function Chart(props) {
  const { series, x, y, description, height = 300, onPick } = props;
  const [ownZoom, setOwnZoom] = useState(/** @type {Zoom} */ ({}));
  const [zoom, onZoom] = props.onZoom ? [props.zoom ?? {}, props.onZoom] : [ownZoom, setOwnZoom];
  const [hit, setHit] = useState(/** @type {import("./chart_canvas.js").Hit | undefined} */ (undefined));
  const scales = useMemo(() => scalesOf({ series, x, y, zoom }), [series, JSON.stringify([x, y, zoom])]);
  const drawing = { series, scales, highlighted: hit?.series.key ?? props.highlighted };
  const latest = useRef({ drawing, zoom, onZoom });
  latest.current = { drawing, zoom, onZoom };
  const parent = useRef(/** @type {HTMLElement | null} */ (null));
  const plot = useRef(/** @type {import("uplot") | undefined} */ (undefined));

  useLayoutEffect(() => {
    const element = /** @type {HTMLElement} */ (parent.current);
    /** @param {import("uplot")} own */
    const onSelect = (own) => {
      const { left, top, width, height } = own.select;
      const { drawing, zoom, onZoom } = latest.current;
      const { clientWidth, clientHeight } = own.over;
      own.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
      if (Math.min(width, height) < SMALLEST_DRAG_PIXELS) return;
      const { x, y } = drawing.scales;
      onZoom({
        x: width < clientWidth - 1 ? [x.value(left / clientWidth), x.value((left + width) / clientWidth)] : zoom.x,
        y:
          height < clientHeight - 1
            ? [y.value(1 - (top + height) / clientHeight), y.value(1 - top / clientHeight)]
            : zoom.y,
      });
    };
    const own = (plot.current = createPlot(element, () => latest.current.drawing, onSelect));
    const sizes = new ResizeObserver(() => own.setSize({ width: element.clientWidth, height: element.clientHeight }));
    sizes.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => show(own, latest.current.drawing);
    return () => {
      scheme.onchange = null;
      sizes.disconnect();
      own.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current && show(plot.current, drawing), [scales, drawing.highlighted]);

  /** @param {MouseEvent} event */
  const find = (event) => (plot.current && !event.buttons ? hitAt(plot.current, drawing, event) : undefined);
  /** @param {MouseEvent} event */
  const onClick = (event) => {
    const found = find(event);
    if (found) onPick?.(found.series, found.index);
  };
  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => {
    const part = KEY_ZOOMS[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || (!part && event.key !== "0")) return;
    event.preventDefault();
    onZoom(part ? { ...zoom, x: [scales.x.value(part[0]), scales.x.value(part[1])] } : {});
  };
  /** @param {import("./chart_data.js").Axis} axis */
  const title = (axis) => axis.label + (axis.isLog ? " (log scale)" : "");
  return html`<div class="chart">
    <div class="chart-top">
      <span>${title(y)}</span>
      ${(zoom.x || zoom.y) && html`<button type="button" onClick=${() => onZoom({})}>Reset zoom</button>`}
    </div>
    <div class="chart-area">
      <div
        ref=${parent}
        role="img"
        tabindex="0"
        aria-label=${description}
        aria-description="Plus and minus zoom, the arrow keys move, and 0 shows all."
        style=${{ height: `${height}px`, cursor: hit && onPick ? "pointer" : "crosshair" }}
        onMouseMove=${(/** @type {MouseEvent} */ event) => setHit(find(event))}
        onMouseLeave=${() => setHit(undefined)}
        onClick=${onClick}
        onDblClick=${() => onZoom({})}
        onKeyDown=${onKeyDown}
      ></div>
      ${hit && html`<${Tooltip} hit=${hit} chart=${props} width=${plot.current?.width} />`}
    </div>
    <div class="chart-bottom">${title(x)}</div>
  </div>`;
}

/** @type {Record<string, string>} */
const SYMBOLS = { line: "━", steps: "━", dots: "●", rings: "○", crosses: "✕", squares: "□" };

/**
 * Says what the colours and shapes of a chart stand for.
 * @param {{ entries: Pick<Series, "label" | "colour" | "style">[] }} props
 */
export function Legend({ entries }) {
  const items = entries.map(({ label, colour, style = "line" }) => {
    const color = colour.startsWith("--") ? `var(${colour})` : colour;
    return html`<li key=${label}><span aria-hidden="true" style=${{ color }}>${SYMBOLS[style]}</span> ${label}</li>`;
  });
  return html`<ul class="legend">
    ${items}
  </ul>`;
}
