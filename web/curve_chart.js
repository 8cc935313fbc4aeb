// The curves of one key, with a mark wherever a run went wrong.

import { useMemo, useRef } from "preact/hooks";
import { Chart, Legend } from "./chart.js";
import { brief } from "./chart_data.js";
import { choose, useChoices } from "./choices.js";
import { AnswerState, Notes, RunLink } from "./controls.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { report } from "./source.js";

/**
 * @typedef {import("./chart_data.js").Series} Series
 * @typedef {{ id: string, label: string, colour: string, status: string, is_open: boolean, is_outdated: boolean }} DrawnRun
 * @typedef {{ x: number[], y: (number | null)[], is_thinned: boolean }} Line
 * @typedef {{ x: number, y: number | null, value: string }} Break A place where a value is NaN or infinite.
 * @typedef {object} Curve
 * @property {string} run
 * @property {string} status
 * @property {boolean} has_known_units
 * @property {Line} raw
 * @property {Line | null} smoothed
 * @property {Break[]} breaks
 * @property {Break | null} first_break
 * @property {boolean} has_diverged Whether its last value is not finite.
 * @property {[number, number] | null} end
 * @typedef {{ x: string | null, unit: string | null, smoothing: number | null, notes: string[], curves: Curve[] }} Curves
 */

/** @type {Record<string, Series["style"]>} The shape at the end of a curve, by the status of its run. */
const ENDINGS = { failed: "squares", pruned: "rings", running: "dots" };

/**
 * Reads a range from the address.
 * @param {string | undefined} text
 * @returns {[number, number] | undefined}
 */
function rangeOf(text) {
  const [from, to] = (text ?? "").split("~").map(Number);
  return from < to && Number.isFinite(to - from) ? [from, to] : undefined;
}

/** @param {[number, number] | undefined} range */
const spellRange = (range) => range?.map((end) => Number(end.toPrecision(9))).join("~");

/**
 * Returns the lines and the marks of one run.
 * @param {DrawnRun} run
 * @param {Curve} curve
 * @param {string} name
 * @param {string} stepKey
 * @returns {Series[]}
 */
function seriesOf(run, { raw, smoothed, breaks, end, status, has_diverged }, name, stepKey) {
  const label = `${run.id.slice(-8)} ${run.label}`;
  // The last values of a run that diverges are often huge, and would flatten all the others.
  const shared = { key: run.id, label, colour: run.colour, isUnfitted: has_diverged, isDashed: run.is_outdated };
  const line = smoothed ?? raw;
  /** @param {number} at */
  const describe = (at) =>
    `${smoothed ? "smoothed " : ""}${name} ${brief(line.y[at] ?? NaN)} at ${stepKey} ${line.x[at]}`;
  /** @type {Series[]} */
  const series = [{ ...shared, ...line, size: line.x.length > 300 && !smoothed ? 1 : 1.5, describe }];
  if (smoothed) series.unshift({ ...shared, ...raw, isFaint: true, size: 1 });
  if (end && ENDINGS[status]) {
    const words = `${status}, last seen at ${stepKey} ${end[0]}`;
    series.push({ ...shared, style: ENDINGS[status], x: [end[0]], y: [end[1]], describe: () => words });
  }
  series.push({
    ...shared,
    style: "crosses",
    size: 5,
    isUnfitted: true,
    x: breaks.map(({ x }) => x),
    y: breaks.map(({ y }) => y),
    describe: (at) => `${name} is ${breaks[at].value} at ${stepKey} ${breaks[at].x}`,
  });
  return series;
}

/**
 * Asks for the curves of some runs. Those under way are a question of their own, which is cheap and so asked often.
 * @param {import("./source.js").Question} question
 * @param {DrawnRun[]} runs
 */
function useCurves(question, runs) {
  /** @param {boolean} isOpen */
  const ids = (isOpen) =>
    runs
      .filter((run) => (run.is_open && !report) === isOpen)
      .map(({ id }) => id)
      .sort();
  /** @type {import("./live.js").Answer<Curves>} */
  const ended = useView("curves", { ...question, runs: ids(false) });
  /** @type {import("./live.js").Answer<Curves>} */
  const open = useView(
    "curves",
    ids(true).length ? { ...question, runs: ids(true), x: question.x ?? ended.data?.x } : null,
  );
  const last = useRef(/** @type {Map<string, Curve>} */ (new Map()));
  const curves = useMemo(() => {
    // A run that has just ended keeps its curve until the other question has been answered.
    const kept = ended.isLoading ? [...last.current.values()] : [];
    const all = [...kept, ...(ended.data?.curves ?? []), ...(open.data?.curves ?? [])];
    return (last.current = new Map(all.map((curve) => [curve.run, curve])));
  }, [ended.data, open.data, ended.isLoading]);
  return { curves, answer: open.error || (open.data && !ended.data?.x && !ended.isLoading) ? open : ended };
}

