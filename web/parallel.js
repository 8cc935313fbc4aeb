// The parallel coordinates of a search: an axis for each dimension and goal, and a line for each trial.

import { scaleOf } from "./chart_data.js";
import { choose } from "./choices.js";
import { html } from "./html.js";
import { axisOfDimension, axisOfGoal, describeTrial } from "./trials.js";

const MOST_LINES = 400;
const MOST_TICKS = 12;
const PIXELS_PER_AXIS = 110;

/** @param {number} share */
const percent = (share) => `${100 * share}%`;

/** @param {{ search: import("./trials.js").SearchData }} props */
export function ParallelCoordinates({ search }) {
  const measured = search.trials.filter((trial) => trial.values.length > 0);
  const stride = Math.ceil(measured.length / MOST_LINES);
  const trials = measured.filter((trial, at) => trial.is_chosen || at % stride === 0);
  // The leaders are drawn last, so that they lie on top.
  trials.sort((one, other) => Number(one.is_leading) - Number(other.is_leading));
  const axes = [...search.dimensions.map(axisOfDimension), ...search.goals.map((_, at) => axisOfGoal(search, at))];
  const rows = trials.map((trial) => [...trial.coordinates, ...trial.values]);
  const scales = axes.map((axis, at) =>
    scaleOf(
      axis,
      rows.map((row) => row[at] ?? null),
    ),
  );
  const lines = trials.map((trial, row) => {
    const points = rows[row].map((value, at) => `${at + 0.5},${1 - (scales[at].place(value) ?? 0)}`).join(" ");
    const kind = trial.is_leading ? "leading" : trial.state;
    return html`<polyline
      key=${trial.number}
      class=${kind}
      points=${points}
      onClick=${() => choose({ run: trial.run })}
    >
      <title>${describeTrial(search, trial)}</title>
    </polyline>`;
  });
  const labels = axes.map((axis, at) => {
    const { ticks: all, place, words } = scales[at];
    const values = all().filter((value) => Math.abs((place(value) ?? -1) - 0.5) <= 0.5);
    const ticks = values
      .filter((_, at) => at % Math.ceil(values.length / MOST_TICKS) === 0)
      .map((value) => html`<span key=${value} style=${{ bottom: percent(place(value) ?? 0) }}>${words(value)}</span>`);
    return html`<div key=${at} class="parallel-axis">
      <b title=${axis.label}>${axis.label}${axis.isLog && " (log)"}</b>
      <div>${ticks}</div>
    </div>`;
  });
  const leaders = search.goals.length > 1 ? "The front" : "The best tenth of the feasible trials";
  return html`<figure class="card">
    <div
      class="parallel-scroll"
      tabindex="0"
      role="img"
      aria-label=${`Parallel coordinates of ${trials.length} trials`}
    >
      <div class="parallel" style=${{ minWidth: `${axes.length * PIXELS_PER_AXIS}px` }}>
        <svg viewBox=${`0 0 ${axes.length} 1`} preserveAspectRatio="none">${lines}</svg>
        ${labels}
      </div>
    </div>
    <figcaption>
      A line for each trial${stride > 1 && " of an even sample"}. ${leaders} is blue. Infeasible trials are dashed, and
      pruned ones dotted.
    </figcaption>
  </figure>`;
}
