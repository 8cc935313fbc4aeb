// Makes pages of the runs that a report holds, from the orders and the texts that exp has worked out.

import { useView } from "./live.js";
import { NEEDS_LIVE_PAGE, report } from "./source.js";

/**
 * @typedef {import("./run_table.js").RunPage} RunPage
 * @typedef {Pick<RunPage, "columns" | "rows" | "notes" | "page_rows"> & { texts: string[], orders: [string, number[][]][] }} HeldRuns
 * @typedef {{ where?: string, search?: string, status?: string, validity?: string, sort?: string, descending: boolean }} RunChoice
 */

/** A shorter word is not looked for in ids, where it would match by chance. */
const SHORTEST_ID_WORD = 6;

/**
 * @param {string} experiment
 * @param {RunChoice} choice
 * @param {number} wantedPage
 * @returns {import("./live.js").Answer<RunPage>}
 */
export function useHeldRuns(experiment, { where, search = "", status, validity, sort, descending }, wantedPage) {
  /** @type {import("./live.js").Answer<HeldRuns>} */
  const { data, error } = useView("held_runs", report && { experiment });
  if (!data) return { error };
  const order = sort ? data.orders.find(([name]) => name === sort)?.[1][Number(descending)] : [...data.rows.keys()];
  if (where || !order) return { error: NEEDS_LIVE_PAGE };
  const words = search.toLowerCase().split(/\s+/);
  const found = order.filter((at) => {
    const row = data.rows[at];
    /** @param {string} word */
    const has = (word) =>
      data.texts[at].includes(word) || (word.length >= SHORTEST_ID_WORD && row.id.toLowerCase().includes(word));
    return (
      (!status || row.status === status) &&
      (!validity || Boolean(row.is_outdated) === (validity === "outdated")) &&
      words.every(has)
    );
  });
  const size = data.page_rows;
  const page = Math.max(1, Math.min(wantedPage, Math.ceil(found.length / size)));
  const rows = found.slice((page - 1) * size, page * size).map((at) => data.rows[at]);
  return { data: { ...data, rows, page, total: found.length, newer: 0 } };
}
