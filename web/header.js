// The top of an experiment's page.

import { html } from "./html.js";

/**
 * @typedef {object} ShownProgress
 * @property {string} state
 * @property {boolean} is_active
 * @property {[number, number] | null} points Those that are done, and those that are planned.
 * @property {string} counts
 * @typedef {object} HeaderData
 * @property {string} id
 * @property {string} name
 * @property {string | null} description
 * @property {string[]} goals
 * @property {string[]} constraints
 * @property {[string, string][]} controls
 * @property {ShownProgress} progress
 * @property {string | null} news The time left, or how the last sweep ended.
 * @property {string[]} stages
 * @property {string | null} left_out
 * @property {Record<string, boolean>} has Whether there are `results`, `steps` and `cases` to show.
 */

/** The controls are folded away if together they have more letters than this. */
const MOST_LETTERS_OF_CONTROLS = 200;

/** @param {{ progress: ShownProgress }} props */
export function Progress({ progress: { state, points, counts } }) {
  const [done, planned] = points ?? [];
  const bar =
    points &&
    html`<span>
      <progress max=${planned} value=${done} aria-label="Points done"></progress>
      ${` ${done?.toLocaleString("en")} of ${planned?.toLocaleString("en")} done`}
    </span>`;
  return html`<span class="state" data-state=${state}>${state}</span>${bar}
    <span>${counts ? `Runs: ${counts}.` : "No runs yet."}</span>`;
}

/** @param {{ controls: HeaderData["controls"] }} props */
function Controls({ controls }) {
  if (controls.length === 0) return null;
  const pairs = controls.map(([name, value]) => html`<span key=${name}>${name} = <b>${value}</b></span>`);
  if (controls.flat().join("").length <= MOST_LETTERS_OF_CONTROLS) {
    return html`<p class="facts aside"><span>Controls:</span>${pairs}</p>`;
  }
  return html`<details class="aside">
    <summary>Controls</summary>
    <p class="facts">${pairs}</p>
  </details>`;
}

/** @param {{ data: HeaderData }} props */
export function Header({ data }) {
  const { goals, constraints, stages } = data;
  return html`<header class="experiment">
    <h1>${data.name}</h1>
    ${data.description && html`<p class="as-typed">${data.description}</p>`}
    <p class="facts aside">
      <span>${goals.length > 1 ? "Goals: " : "Goal: "}<b>${goals.join("; ") || "none"}</b></span>
      ${constraints.length > 0 && html`<span>Constraints: <b>${constraints.join("; ")}</b></span>`}
    </p>
    <${Controls} controls=${data.controls} />
    <p class="facts progress">
      <${Progress} progress=${data.progress} />
      ${data.news && html`<span>${data.news}</span>`} ${data.left_out && html`<span>${data.left_out}</span>`}
    </p>
    ${stages.length > 0 && html`<p class="aside">Runs of stages: ${stages.join("; ")}.</p>`}
  </header>`;
}
