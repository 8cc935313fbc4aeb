// One page of runs as a table.

import { choose, useChoices } from "./choices.js";
import { RunLink } from "./controls.js";
import { html } from "./html.js";

/**
 * @typedef {{ name: string, unit?: string | null, is_numeric?: boolean, best?: "highest" | "lowest" | null }} Column
 * @typedef {{ id: string, status: string, is_outdated?: boolean, note?: string, cells: string[] }} Row
 * @typedef {object} RunPage
 * @property {Column[]} columns
 * @property {Row[]} rows
 * @property {string[]} [other_columns] The columns that are left out until the runs are sorted by them.
 * @property {string[]} notes
 * @property {number} page
 * @property {number} page_rows
 * @property {number} total
 * @property {number} newer How many runs came after `until`.
 * @property {number} [until]
 */

/**
 * @param {string} name
 * @param {boolean} isDescending
 */
export function sortBy(name, isDescending) {
  choose({ sort: name, descending: name && isDescending ? 1 : null, page: null, runs_until: null });
}

/** @param {{ status: string, isOutdated?: boolean, children?: import("preact").ComponentChildren }} props */
export function RunStatus({ status, isOutdated, children }) {
  return html`<span class="run-status" data-status=${status}>${children ?? status}${isOutdated && ", outdated"}</span>`;
}

/** @param {{ column: Column }} props */
function Heading({ column: { name, unit, is_numeric: isNumeric, best } }) {
  const { sort, descending } = useChoices();
  const order = sort === name ? (descending ? "descending" : "ascending") : undefined;
  return html`<th scope="col" class=${isNumeric ? "number" : undefined} aria-sort=${order}>
    <button
      type="button"
      title=${best ? `${name}: the goal, ${best} is best` : name}
      onClick=${() => sortBy(name, order ? !descending : best === "highest")}
    >
      ${name}${unit && ` (${unit})`}
    </button>
  </th>`;
}

/** @param {{ data: RunPage }} props */
export function RunTable({ data: { columns, rows, other_columns: others = [] } }) {
  const { run, other, sort } = useChoices();
  const hasNotes = rows.some(({ note }) => note);
  /** @param {Row} row */
  const line = ({ id, status, is_outdated: isOutdated, note, cells }) =>
    html`<tr key=${id} class=${id === run || id === other ? "chosen" : undefined} data-status=${status}>
      <td><${RunLink} run=${id} /></td>
      <td title=${note}><${RunStatus} status=${status} isOutdated=${isOutdated} /></td>
      ${columns.map(({ name, is_numeric: isNumeric, best }, at) => html`<td key=${name} class=${`${isNumeric ? "number" : ""} ${best ? "goal" : ""}`} title=${cells[at].length > 30 ? cells[at] : undefined}>${cells[at]}</td>`)}
      ${hasNotes && html`<td class="note" title=${note}>${note}</td>`}
    </tr>`;
  return html`<div class="scroll">
      <table class="run-table">
        <thead>
          <tr>
            <th scope="col">run</th>
            <${Heading} column=${{ name: "status" }} />
            ${columns.map((column) => html`<${Heading} key=${column.name} column=${column} />`)}
            ${hasNotes && html`<th scope="col">reason or progress</th>`}
          </tr>
        </thead>
        <tbody>
          ${rows.map(line)}
        </tbody>
      </table>
    </div>
    <p class="aside">
      ${sort && "In an order by a result, the runs that have not completed come after those that have. "}
      ${others.length > 0 && "To see a column that is left out, sort or filter by it. A run's panel has all its values."}
    </p>`;
}
