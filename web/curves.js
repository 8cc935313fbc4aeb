// The tab of curves: its choices, its legend, and the list of the runs that are drawn.

import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { Legend } from "./chart.js";
import { choices, choose, settle, useChoices } from "./choices.js";
import { colourOf } from "./colours.js";
import { AnswerState, Menu, Notes, RunLink } from "./controls.js";
import { CurveChart } from "./curve_chart.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { Picker, Switch, listOf } from "./picker.js";
import { report } from "./source.js";

/**
 * @typedef {object} CurveRuns
 * @property {(Omit<import("./curve_chart.js").DrawnRun, "colour"> & { group: number })[]} runs
 * @property {{ label: string, is_range: boolean, shown: number, count: number }[]} groups
 * @property {string} colour
 * @property {string[]} colours
 * @property {string[]} keys
 * @property {string[]} usual_keys
 * @property {string[]} step_keys
 * @property {string[]} stages It is empty if no run has a curve, and then only `runs` is there too.
 * @property {string} stage
 * @property {boolean} has_outdated
 * @property {string[]} notes
 */

/** Ranges of numbers go from blue to red. */
const RANGE_COLOURS = ["#3b6fd6", "#1fa8b8", "#2fa36b", "#a5a51c", "#e0902a", "#d1495b"];
const SMOOTHINGS = report ? ["0.9"] : ["0.6", "0.9", "0.99"];

/** @param {CurveRuns} data */
const keysToDraw = (data) => (choices()["curve.keys"] ? listOf(choices()["curve.keys"]) : data.usual_keys);

/** @param {{ data: CurveRuns }} props */
function CurveControls({ data }) {
  const chosen = useChoices();
  /** @type {(label: string, name: string, value: string, options: unknown[]) => unknown} */
  const menu = (label, name, value, options) =>
    html`<${Menu}
      label=${label}
      value=${value}
      options=${options}
      onPick=${(/** @type {string} */ own) => choose({ [name]: own })}
    />`;
  /** @type {(label: string, name: string) => unknown} */
  const toggle = (label, name) =>
    html`<${Switch}
      label=${label}
      isOn=${Boolean(chosen[name])}
      onToggle=${(/** @type {boolean} */ isOn) => choose({ [name]: isOn ? 1 : null })}
    />`;
  const stages = data.stages.map((name) => [name, name || "the results"]);
  return html`<div class="controls">
    ${data.stages.some(Boolean) && menu("Stage", "curve.stage", data.stage, stages)}
    <${Picker} label="Series" name="curve.keys" picked=${keysToDraw(data)} options=${data.keys} />
    ${!report && data.step_keys.length > 1 && menu("Against", "curve.x", chosen["curve.x"] ?? "", [["", "automatic"], ...data.step_keys])}
    ${menu("Colour", "curve.colour", data.colour, data.colours)}
    ${menu("Smoothing", "curve.smoothing", chosen["curve.smoothing"] ?? "", [["", "none"], ...SMOOTHINGS])}
    ${toggle("Log scale", "curve.log")}
    ${(data.has_outdated || chosen["curve.outdated"]) && toggle("Outdated runs", "curve.outdated")}
  </div>`;
}

/** @param {{ runs: import("./curve_chart.js").DrawnRun[], onPoint: (run?: string) => void }} props */
function DrawnRuns({ runs, onPoint }) {
  const items = runs.map(({ id, label, colour, status, is_outdated }) => {
    const remarks = [status !== "completed" && status, is_outdated && "outdated"];
    return html`<li key=${id} onMouseEnter=${() => onPoint(id)} onFocusIn=${() => onPoint(id)}>
      <span aria-hidden="true" style=${{ color: colour }}>━</span> <${RunLink} run=${id} /> ${label}${" "}
      <b>${remarks.filter(Boolean).join(", ")}</b>
    </li>`;
  });
  return html`<ul
    class="drawn-runs"
    aria-label="The runs that are drawn"
    onMouseLeave=${() => onPoint()}
    onFocusOut=${() => onPoint()}
  >
    ${items}
  </ul>`;
}

/** @param {import("./app.js").TabProps} props */
export function CurvesTab({ experiment, where }) {
  const chosen = useChoices();
  const [pointedAt, setPointedAt] = useState(/** @type {string | undefined} */ (undefined));
  /** @type {import("./live.js").Answer<CurveRuns>} */
  const answer = useView("curve_runs", {
    experiment,
    where,
    stage: chosen["curve.stage"],
    colour: chosen["curve.colour"],
    with_outdated: Boolean(chosen["curve.outdated"]),
  });
  const { data } = answer;
  useLayoutEffect(() => {
    const isOpen = !report && !answer.isLoading && !chosen["curve.colour"];
    if (isOpen && data?.colour !== "run") settle({ "curve.colour": data?.colour });
  }, [data]);
  const drawn = useMemo(() => {
    const groups = (data?.groups ?? []).map(({ label, is_range, shown, count }, at) => ({
      label: shown < count ? `${label} (${shown} of ${count})` : label,
      colour: is_range ? RANGE_COLOURS[at] : colourOf(data?.colour ?? "", label),
    }));
    return { groups, runs: (data?.runs ?? []).map((run) => ({ ...run, colour: groups[run.group].colour })) };
  }, [data]);
  // The controls stay when a choice is refused, so that it can be taken back.
  const known = useRef(data);
  known.current = data ?? known.current;
  if (!data) {
    const controls = known.current?.stages.length ? html`<${CurveControls} data=${known.current} />` : null;
    return html`${controls}<${AnswerState} answer=${answer} />`;
  }
  if (data.stages.length === 0) {
    return html`<p class="aside">
      No run has a curve. It gets one by printing steps, such as <code>{"step": 1, "loss": 0.9}</code>.
    </p>`;
  }
  const keys = keysToDraw(data);
  const charts = keys.map(
    (key) =>
      html`<${CurveChart}
        key=${key}
        experiment=${experiment}
        name=${key}
        runs=${drawn.runs}
        stepKeys=${data.step_keys}
        highlighted=${pointedAt ?? chosen.run}
        isAlone=${keys.length === 1}
      />`,
  );
  return html`<${CurveControls} data=${data} />
    ${data.colour !== "run" && html`<${Legend} entries=${drawn.groups} />`}
    <${Notes} notes=${data.notes} />
    ${
      drawn.runs.length === 0
        ? html`<p>No run with a curve is left to show.</p>`
        : html`<div class="curve-charts">${charts}</div>`
    }
    <p class="aside">Drag across a chart to zoom, and click a line to open its run.</p>
    <${DrawnRuns} runs=${drawn.runs} onPoint=${setPointedAt} />`;
}
