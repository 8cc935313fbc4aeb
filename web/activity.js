// The runs under way, the failures by their causes, and the comments.

import { RunLink } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { Time } from "./time.js";

/**
 * @typedef {{ run: string, stage: string | null, label: string, started_at: string | null, latest: string | null }} OpenRun
 * @typedef {{ cause: string, count: string, more: number, runs: { run: string, label: string }[] }} Failure
 * @typedef {{ id: string, run: string | null, body: string, added_at: string }} Comment
 * @typedef {object} ActivityData
 * @property {OpenRun[]} open_runs
 * @property {number} more_open_runs
 * @property {Failure[]} failures
 * @property {number} more_causes
 * @property {Comment[]} comments
 * @property {number} earlier_comments
 */

/** @param {OpenRun} open */
const openRun = ({ run, stage, label, started_at, latest }) =>
  html`<li key=${run} class="facts">
    <${RunLink} run=${run} />
    <span>${stage && `[${stage}] `}${label}</span>
    ${latest && html`<b>${latest}</b>`}
    <span class="aside">${started_at ? html`since <${Time} at=${started_at} />` : "queued"}</span>
  </li>`;

/** @param {Failure} failure */
const failure = ({ cause, count, more, runs }) =>
  html`<li key=${runs[0]?.run}>
    <p><b>${count}:</b> ${cause}</p>
    <p class="facts aside">
      ${runs.map(({ run, label }) => html`<span key=${run}><${RunLink} run=${run} /> ${label}</span>`)}
      ${more > 0 && html`<span>and ${more.toLocaleString("en")} more</span>`}
    </p>
  </li>`;

/** @param {Comment} comment */
const comment = ({ id, run, body, added_at }) =>
  html`<li key=${id}>
    <p class="as-typed">${body}</p>
    <p class="aside"><${Time} at=${added_at} />${run && html`, on run <${RunLink} run=${run} />`}</p>
  </li>`;

/** @param {{ title: string, items: import("preact").ComponentChild[], more: number }} props */
function Section({ title, items, more }) {
  if (items.length === 0) return null;
  return html`<section aria-label=${title}>
    <h2>${title}</h2>
    <ul class="card plain divided">
      ${items}
    </ul>
    ${more > 0 && html`<p class="aside">Not shown: ${more.toLocaleString("en")} more.</p>`}
  </section>`;
}

/** @param {{ experiment: string, where?: string }} props */
export function Activity({ experiment, where }) {
  /** @type {import("./live.js").Answer<ActivityData>} */
  const { data, error } = useView("activity", { experiment, where });
  // The answer above already says what is wrong with a filter.
  if (!data) return error && !where && html`<p class="problem" role="alert">${error}</p>`;
  return html`<${Section} title="Under way" items=${data.open_runs.map(openRun)} more=${data.more_open_runs} />
    <${Section} title="Failures" items=${data.failures.map(failure)} more=${data.more_causes} />
    <${Section} title="Comments" items=${data.comments.map(comment)} more=${data.earlier_comments} />`;
}
