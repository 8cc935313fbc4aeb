// What differs between two runs.

import { AnswerState, Notes } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { report } from "./source.js";

/**
 * @typedef {{ title: string, changes: { name: string, a: string | null, b: string | null }[] }} Section
 * @typedef {{ sections: Section[], notes: string[], files: { path: string, text: string }[] }} Differences
 */

/** @param {{ text: string }} props A unified diff, whose first two lines name the file. */
function Patch({ text }) {
  const lines = text
    .trimEnd()
    .split("\n")
    .map((line, at) => html`<span data-mark=${at < 2 ? "@" : line[0]}>${line}${"\n"}</span>`);
  return html`<pre class="patch" tabindex="0">${lines}</pre>`;
}

/** @param {string | null} value */
const cell = (value) => html`<td>${value ?? html`<span class="aside">(none)</span>`}</td>`;

/** @param {{ a: string, b: string }} props */
export function RunDifferences({ a, b }) {
  /** @type {import("./live.js").Answer<Differences>} */
  const answer = useView("run_pair", report ? null : { a, b });
  if (report)
    return html`<p class="aside">
      The live page of exp ui also lists what differs, with the code and the environment.
    </p>`;
  // The side of a deleted run says so.
  if (!answer.data) return !answer.isMissing && html`<${AnswerState} answer=${answer} />`;
  const { sections, notes, files } = answer.data;
  /** @param {Section} section */
  const body = ({ title, changes }) =>
    html`<tbody key=${title}>
      <tr>
        <th colspan="3" scope="rowgroup">${title}</th>
      </tr>
      ${changes.map(
        ({ name, a, b }) =>
          html`<tr key=${name}>
            <td>${name}</td>
            ${cell(a)}${cell(b)}
          </tr>`,
      )}
    </tbody>`;
  return html`<section class="run-differences" aria-label="What differs">
    <table>
      <thead>
        <tr>
          <th scope="col">What differs</th>
          <th scope="col">A: ${a.slice(-8)}</th>
          <th scope="col">B: ${b.slice(-8)}</th>
        </tr>
      </thead>
      ${sections.map(body)}
    </table>
    ${sections.length === 0 && html`<p class="aside">No value differs.</p>`}
    <${Notes} notes=${notes} />
    <h3>Code and inputs</h3>
    ${files.length === 0 && html`<p class="aside">The files that exp tracked for both runs are the same.</p>`}
    ${files.map(({ path, text }) => html`<${Patch} key=${path + text} text=${text} />`)}
  </section>`;
}
