// The frame of the page: the list or one experiment, with its tabs, its filter and the panel of a run.

import { useLayoutEffect } from "preact/hooks";
import { AnswerTab } from "./answer.js";
import { CasesTab } from "./cases.js";
import { addressWith, settle, useChoices } from "./choices.js";
import { AnswerState, TextChoice } from "./controls.js";
import { CurvesTab } from "./curves.js";
import { FiguresTab } from "./figures.js";
import { Header } from "./header.js";
import { html } from "./html.js";
import { ExperimentList } from "./list.js";
import { refreshNow, useLiveState, useView } from "./live.js";
import { RunPanel } from "./run_panel.js";
import { RunsTab } from "./runs.js";
import { report } from "./source.js";

/** @typedef {{ experiment: string, where?: string }} TabProps `where` is the filter, in the language of `--where`. */

const TABS = [
  { name: "answer", label: "Answer", Tab: AnswerTab },
  { name: "figures", label: "Tables and figures", Tab: FiguresTab, needs: "results" },
  { name: "curves", label: "Curves", Tab: CurvesTab, needs: "steps" },
  { name: "runs", label: "Runs", Tab: RunsTab },
  { name: "cases", label: "Cases", Tab: CasesTab, needs: "cases" },
];

/** Says when the page is behind the database. It floats above the page, so that it moves nothing. */
function LiveNotice() {
  const { problem, isLagging } = useLiveState();
  if (problem) return html`<p class="notice problem" role="alert">This page is no longer up to date: ${problem}</p>`;
  return (
    isLagging &&
    html`<p class="notice">
      Slow parts are updated less often while a sweep runs.
      <button type="button" onClick=${refreshNow}>Update now</button>
    </p>`
  );
}

/** @param {{ experiment: string }} props */
function ExperimentPage({ experiment }) {
  const { tab, where, run } = useChoices();
  /** @type {import("./live.js").Answer<import("./header.js").HeaderData>} */
  const header = useView("header", { experiment });
  const { id, name } = header.data ?? {};
  // The address holds the id and not the name, so that the page survives a rename.
  useLayoutEffect(() => {
    if (report || !id) return;
    document.title = `${name} · exp`;
    settle({ experiment: id });
  }, [id, name]);
  const home = !report && html`<a class="aside" href="#">All experiments</a>`;
  if (!header.data || id !== experiment) {
    const gone = header.isMissing && html`<p role="alert">This experiment has been deleted, or never existed.</p>`;
    return html`<main>${home}${gone || html`<${AnswerState} answer=${header} />`}</main>`;
  }
  const { Tab, name: current } = TABS.find((each) => each.name === tab) ?? TABS[0];
  const { has } = header.data;
  const links = TABS.filter(({ name, needs }) => !needs || has[needs] || name === current).map(
    ({ name, label }) =>
      html`<a key=${name} href=${addressWith({ tab: name })} aria-current=${name === current ? "page" : undefined}
        >${label}</a
      >`,
  );
  const hint = report ? "Filters need the live page of exp ui" : "lr < 0.1 and opt in (sgd, adam)";
  return html`<main>
      ${home}
      <${Header} data=${header.data} />
      <nav class="tabs" aria-label="Views">${links}</nav>
      <div class="controls">
        <${TextChoice}
          label="Filter"
          name="where"
          hint=${hint}
          resets=${["page", "case_page"]}
          disabled=${Boolean(report) && !where}
        />
      </div>
      <${Tab} experiment=${experiment} where=${where} />
      ${report && html`<footer class="aside">Made by exp on ${report.made_at} UTC.</footer>`}
    </main>
    ${run && html`<${RunPanel} experiment=${experiment} run=${run} />`}`;
}

export function App() {
  const chosen = useChoices();
  const experiment = report?.experiment ?? chosen.experiment;
  return html`${experiment ? html`<${ExperimentPage} key=${experiment} experiment=${experiment} />` : html`<${ExperimentList} />`}
    <${LiveNotice} />`;
}
