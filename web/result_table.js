// The table of `exp table`.

import { AnswerState, Command, Notes } from "./controls.js";
import { Downloads } from "./downloads.js";
import { useFlags } from "./figure_choices.js";
import { html } from "./html.js";
import { useView } from "./live.js";

/**
 * @typedef {object} Table
 * @property {string[]} variables
 * @property {string[]} headings
 * @property {{ labels: string[], cells: { value: string, rest: string, is_best: boolean }[] }[]} rows
 * @property {string[]} cuts What is not shown.
 * @property {string} caption
 * @property {string[]} settings
 * @property {string[]} notes
 * @property {string} command
 */

const FORMATS = { tex: "LaTeX", md: "Markdown", csv: "CSV" };

/** @param {{ table: Table }} props */
function Cells({ table }) {
  const rows = table.rows.map(
    ({ labels, cells }) =>
      html`<tr key=${JSON.stringify(labels)}>
        ${labels.map((label) => html`<td>${label}</td>`)}
        ${cells.map(({ value, rest, is_best }) => html`<td class="number">${is_best ? html`<b>${value}</b>` : value}<span>${rest}</span></td>`)}
      </tr>`,
  );
  return html`<table>
    <thead>
      <tr>
        ${table.variables.map((name) => html`<th>${name}</th>`)}
        ${table.headings.map((name) => html`<th class="number">${name}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
}

/** @param {{ experiment: string, where?: string, menus: import("./figure_choices.js").Menus }} props */
export function ResultTable({ experiment, where, menus }) {
  const { flags, control } = useFlags(
    "table",
    ["value", "rows", "across", "tune", "maximize", "minimize"],
    ["summary"],
  );
  // Without a goal, the table shows the first metric and calls no cell the best.
  const isAimless = !menus.has_goal && !flags.maximize?.length && !flags.minimize?.length;
  const value = isAimless && !flags.value?.length ? menus.metrics.slice(0, 1) : flags.value;
  const question = { experiment, where, ...flags, value };
  /** @type {import("./live.js").Answer<Table>} */
  const answer = useView("result_table", question);
  const { data } = answer;
  const results = [...menus.metrics, ...menus.extremes];
  const usualGoal = menus.has_goal ? "automatic" : "none";
  return html`<section aria-label="Table">
    <div class="controls"><h2>Table</h2></div>
    <div class="controls">
      ${control("Value", "value", results)} ${control("Rows", "rows", menus.variables)}
      ${control("Across", "across", menus.variables, "none")} ${control("Tune", "tune", menus.variables, "none")}
      ${control("Maximize", "maximize", results, usualGoal)} ${control("Minimize", "minimize", results, usualGoal)}
      ${Boolean(flags.across?.length || flags.summary) && control("Summary", "summary", ["mean", "geomean", "rank"], "none")}
    </div>
    <${AnswerState} answer=${answer} />
    ${
      data &&
      html`<div class="scroll result-table" tabindex="0" aria-busy=${answer.isLoading}><${Cells} table=${data} /></div>
        ${data.cuts.map((cut) => html`<p class="problem">${cut}</p>`)}
        <p class="aside">
          ${data.caption}
          ${isAimless && "There is no goal, so no cell is the best until you pick what to maximize or minimize."}
        </p>
        <${Notes} notes=${[...data.settings, ...data.notes]} />
        <${Downloads} view="result_table" question=${question} formats=${FORMATS} />
        <${Command} command=${data.command} />`
    }
  </section>`;
}
