// All that is known of one run.

import { AnswerState, Command, RunLink } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { Artifacts } from "./run_artifacts.js";
import { Log } from "./run_log.js";
import { RunStatus } from "./run_table.js";
import { report } from "./source.js";

/**
 * @typedef {{ title: string, values: [string, string][], is_folded: boolean }} Section
 * @typedef {object} RunData
 * @property {string} id
 * @property {string} status
 * @property {string} status_text
 * @property {boolean} is_outdated
 * @property {string | null} reason
 * @property {string | null} command
 * @property {string | null} copy_of
 * @property {Section[]} values
 * @property {Section[]} provenance
 * @property {{ name: string, run: string | null, text: string }[]} stages
 * @property {{ id: string, at: string, text: string }[]} comments
 * @property {{ name: string, text: string } | null} script
 */

/** A section with more values than this is closed at first, so that the logs stay within reach. */
const MOST_OPEN_VALUES = 40;

/** @param {{ section: Section }} props */
function Values({ section: { title, values, is_folded: isFolded } }) {
  const list = html`<dl>
    ${values.map(
      ([name, text]) =>
        html`<div key=${name}>
          <dt>${name}</dt>
          <dd>${text}</dd>
        </div>`,
    )}
  </dl>`;
  if (!isFolded && values.length <= MOST_OPEN_VALUES)
    return html`<h3>${title}</h3>
      ${list}`;
  return html`<details>
    <summary>${title} <span class="aside">${values.length}</span></summary>
    ${list}
  </details>`;
}

/**
 * The title of the steps holds their number, which is no part of the key.
 * @param {Section[]} sections
 */
const valuesOf = (sections) =>
  sections.map((section) => html`<${Values} key=${section.title.split(" ")[0]} section=${section} />`);

/** @param {{ run: string }} props */
function RunFiles({ run }) {
  /** @type {import("./live.js").Answer<{ logs: import("./run_log.js").LogEnd[], artifacts: import("./run_artifacts.js").Artifact[] }>} */
  const answer = useView("run_files", { run });
  if (report && !answer.data)
    return html`<p class="aside">This report does not hold the logs and artifacts of this run.</p>`;
  if (!answer.data) return html`<${AnswerState} answer=${answer} />`;
  const { logs, artifacts } = answer.data;
  return html`${logs.map((log) => html`<${Log} key=${log.stream} run=${run} log=${log} />`)}
  ${artifacts.length > 0 && html`<${Artifacts} key="artifacts" run=${run} artifacts=${artifacts} />`}`;
}

/** @param {{ run: string, side?: string }} props `side` is its letter, if there are two runs. */
export function RunDetails({ run, side }) {
  /** @type {import("./live.js").Answer<RunData>} */
  const answer = useView("run", { run });
  const letter = side && html`<strong class="side">${side}</strong>`;
  if (answer.isMissing)
    return html`<article>
      ${letter}
      <p role="alert">The run ${run.slice(-8)} has been deleted, or never existed.</p>
    </article>`;
  if (!answer.data) return html`<article>${letter}<${AnswerState} answer=${answer} /></article>`;
  const { id, status, reason, command, copy_of: original, stages, comments, script, ...data } = answer.data;
  const stageLines = stages.map(
    ({ name, run, text }) =>
      html`<div key=${name}>
        <dt>${name}</dt>
        <dd>${run ? html`<${RunLink} run=${run}>${text}<//>` : text}</dd>
      </div>`,
  );
  return html`<article>
    <p>
      ${letter}<${RunStatus} status=${status} isOutdated=${data.is_outdated}>${data.status_text}<//>
      <code class="aside run-id">${id}</code>
    </p>
    ${reason && html`<p class="problem">${reason}</p>`}
    ${original && html`<p>It took over the results of <${RunLink} run=${original} />.</p>`}
    ${command && html`<${Command} command=${command} />`}
    <div>${valuesOf(data.values)}</div>
    <div>
      ${
        stages.length > 0 &&
        html`<h3>Stages</h3>
          <dl>${stageLines}</dl>`
      }
    </div>
    <div>
      ${
        comments.length > 0 &&
        html`<h3>Comments</h3>
          <dl>
            ${comments.map(
              ({ id, at, text }) =>
                html`<div key=${id}>
                  <dt>${at}</dt>
                  <dd>${text}</dd>
                </div>`,
            )}
          </dl>`
      }
    </div>
    <div><${RunFiles} run=${id} /></div>
    <div>${valuesOf(data.provenance)}</div>
    ${
      script &&
      html`<details>
        <summary>Script <span class="aside">${script.name}</span></summary>
        <pre tabindex="0">${script.text}</pre>
      </details>`
    }
  </article>`;
}
