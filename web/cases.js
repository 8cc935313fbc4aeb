// The tab of cases: a grid of cases by variants, with each question and answer whole.

import { useLayoutEffect } from "preact/hooks";
import { addressWith, choose, settle, useChoices } from "./choices.js";
import { AnswerState, Menu, Notes, RunLink, TextChoice } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { report } from "./source.js";

/**
 * @typedef {{ name: string, text: string, filter?: string }} Value
 * @typedef {{ id: string, reason: string | null, values: Value[] }} Run
 * @typedef {{ value: string, fails: boolean, result: "loss" | "win" | null, varies: boolean, runs: Run[] }} Cell
 * @typedef {{ id: string, fields: Value[], cells: (Cell | null)[] }} Case
 * @typedef {{ label: string, mean: string, losses: number, wins: number }} Variant
 * @typedef {object} Grid
 * @property {string} metric
 * @property {string} baseline
 * @property {Variant[]} variants
 * @property {[number, number, number]} counts
 * @property {number} listed
 * @property {number} page
 * @property {number} pages
 * @property {Case[]} cases
 * @property {string[]} notes
 */

/** @param {{ values: Value[] }} props */
function Values({ values }) {
  /** @param {Value} value */
  const text = ({ text, filter }) =>
    filter && !report
      ? html`<a href=${addressWith({ where: filter, case_page: null })} title="Show only such cases">${text}</a>`
      : text;
  return html`<dl>
    ${values.map(
      (value) =>
        html`<div key=${value.name}>
          <dt>${value.name}</dt>
          <dd>${text(value)}</dd>
        </div>`,
    )}
  </dl>`;
}

/** @param {{ run: Run }} props */
function RunAnswer({ run }) {
  return html`<div class="run-answer">
    ${run.reason && html`<p class="problem">${run.reason}</p>`}
    <${Values} values=${run.values} />
    <${RunLink} run=${run.id} />
  </div>`;
}

/** @param {{ cell: Cell | null }} props */
function ResultCell({ cell }) {
  if (!cell) return html`<td class="aside">not run</td>`;
  const [first, ...repeats] = cell.runs;
  const remarks = [
    cell.result && { loss: "worse", win: "better" }[cell.result],
    cell.varies && "varies between repeats",
  ];
  return html`<td class=${cell.fails ? "fails" : ""}>
    <strong>${cell.value}</strong> <span class=${cell.result ?? "aside"}>${remarks.filter(Boolean).join(", ")}</span>
    <${RunAnswer} run=${first} />
    ${
      repeats.length > 0 &&
      html`<details>
        <summary>${repeats.length === 1 ? "1 more run" : `${repeats.length} more runs`}</summary>
        ${repeats.map((run) => html`<${RunAnswer} key=${run.id} run=${run} />`)}
      </details>`
    }
  </td>`;
}

/** @param {{ variant: Variant, grid: Grid }} props */
function VariantHeading({ variant, grid }) {
  /**
   * @param {string} show
   * @param {string} words
   */
  const link = (show, words) =>
    report ? words : html`<a href=${addressWith({ cases: show, rival: variant.label, case_page: null })}>${words}</a>`;
  const against = html`${link("losses", `loses ${variant.losses}`)}, ${link("wins", `wins ${variant.wins}`)}`;
  return html`<th scope="col">
    ${variant.label}
    <div class="aside">${grid.metric} ${variant.mean} · ${variant.label === grid.baseline ? "baseline" : against}</div>
  </th>`;
}

/** @param {{ page: number, pages: number, label: string }} props */
function Pages({ page, pages, label }) {
  /** @param {number} number */
  const turnTo = (number) => {
    choose({ case_page: number });
    document.querySelector(".case-grid")?.scrollIntoView({ block: "nearest" });
  };
  /** @param {Event} event */
  const onChange = (event) => turnTo(/** @type {HTMLInputElement} */ (event.currentTarget).valueAsNumber || 1);
  return (
    (pages > 1 || page > 1) &&
    html`<nav class="controls" aria-label=${label}>
      <button type="button" disabled=${page <= 1} onClick=${() => turnTo(page - 1)}>Previous</button>
      <label
        >Page
        <input key=${page} type="number" min="1" max=${pages} defaultValue=${page} onChange=${onChange} />
        ${`of ${pages}`}</label
      >
      <button type="button" disabled=${page >= pages} onClick=${() => turnTo(page + 1)}>Next</button>
    </nav>`
  );
}

