// The tab with the answer: the verdict and its caveats, what it rests on, and what goes on.

import { Activity } from "./activity.js";
import { choose, useChoices } from "./choices.js";
import { AnswerState, Command, Menu, Notes, RunLink } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { Search } from "./search.js";
import { RaceCourse, Standings } from "./standings.js";

/**
 * @typedef {import("./trials.js").Goal} Goal
 * @typedef {{ run: string, version: number, note?: string, verdict?: string, summary?: string }} Edit
 * @typedef {object} AnswerData
 * @property {Goal | null} goal
 * @property {string | null} summary
 * @property {string[]} notes
 * @property {string | null} problem
 * @property {{ basis: string, certainty: string, summary: string, runs: string[] } | null} finding
 * @property {import("./standings.js").StandingsData | null} standings
 * @property {import("./standings.js").RaceData | null} race
 * @property {import("./trials.js").SearchData[]} searches
 * @property {Edit[]} edits
 * @property {string | null} script_answer
 * @property {string | null} command
 * @typedef {{ metrics: string[], variables: string[], goals: Goal[] }} Names
 */

/** @param {{ names?: Names }} props */
function Question({ names }) {
  const { answer_metric, answer_better, answer_by } = useChoices();
  const { metrics = [], variables = [], goals = [] } = names ?? {};
  const metric = answer_metric ?? goals[0]?.metric ?? "";
  const goal = goals.find((goal) => goal.metric === metric);
  const named = goal ? (goal.maximize ? "higher" : "lower") : "";
  /** @type {[string, string][]} */
  const unpicked = [["", "pick one"]];
  /** @param {string} picked */
  const pickMetric = (picked) =>
    choose({ answer_metric: picked === goals[0]?.metric ? null : picked, answer_better: null });
  return html`<div class="controls">
    <${Menu} label="Metric" value=${metric} options=${[...(metric ? [] : unpicked), ...metrics]} onPick=${pickMetric} />
    <${Menu}
      label="Better is"
      value=${answer_better ?? named}
      options=${[...(named ? [] : unpicked), "higher", "lower"]}
      onPick=${(/** @type {string} */ picked) => choose({ answer_better: picked === named ? null : picked })}
    />
    <${Menu}
      label="Group by"
      value=${answer_by ?? ""}
      options=${[["", "all variables"], ...variables]}
      onPick=${(/** @type {string} */ picked) => choose({ answer_by: picked })}
    />
  </div>`;
}

