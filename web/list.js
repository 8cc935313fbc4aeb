// The list of experiments, the newest activity first.

import { useLayoutEffect, useState } from "preact/hooks";
import { addressWith } from "./choices.js";
import { AnswerState, Command } from "./controls.js";
import { Progress } from "./header.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { Time } from "./time.js";

/**
 * @typedef {object} Listed
 * @property {string} id
 * @property {string} name
 * @property {string | null} description
 * @property {import("./header.js").ShownProgress} progress
 * @property {number | null} changed_at
 */

/** A browser has about six connections. Slow verdicts must leave some of them to the list itself. */
const VERDICTS_AT_ONCE = 3;

/** @param {{ experiment: Listed, mayAsk: boolean, onAnswer: () => void }} props */
function Verdict({ experiment: { id, progress, changed_at }, mayAsk, onAnswer }) {
  // A sweep of another experiment is no reason to ask again, but the end of this one's is.
  const question = { experiment: id, as_of: progress.is_active ? null : changed_at };
  /** @type {import("./live.js").Answer<{ summary: string | null, notes: string[] }>} */
  const { data, error } = useView("verdict", mayAsk ? question : null, { waitsForSweeps: !progress.is_active });
  const isAnswered = Boolean(data || error);
  useLayoutEffect(() => void (isAnswered && onAnswer()), [isAnswered]);
  if (!data) return html`<p class="verdict aside">${error ?? "Working out the verdict…"}</p>`;
  if (!data.summary) return html`<p class="verdict aside">No verdict: that takes a goal and results.</p>`;
  const { length } = data.notes;
  const caveats = length > 0 && html`<span class="aside">${` ${length} ${length > 1 ? "notes" : "note"}`}</span>`;
  return html`<p class="verdict" title=${data.notes.join("\n")}>${data.summary}${caveats}</p>`;
}

/** @param {{ experiments: Listed[] }} props */
function Rows({ experiments }) {
  const [answered, setAnswered] = useState(/** @type {Set<string>} */ (new Set()));
  const next = experiments.filter(({ id }) => !answered.has(id)).slice(0, VERDICTS_AT_ONCE);
  const rows = experiments.map((experiment) => {
    const { id, name, description, progress, changed_at } = experiment;
    return html`<li key=${id} class="card">
      <div class="list-top">
        <h2><a href=${addressWith({ experiment: id }, {})}>${name}</a></h2>
        ${changed_at && html`<span class="aside">Last changed <${Time} at=${changed_at} /></span>`}
      </div>
      ${description && html`<p class="aside list-description">${description}</p>`}
      <${Verdict}
        experiment=${experiment}
        mayAsk=${answered.has(id) || next.includes(experiment)}
        onAnswer=${() => setAnswered((old) => new Set(old).add(id))}
      />
      <p class="facts progress"><${Progress} progress=${progress} /></p>
    </li>`;
  });
  return html`<ul class="plain experiments">
    ${rows}
  </ul>`;
}

export function ExperimentList() {
  /** @type {import("./live.js").Answer<{ experiments: Listed[], first_command: string }>} */
  const list = useView("list", {});
  useLayoutEffect(() => void (document.title = "exp"), []);
  const { experiments, first_command } = list.data ?? {};
  const beginning = html`<div class="card">
    <p>There are no experiments yet. Run this in the folder of exp ui, and your first one will appear here.</p>
    <${Command} command=${first_command} />
    <p class="aside">Then put your own program after the two dashes. <code>exp guide</code> explains the rest.</p>
  </div>`;
  return html`<main>
    <h1>Experiments</h1>
    <${AnswerState} answer=${list} />
    ${experiments && (experiments.length > 0 ? html`<${Rows} experiments=${experiments} />` : beginning)}
  </main>`;
}