/** @param {{ drawn: { run: DrawnRun, curve: Curve }[], stepKey: string }} props */
function Breaks({ drawn, stepKey }) {
  const broken = drawn.flatMap(({ run, curve }) => (curve.first_break ? [{ run, ...curve.first_break }] : []));
  const items = broken.map(
    ({ run, x, value }) =>
      html`<p key=${run.id}><${RunLink} run=${run.id} /> ${run.label} turned ${value} at ${stepKey} ${x}.</p>`,
  );
  return (
    items.length > 0 &&
    html`<details class="curve-breaks">
      <summary>✕ ${items.length} of these runs turned NaN or infinite</summary>
      ${items}
      <p class="aside">The y axis need not reach a run that ends so. Filter for that run to see all of it.</p>
    </details>`
  );
}

/** @param {{ experiment: string, name: string, runs: DrawnRun[], stepKeys: string[], highlighted?: string, isAlone: boolean }} props */
export function CurveChart({ experiment, name, runs, stepKeys, highlighted, isAlone }) {
  const chosen = useChoices();
  // A zoom is named after its axis, so charts with the same step key zoom together.
  const zooms = stepKeys.map((key) => [key, rangeOf(chosen[`zoom.${key}`])]).filter(([, range]) => range && !report);
  const smoothing = Number(chosen["curve.smoothing"]) || undefined;
  const question = { experiment, key: name, x: chosen["curve.x"], smoothing };
  const { curves, answer } = useCurves({ ...question, zooms: zooms.length > 0 && Object.fromEntries(zooms) }, runs);
  const { data } = answer;
  const stepKey = data?.x ?? "";
  const drawn = runs.flatMap((run) => [curves.get(run.id) ?? []].flat().map((curve) => ({ run, curve })));
  const series = useMemo(() => drawn.flatMap(({ run, curve }) => seriesOf(run, curve, name, stepKey)), [runs, curves]);
  if (!data || drawn.length === 0) {
    return html`<figure class="card">
      ${name}<${AnswerState} answer=${answer} />
      ${data && html`<p class="aside">None of these runs has it in its steps.</p>`}
    </figure>`;
  }

  const isLog = Boolean(chosen["curve.log"]);
  const label = name + (data.unit ? ` (${data.unit})` : "") + (data.smoothing ? ", smoothed" : "");
  const lines = drawn.map(({ curve }) => curve.raw);
  const notes = [
    ...data.notes,
    data.unit &&
      drawn.some(({ curve }) => !curve.has_known_units) &&
      `Runs whose units are not known, such as those under way, are drawn as printed, which may not be in ${data.unit}.`,
    data.smoothing &&
      `Lines are exponential moving averages with a weight of ${data.smoothing}. The raw values are faint.`,
    lines.some((line) => line.is_thinned) &&
      `Thinned to the lowest and highest value of each stretch${report ? "" : "; zoom in for all"}.`,
    isLog &&
      lines.some(({ y }) => y.some((value) => value != null && value <= 0)) &&
      "A log scale cannot show values at or below zero.",
    !answer.isLoading &&
      drawn.length < runs.length &&
      `Only ${drawn.length} of these ${runs.length} runs have ${name}.`,
  ];
  const marks = Object.entries(ENDINGS).filter(([status]) => drawn.some(({ curve }) => curve.status === status));

  return html`<figure class="card">
    <${Chart}
      series=${series}
      x=${{ label: stepKey, isWhole: lines.every(({ x }) => x.every(Number.isInteger)) }}
      y=${{ label, isLog }}
      height=${isAlone ? 420 : 290}
      description=${`${label} against ${stepKey} for ${drawn.length} of the runs that are listed below`}
      highlighted=${highlighted}
      zoom=${{ x: rangeOf(chosen[`zoom.${stepKey}`]), y: rangeOf(chosen[`zoom.${name}`]) }}
      onZoom=${(/** @type {import("./chart_data.js").Zoom} */ { x, y }) => choose({ [`zoom.${stepKey}`]: spellRange(x), [`zoom.${name}`]: spellRange(y) })}
      onPick=${(/** @type {Series} */ { key }) => choose({ run: key })}
    />
    <${Legend} entries=${marks.map(([label, style]) => ({ label, style, colour: "--ink" }))} />
    <${Breaks} drawn=${drawn} stepKey=${stepKey} />
    <${Notes} notes=${notes.filter(Boolean)} />
  </figure>`;
}
