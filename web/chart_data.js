// What a chart is given, and where that lies on its axes.

/**
 * @typedef {[number, number]} Range
 * @typedef {{ x?: Range, y?: Range }} Zoom
 * @typedef {object} Series
 * @property {string} label The first line of its tooltip.
 * @property {string} colour A CSS colour, or the name of one of the page's, such as "--muted".
 * @property {number[]} x For a line, these must ascend.
 * @property {(number | null)[]} y A null leaves a gap.
 * @property {(number | null)[]} [low] With `high`, this gives a band around a line, or a bar through each shape.
 * @property {(number | null)[]} [high]
 * @property {"line" | "steps" | "dots" | "rings" | "crosses" | "squares"} [style] The default is a line.
 * @property {number} [size] The width of a line or the radius of a shape, in pixels.
 * @property {boolean} [isDashed]
 * @property {boolean} [isFaint] A faint series is background, and the pointer passes over it.
 * @property {boolean} [isUnfitted] The y axis need not reach it. A shape beyond the axis, or without a y, sits at the edge.
 * @property {string} [key] Series with one key are highlighted together.
 * @property {(index: number) => string} [describe] Gives the rest of the tooltip, in place of x and y.
 * @typedef {{ label: string, isLog?: boolean, isWhole?: boolean, names?: string[] }} Axis
 *   `isWhole` allows only whole numbers as ticks. `names` label the values 0, 1, 2 and so on.
 */

/**
 * Returns a number in a few digits.
 * @param {number} value
 * @param {number} [digits]
 */
export function brief(value, digits = 4) {
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e9) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return size >= 1e9 || size < 1e-4 ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/**
 * Returns the ticks of a log axis, as exponents, or nothing if it spans less than a factor of ten.
 * @param {number} low
 * @param {number} high
 */
function logTicks(low, high) {
  if (high - low < 1) return undefined;
  const stride = Math.ceil((high - low) / 7);
  const ticks = [];
  for (let power = Math.floor(low / stride) * stride; power <= high; power += stride) {
    ticks.push(...(high - low < 2.5 ? [1, 2, 5] : [1]).map((factor) => power + Math.log10(factor)));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

/**
 * Returns round values that lie about a fifth of a range apart.
 * @param {number} low
 * @param {number} high
 * @param {number} smallestStep
 */
function evenTicks(low, high, smallestStep) {
  const rough = Math.max((high - low) / 7, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const ticks = Array.from({ length: 9 }, (_, at) => (Math.ceil(low / step) + at) * step);
  return ticks.filter((tick) => tick <= high);
}

/**
 * Maps the values of an axis to places from 0 to 1.
 *
 * uPlot's own scales lose their ticks beyond about 1e17, which a run that diverges soon passes.
 * @param {Axis} axis
 * @param {Iterable<number | null>} values
 * @param {Range} [zoom]
 */
export function scaleOf(axis, values, zoom) {
  // Halving keeps the distance between any two finite numbers finite.
  const forth = axis.isLog ? Math.log10 : (/** @type {number} */ value) => value / 2;
  const back = (/** @type {number} */ place) => (axis.isLog ? 10 ** place : place * 2);
  const isZoomed = zoom?.every((end) => Number.isFinite(forth(end))) && zoom[0] < zoom[1];
  let [low, high] = [Infinity, -Infinity];
  for (const value of (isZoomed && zoom) || values) {
    const place = value == null ? NaN : forth(value);
    if (Number.isFinite(place)) [low, high] = [Math.min(low, place), Math.max(high, place)];
  }
  if (low > high) [low, high] = [0, 0.5];
  const margin = axis.names ? 0.25 : (high - low) * 0.04 || Math.abs(low) * 0.1 || 0.5;
  if (!isZoomed) [low, high] = [low - margin, high + margin];
  return {
    /** @param {number | null} value */
    place(value) {
      const place = value == null ? NaN : (forth(value) - low) / (high - low);
      return Number.isFinite(place) ? Math.max(-1e4, Math.min(place, 1e4)) : null;
    },
    /** @param {number} place */
    value: (place) => back(low + place * (high - low)),
    ticks() {
      if (axis.names) return axis.names.map((_, at) => at);
      const exponents = axis.isLog ? logTicks(low, high) : undefined;
      return exponents?.map(back) ?? evenTicks(back(low), back(high), axis.isWhole ? 1 : 0);
    },
    /** @param {number} value */
    words: (value) => axis.names?.[value] ?? brief(value, 10),
  };
}

/**
 * Returns the scales of a chart. The y axis fits what lies within the x axis.
 * @param {{ series: Series[], x: Axis, y: Axis, zoom?: Zoom }} chart
 */
export function scalesOf({ series, x, y, zoom }) {
  const across = scaleOf(
    x,
    series.flatMap((each) => each.x),
    zoom?.x,
  );
  const isInView = (/** @type {number} */ value) => Math.abs((across.place(value) ?? -1) - 0.5) <= 0.5;
  const heights = series
    .filter((each) => !each.isUnfitted)
    .flatMap((each) =>
      [each.y, each.low ?? [], each.high ?? []].flatMap((values) => values.filter((_, at) => isInView(each.x[at]))),
    );
  return { x: across, y: scaleOf(y, heights.length ? heights : series.flatMap((each) => each.y), zoom?.y) };
}

/**
 * Returns the place of a point on the y axis.
 * @param {Series} series
 * @param {ReturnType<typeof scaleOf>} scale
 * @param {number | null} value
 */
export function heightOf(series, scale, value) {
  const place = scale.place(value);
  return series.isUnfitted && !isLine(series) ? Math.max(0.02, Math.min(place ?? 1, 0.98)) : place;
}

/** @param {Series} series */
export const isLine = ({ style = "line" }) => style === "line" || style === "steps";
