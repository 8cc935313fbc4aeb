// The table of groups or of a race's points, with their intervals drawn, and the course of a race.

import { useMemo } from "preact/hooks";
import { Chart, Legend } from "./chart.js";
import { colourOf } from "./colours.js";
import { html } from "./html.js";

/**
 * @typedef {object} Row
 * @property {string} key
 * @property {string[]} cells
 * @property {number | null} mean Its place on the scale, from 0 to 1.
 * @property {[number, number] | null} interval
 * @property {boolean} is_beaten
 * @typedef {object} StandingsData
 * @property {string} caption
 * @property {[string, boolean][]} headings Each name, and whether its column holds numbers.
 * @property {Row[]} rows
 * @property {[number, [string, string]] | null} bars The column before which they go, and the ends of their scale.
 * @typedef {[number, number, [number, number] | null]} Checkpoint A round, with the mean and the interval after it.
 * @typedef {{ label: string, dropped_at: number | null, history: Checkpoint[] }} Racer
 * @typedef {{ metric: string, unit: string, caption: string, racers: Racer[] }} RaceData
 */

/** @param {number} share */
const percent = (share) => `${100 * share}%`;

/** @param {{ row: Row }} props */
function Bar({ row: { mean, interval } }) {
  const span = interval && { left: percent(interval[0]), right: percent(1 - interval[1]) };
  return html`<div class="bar" aria-hidden="true">
    ${span && html`<span class="bar-interval" style=${span}></span>`}
    ${mean !== null && html`<span class="bar-mean" style=${{ left: percent(mean) }}></span>`}
  </div>`;
}

/** @param {{ standings: StandingsData }} props */
export function Standings({ standings: { caption, headings, rows, bars } }) {
  const columns = [...headings.keys()].filter((at) => rows.some((row) => row.cells[at]));
  const [barsAt, ends] = bars ?? [0, []];
  const [before, after] = [columns.filter((at) => at < barsAt), columns.filter((at) => at >= barsAt)];
  /** @param {number} at */
  const kind = (at) => (headings[at][1] ? "number" : "words");
  /** @param {number} at */
  const heading = (at) => html`<th key=${at} scope="col" class=${kind(at)}>${headings[at][0]}</th>`;
  /** @param {Row} row */
  const line = (row) => {
    /** @param {number} at */
    const cell = (at) => html`<td key=${at} class=${kind(at)}>${row.cells[at]}</td>`;
    return html`<tr key=${row.key} class=${row.is_beaten ? "beaten" : undefined}>
      ${before.map(cell)}${bars && html`<td class="bars"><${Bar} row=${row} /></td>`}${after.map(cell)}
    </tr>`;
  };
  const scale = html`<th scope="col" class="bars">
    <div class="bar-scale"><span>${ends[0]}</span><span>${ends[1]}</span></div>
  </th>`;
  return html`<figure class="standings">
    <div class="scroll" tabindex="0" role="region" aria-label="Standings">
      <table>
        <thead>
          <tr>
            ${before.map(heading)}${bars && scale}${after.map(heading)}
          </tr>
        </thead>
        <tbody>
          ${rows.map(line)}
        </tbody>
      </table>
    </div>
    <figcaption>${caption}</figcaption>
  </figure>`;
}

/**
 * @param {Racer[]} racers
 * @returns {import("./chart.js").Series[]}
 */
function seriesOfRace(racers) {
  // The first intervals are so wide that they would flatten all the rest, so they are cut off at the chart's edge.
  const shown = racers.flatMap(({ history }) =>
    history.flatMap(([, mean, interval], at) => [mean, ...((2 * at + 1 >= history.length && interval) || [])]),
  );
  const [lowest, highest] = [Math.min(...shown), Math.max(...shown)];
  return racers.map(({ label, dropped_at, history }) => ({
    key: label,
    label: dropped_at ? `${label}, out at ${dropped_at}` : label,
    colour: colourOf("race", label),
    x: history.map(([round]) => round),
    y: history.map(([, mean]) => mean),
    low: history.map(([, , interval]) => interval && Math.max(interval[0], lowest)),
    high: history.map(([, , interval]) => interval && Math.min(interval[1], highest)),
  }));
}

/** @param {{ race: RaceData }} props */
export function RaceCourse({ race: { metric, unit, caption, racers } }) {
  const series = useMemo(() => seriesOfRace(racers), [racers]);
  if (series.length === 0) return null;
  return html`<h2>The race</h2>
    <figure class="card race">
      <${Chart}
        series=${series}
        x=${{ label: unit, isWhole: true }}
        y=${{ label: metric }}
        description=${`The mean of ${metric} of each point over the ${unit} of the race`}
      />
      <${Legend} entries=${series} />
      <figcaption>${caption} The widest early intervals are cut off.</figcaption>
    </figure>`;
}