/** @param {{ data: AnswerData, hasResults: boolean }} props */
function Verdict({ data, hasResults }) {
  const { answer_metric, where } = useChoices();
  const { goal, summary, finding, searches, problem } = data;
  if (!hasResults && searches.length === 0) return html`<p class="card">No run has completed yet.</p>`;
  const request = answer_metric
    ? `exp does not guess whether a higher or a lower ${answer_metric} is better. Pick one above.`
    : "This experiment has no goal. Pick a metric and its direction above, or sweep with --maximize or --minimize.";
  // A race has its own words for its verdict, and single runs still have a best one.
  const hasOwnWords = finding && finding.summary !== summary && ["race", "runs"].includes(finding.basis) && goal;
  const bestRun = finding?.basis === "runs" && finding.runs[0];
  const ofSearches = searches.map(
    ({ label, summary, notes }) =>
      html`<div key=${label}>
        <p><b>${label}:</b> ${summary}</p>
        <${Notes} notes=${notes} />
      </div>`,
  );
  return html`<section class="card answer" aria-label="The answer" data-certainty=${finding?.certainty}>
    ${!goal && html`<p>${request}</p>`} ${problem && html`<p class="problem" role="alert">${problem}</p>`}
    ${summary && html`<p class="summary">${summary}</p>`}
    ${hasOwnWords && html`<p>${finding.summary} ${bestRun && html`<${RunLink} run=${bestRun}>Open it<//>`}</p>`}
    ${searches.length > 1 && ofSearches}
    <${Notes} notes=${data.notes} />
    ${where && searches.length > 0 && html`<p class="aside">A trial counts if any of its runs passes the filter.</p>`}
    ${data.script_answer && data.edits.length === 0 && html`<p>The script's answer: <code>${data.script_answer}</code></p>`}
  </section>`;
}

/** @param {{ edits: Edit[] }} props */
function Edits({ edits }) {
  /** @param {Edit} edit */
  const row = ({ run, version, note, verdict, summary }) =>
    html`<tr key=${run}>
      <td><${RunLink} run=${run}>${version}<//></td>
      <td class="words">${note}</td>
      <td><span class="state" data-state=${verdict}>${verdict ?? "unfinished"}</span></td>
      <td class="words">${summary}</td>
    </tr>`;
  return html`<div class="scroll" tabindex="0" role="region" aria-label="Edits">
    <table>
      <thead>
        <tr>
          ${["version", "edit", "verdict", "why"].map((name) => html`<th key=${name} scope="col">${name}</th>`)}
        </tr>
      </thead>
      <tbody>
        ${edits.map(row)}
      </tbody>
    </table>
  </div>`;
}

/** @param {{ searches: AnswerData["searches"] }} props */
function Searches({ searches }) {
  const { answer_search } = useChoices();
  const search = searches.find(({ label }) => label === answer_search) ?? searches[0];
  const menu = html`<div class="controls">
    <${Menu}
      label="Search"
      value=${search.label}
      options=${searches.map(({ label }) => label)}
      onPick=${(/** @type {string} */ label) => choose({ answer_search: label })}
    />
  </div>`;
  return html`${searches.length > 1 && menu}<${Search} key=${search.label} search=${search} />`;
}

/** @param {{ question: import("./source.js").Question }} props */
function Importance({ question }) {
  // Fitting the model again and again would take time from a sweep.
  /** @type {import("./live.js").Answer<{ has_fit: boolean, shares: [string, number, string][], notes: string[] }>} */
  const { data } = useView("importance", question, { waitsForSweeps: true });
  if (!data?.has_fit) return null;
  const rows = data.shares.map(
    ([name, share, words]) =>
      html`<li key=${name}>
        <span>${name}</span><progress max="1" value=${share} aria-label=${name}></progress><span>${words}</span>
      </li>`,
  );
  return html`<section aria-label="What mattered">
    <h2>What mattered</h2>
    <figure class="card">
      <ul class="plain shares">
        ${rows}
      </ul>
      <figcaption>${data.notes.join(" ")}</figcaption>
    </figure>
  </section>`;
}

/** @param {{ experiment: string, where?: string }} props */
export function AnswerTab({ experiment, where }) {
  const { answer_metric: metric, answer_better: better, answer_by: by } = useChoices();
  /** @type {import("./live.js").Answer<import("./header.js").HeaderData>} */
  const header = useView("header", { experiment });
  /** @type {import("./live.js").Answer<AnswerData>} */
  const answer = useView("answer", { experiment, where, metric, better, by });
  /** @type {import("./live.js").Answer<Names>} */
  const { data: names } = useView("names", { experiment });
  const { data } = answer;
  const hasResults = Boolean(header.data?.has.results);
  const hasFactors = data?.goal && names && names.variables.length > 1;
  const body =
    data &&
    html`<div class=${answer.isLoading ? "outgoing" : undefined} aria-busy=${answer.isLoading}>
      <${Verdict} data=${data} hasResults=${hasResults} />
      ${data.edits.length > 0 && html`<${Edits} edits=${data.edits} />`}
      ${data.standings && html`<${Standings} standings=${data.standings} />`}
      ${hasResults && data.command && html`<${Command} command=${data.command} />`}
      ${data.race && html`<${RaceCourse} race=${data.race} />`}
      ${data.searches.length > 0 && html`<${Searches} searches=${data.searches} />`}
    </div>`;
  return html`${hasResults && html`<${Question} names=${names} />`}
    <${AnswerState} answer=${answer} />
    ${body} ${hasFactors && html`<${Importance} question=${{ experiment, where, metric }} />`}
    <${Activity} experiment=${experiment} where=${where} />`;
}