/** @param {{ grid: Grid }} props */
function GridTable({ grid }) {
  if (grid.listed === 0) return html`<p>There is no such case.</p>`;
  /** @param {Case} each */
  const row = (each) =>
    html`<tr key=${each.id}>
      <th scope="row">${each.id}<${Values} values=${each.fields} /></th>
      ${each.cells.map((cell, at) => html`<${ResultCell} key=${grid.variants[at].label} cell=${cell} />`)}
    </tr>`;
  return html`<div class="scroll case-grid" tabindex="0" role="region" aria-label="Cases by variants">
    <table style=${{ minWidth: `${(grid.variants.length + 1) * 11}rem` }}>
      <thead>
        <tr>
          <th scope="col">Case</th>
          ${grid.variants.map((variant) => html`<${VariantHeading} key=${variant.label} variant=${variant} grid=${grid} />`)}
        </tr>
      </thead>
      <tbody>
        ${grid.cases.map(row)}
      </tbody>
    </table>
  </div>`;
}

/** @param {{ grid?: Grid, show: string, rival?: string }} props */
function ListMenu({ grid, show, rival }) {
  const lists = [
    ["all", "All cases"],
    ["disagree", "They disagree"],
    ["all_fail", "All fail"],
  ];
  const options = lists.map(([name, words], at) => [
    name,
    grid ? `${words} (${grid.counts[at].toLocaleString("en")})` : words,
  ]);
  if (rival) options.push(["losses", `${rival} loses`], ["wins", `${rival} wins`]);
  return html`<${Menu}
    label="Show"
    value=${show}
    options=${options}
    onPick=${(/** @type {string} */ cases) => choose({ cases, case_page: null })}
  />`;
}

/** @param {import("./app.js").TabProps} props */
export function CasesTab({ experiment, where }) {
  const { cases: show = "all", case_page: page, baseline, rival, score, score_is: direction = "" } = useChoices();
  const goal = score && ["maximize", "minimize"].includes(direction) ? { [direction]: score } : {};
  const question = {
    experiment,
    where,
    show,
    baseline,
    rival,
    page: Math.max(1, Math.floor(Number(page)) || 1),
    ...goal,
  };
  /** @type {import("./live.js").Answer<Grid>} */
  const answer = useView("cases", question);
  const grid = answer.data;
  // The best variant may change while a sweep runs. The baseline must not change with it.
  useLayoutEffect(() => {
    if (grid && !baseline && !report) settle({ baseline: grid.baseline });
  }, [grid?.baseline, baseline]);
  const pages = grid && { page: grid.page, pages: grid.pages };
  return html`<div class="controls">
      <${ListMenu} grid=${grid} show=${show} rival=${rival} />
      ${
        grid &&
        !report &&
        html`<${Menu}
          label="Baseline"
          value=${grid.baseline}
          options=${grid.variants.map(({ label }) => label)}
          onPick=${(/** @type {string} */ label) => choose({ baseline: label, case_page: null })}
        />`
      }
      ${!report && html`<${TextChoice} label="Score" name="score" hint=${grid?.metric ?? "an output key"} />`}
      ${
        score &&
        html`<${Menu}
          label="Better is"
          value=${direction}
          options=${[
            ["", "choose"],
            ["maximize", "higher"],
            ["minimize", "lower"],
          ]}
          onPick=${(/** @type {string} */ picked) => choose({ score_is: picked })}
        />`
      }
    </div>
    <${AnswerState} answer=${answer} />
    ${
      grid &&
      html`<${Pages} ...${pages} label="Pages of cases" />
        <${GridTable} grid=${grid} />
        <${Notes} notes=${[...grid.notes, "Whether a difference between variants is real is said under Answer."]} />`
    }`;
}
