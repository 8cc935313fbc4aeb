// The tab of the runs: its controls, its pages, and the offer of runs that have come since.

import { useLayoutEffect, useRef } from "preact/hooks";
import { choose, settle, useChoices } from "./choices.js";
import { AnswerState, Menu, Notes, TextChoice } from "./controls.js";
import { useHeldRuns } from "./held_runs.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { RunTable, sortBy } from "./run_table.js";
import { report } from "./source.js";
import { useSteadyRuns } from "./steady_runs.js";

/** @typedef {import("./run_table.js").RunPage} RunPage */

const STATUSES = ["completed", "failed", "pruned", "running", "pending"];
/** @type {[string, string][]} */
const VALIDITIES = [
  ["", "shown"],
  ["current", "hidden"],
  ["outdated", "only"],
];
const FIRST_PAGE = { page: null, runs_until: null };

/** @param {number} count */
const grouped = (count) => count.toLocaleString("en");

/** @param {{ data?: RunPage }} props */
function RunControls({ data }) {
  const { status = "", validity = "", sort = "" } = useChoices();
  const columns = data?.columns ?? [];
  const names = ["status", ...columns.map(({ name }) => name), ...(data?.other_columns ?? [])];
  /** @param {string} name */
  const pick = (name) => (/** @type {string} */ value) => choose({ [name]: value, ...FIRST_PAGE });
  /** @param {string} name */
  const onSort = (name) => sortBy(name, columns.find((column) => column.name === name)?.best === "highest");
  return html`<div class="controls">
    <${TextChoice} label="Search" name="search" hint="a value, an id or an error" resets=${Object.keys(FIRST_PAGE)} />
    <${Menu} label="Status" value=${status} options=${[["", "any"], ...STATUSES]} onPick=${pick("status")} />
    <${Menu} label="Outdated" value=${validity} options=${VALIDITIES} onPick=${pick("validity")} />
    <${Menu} label="Sort by" value=${sort} options=${[["", "newest first"], ...names]} onPick=${onSort} />
  </div>`;
}

/** @param {{ data: RunPage, isLoading?: boolean, children: import("preact").ComponentChildren }} props */
function Pager({ data, isLoading, children }) {
  const { page, page_rows: size, total, until } = data;
  const last = Math.ceil(total / size);
  const span = last > 1 ? `${grouped((page - 1) * size + 1)}–${grouped(Math.min(page * size, total))} of ` : "";
  /**
   * A button at its end stays enabled, since a disabled one would lose the focus.
   * @param {string} label
   * @param {number} to
   */
  const button = (label, to) => {
    const isIdle = to < 1 || to > last || to === page;
    const go = () => isIdle || choose(to === 1 ? FIRST_PAGE : { page: to, runs_until: until });
    return html`<button type="button" aria-disabled=${isIdle} onClick=${go}>${label}</button>`;
  };
  return html`<div class="run-pager">
    <span class="aside" role="status"
      >${isLoading ? "Loading…" : `${span}${grouped(total)} run${total === 1 ? "" : "s"}`}</span
    >
    ${children}
    ${
      last > 1 &&
      html`<nav aria-label="Pages of runs">
        ${button("First", 1)}${button("Previous", page - 1)}${button("Next", page + 1)}${button("Last", last)}
      </nav>`
    }
  </div>`;
}

/** @param {import("./app.js").TabProps} props */
export function RunsTab({ experiment, where }) {
  const { search, status, validity, sort, descending, run, runs_until: until, ...chosen } = useChoices();
  const page = Math.max(1, parseInt(chosen.page ?? "") || 1);
  const choice = { where, search, status, validity, sort, descending: Boolean(sort && descending) };
  const question = { experiment, ...choice, ...(page > 1 && { page, until: Number(until) || null }) };
  /** @type {import("./live.js").Answer<RunPage>} */
  const live = useView("runs", report ? null : question);
  const held = useHeldRuns(experiment, choice, page);
  const answer = report ? held : live;
  const host = useRef(/** @type {HTMLElement | null} */ (null));
  const { data, newRuns, isBehind, catchUp } = useSteadyRuns(
    answer,
    JSON.stringify(question),
    host,
    page > 1 || Boolean(run),
  );
  useLayoutEffect(() => {
    if (page > 1 && !until && !answer.isLoading) settle({ runs_until: data?.until });
  });
  const showNew = () => {
    catchUp();
    if (newRuns > 0) choose(FIRST_PAGE);
    // The button goes away, so the focus needs another place.
    host.current?.focus({ preventScroll: true });
    if (newRuns > 0 && (host.current?.getBoundingClientRect().top ?? 0) < 0) host.current?.scrollIntoView();
  };
  const offer = newRuns > 0 ? `${grouped(newRuns)} new run${newRuns === 1 ? "" : "s"}` : "Update the table";
  const isNarrowed = where || search || status || validity;
  return html`<${RunControls} data=${data} />
    <${AnswerState} answer=${answer} />
    <section class="runs" aria-label="Runs" tabindex="-1" ref=${host}>
      ${
        data &&
        html`<${Notes} notes=${data.notes} />
          <${Pager} data=${data} isLoading=${answer.isLoading}>
            ${isBehind && html`<button type="button" class="offer" onClick=${showNew}>${offer}</button>`}
          <//>
          ${data.rows.length > 0 ? html`<${RunTable} data=${data} />` : html`<p>${isNarrowed ? "No run matches." : "There are no runs yet."}</p>`}`
      }
    </section>`;
}
