// One search: its front or its best trials, the best so far, and the result over each dimension.

import { useMemo } from "preact/hooks";
import { Chart, Legend } from "./chart.js";
import { choose } from "./choices.js";
import { RunLink } from "./controls.js";
import { html } from "./html.js";
import { ParallelCoordinates } from "./parallel.js";
import { axisOfDimension, axisOfGoal, describeTrial } from "./trials.js";

/**
 * @typedef {import("./trials.js").SearchData} SearchData
 * @typedef {import("./trials.js").Trial} Trial
 * @typedef {import("./chart_data.js").Axis} Axis
 * @typedef {import("./chart.js").Series & { trials?: Trial[] }} TrialSeries
 */

const MOST_DIMENSIONS_CHARTED = 12;

/**
 * Returns a series of marks for each kind of trial. A trial that lacks either number has no mark.
 * @param {SearchData} search
 * @param {(trial: Trial) => (number | undefined)[]} spot Gives a trial's x and y.
 * @returns {TrialSeries[]}
 */
function marksOf(search, spot) {
  const chosen = search.goals.length > 1 ? "on the front" : "the best";
  const kinds = /** @type {const} */ ([
    { state: "pruned", label: "pruned, at its best step", colour: "--muted", style: "crosses" },
    { state: "infeasible", label: "infeasible", colour: "--warm", style: "rings" },
    { state: "feasible", label: "trial", colour: "--muted", style: "dots" },
    { state: "chosen", label: chosen, colour: "--accent", style: "dots", size: 5 },
  ]);
  const drawn = search.trials.filter((trial) => !spot(trial).includes(undefined));
  return kinds.flatMap(({ state, ...looks }) => {
    const trials = drawn.filter((trial) => (trial.is_chosen ? "chosen" : trial.state) === state);
    const [x, y] = [0, 1].map((axis) => trials.map((trial) => Number(spot(trial)[axis])));
    const describe = (/** @type {number} */ at) => describeTrial(search, trials[at]);
    return trials.length > 0 ? [{ ...looks, x, y, trials, describe }] : [];
  });
}

/** @param {{ series: TrialSeries[], x: Axis, y: Axis, height?: number }} props */
function TrialChart({ series, x, y, height }) {
  /** @type {(picked: TrialSeries, at: number) => void} */
  const open = ({ trials }, at) => trials && choose({ run: trials[at].run });
  const description = `The ${y.label} of each trial against ${x.label}`;
  return html`<${Chart} series=${series} x=${x} y=${y} height=${height} description=${description} onPick=${open} />`;
}

/** @param {{ search: SearchData }} props */
function BestTrials({ search: { trials, listed, unlisted, dimensions, goals, is_confirmed } }) {
  const rows = listed.flatMap((number) => trials.find((trial) => trial.number === number) ?? []);
  if (rows.length === 0) return null;
  /** @param {Trial} trial */
  const row = (trial) =>
    html`<tr key=${trial.number} class=${trial.is_chosen && goals.length === 1 ? "chosen" : undefined}>
      <td><${RunLink} run=${trial.run}>Trial ${trial.number}<//></td>
      ${trial.figures.map((figure, at) => html`<td key=${at} class="number">${figure}</td>`)}
      ${trial.settings.map((value, at) => html`<td key=${at} class="number">${value}</td>`)}
    </tr>`;
  const names = [...goals.map((goal) => goal.metric), ...dimensions.map((dimension) => dimension.name)];
  const caption = is_confirmed
    ? "Fresh runs chose the marked trial and gave the figure in the answer. The figures here are from the search."
    : "These are the figures that the search chose by. Where results are noisy, the best of them are partly luck.";
  return html`<figure class="best-trials">
    <div class="scroll" tabindex="0" role="region" aria-label=${goals.length > 1 ? "The front" : "The best trials"}>
      <table>
        <thead>
          <tr>
            <th scope="col">trial</th>
            ${names.map((name, at) => html`<th key=${at} scope="col" class="number">${name}</th>`)}
          </tr>
        </thead>
        <tbody>
          ${rows.map(row)}
        </tbody>
      </table>
    </div>
    <figcaption>${caption}${unlisted > 0 && ` The front has ${unlisted} more points.`}</figcaption>
  </figure>`;
}

/** @param {{ search: SearchData }} props */
function Front({ search }) {
  const series = useMemo(() => marksOf(search, ({ values }) => [values[1], values[0]]), [search]);
  const { goals, constraints } = search;
  const among = constraints.length > 0 ? `, among those with ${constraints.join(" and ")}` : "";
  return html`<figure class="card front">
    <${TrialChart} series=${series} x=${axisOfGoal(search, 1)} y=${axisOfGoal(search, 0)} />
    <${Legend} entries=${series} />
    <figcaption>
      The front holds the points that no other beats on ${goals.length > 2 ? "every goal" : "both goals"}${among}.
    </figcaption>
  </figure>`;
}

/** @param {{ search: SearchData }} props */
function BestSoFar({ search }) {
  const series = useMemo(() => {
    /** @type {TrialSeries} */
    const stairs = {
      label: search.constraints.length > 0 ? "best feasible so far" : "best so far",
      colour: "--accent",
      style: "steps",
      x: search.trials.map((trial) => trial.number),
      y: search.trials.map((trial) => trial.best_so_far),
    };
    return [stairs, ...marksOf(search, ({ number, values }) => [number, values[0]])];
  }, [search]);
  return html`<figure class="card course">
    <${TrialChart} series=${series} x=${{ label: "trial", isWhole: true }} y=${axisOfGoal(search, 0)} />
    <${Legend} entries=${series} />
    <figcaption>${search.caption}</figcaption>
  </figure>`;
}

/** @param {{ search: SearchData, at: number }} props */
function Slice({ search, at }) {
  const series = useMemo(
    () => marksOf(search, ({ coordinates, values }) => [coordinates[at], values[0]]),
    [search, at],
  );
  const x = axisOfDimension(search.dimensions[at]);
  return html`<div class="card">
    <${TrialChart} series=${series} x=${x} y=${axisOfGoal(search, 0)} height=${180} />
  </div>`;
}

/** @param {{ search: SearchData }} props */
export function Search({ search }) {
  if (search.trials.every((trial) => trial.values.length === 0)) return html`<p class="aside">${search.caption}</p>`;
  const hasFront = search.goals.length > 1;
  const slices = search.dimensions
    .slice(0, MOST_DIMENSIONS_CHARTED)
    .map(({ name }, at) => html`<${Slice} key=${name} search=${search} at=${at} />`);
  return html`<h2>${hasFront ? "The front" : "The best trials"}</h2>
    ${hasFront && html`<${Front} search=${search} />`}
    <${BestTrials} search=${search} />
    <h2>Best so far</h2>
    <${BestSoFar} search=${search} />
    <h2>Parallel coordinates</h2>
    <${ParallelCoordinates} search=${search} />
    <h2>Each variable</h2>
    <div class="slices">${slices}</div>`;
}
