// The tab with the figure of `exp plot` and the table of `exp table`.

import { AnswerState, Command, Menu, Notes } from "./controls.js";
import { Downloads } from "./downloads.js";
import { useFlags } from "./figure_choices.js";
import { html } from "./html.js";
import { useView } from "./live.js";
import { ResultTable } from "./result_table.js";

/** @typedef {import("./figure_choices.js").Menus} Menus */

const FORMATS = { svg: "SVG", pdf: "PDF", png: "PNG", csv: "CSV" };
/** Figures are laid out for print. These densities make their text as large as the page's. */
const [SVG_DENSITY, PNG_DENSITY] = [0.75, 1.56];

/** @param {import("./app.js").TabProps & { menus: Menus }} props */
function Figure({ experiment, where, menus }) {
  const { flags, areExactly, replace, control } = useFlags(
    "plot",
    ["y", "by", "facet", "maximize", "minimize"],
    ["x", "kind", "log"],
  );
  const question = { experiment, where, ...flags };
  /** @type {import("./live.js").Answer<{ image: string, description: string, notes: string[], command: string }>} */
  const answer = useView("figure", question);
  const { data } = answer;
  const ready = [{ label: "the usual figure", choices: {} }, ...menus.ready];
  const results = [...menus.metrics, ...menus.extremes];
  const density = data?.image.startsWith("data:image/png") ? PNG_DENSITY : SVG_DENSITY;
  return html`<section aria-label="Figure">
    <div class="controls">
      <h2>Figure</h2>
      <${Menu}
        label="Show"
        value=${ready.find(({ choices }) => areExactly(choices))?.label ?? "your own choice"}
        options=${ready.map(({ label }) => label)}
        onPick=${(/** @type {string} */ picked) => replace(ready.find(({ label }) => label === picked)?.choices ?? flags)}
      />
    </div>
    <div class="controls">
      ${control("Y", "y", [...menus.metrics, ...menus.series, ...menus.extremes])}
      ${control("X", "x", [...menus.variables, ...menus.step_keys, ...results])} ${control("By", "by", menus.variables)}
      ${control("Facet", "facet", menus.variables, "none")}
      ${control("Kind", "kind", ["line", "points", "heatmap", "front"])} ${control("Log", "log", ["x", "y", "x,y"])}
      ${flags.kind === "front" && control("Maximize", "maximize", results, "none")}
      ${flags.kind === "front" && control("Minimize", "minimize", results, "none")}
    </div>
    <${AnswerState} answer=${answer} />
    ${
      data &&
      html`<div class="scroll figure-image" aria-busy=${answer.isLoading}>
          <img srcset=${`${data.image} ${density}x`} alt=${data.description} />
        </div>
        <${Notes} notes=${data.notes} />
        <${Downloads} view="figure" question=${question} formats=${FORMATS} />
        <${Command} command=${data.command} />`
    }
  </section>`;
}

/** @param {import("./app.js").TabProps} props */
export function FiguresTab({ experiment, where }) {
  /** @type {import("./live.js").Answer<Menus>} */
  const answer = useView("figure_menus", { experiment });
  const menus = answer.data;
  if (!menus) return html`<${AnswerState} answer=${answer} />`;
  if (menus.run_count === 0) return html`<p class="aside">Tables and figures need a current run that has finished.</p>`;
  return html`<div class="figures">
    <${Figure} experiment=${experiment} where=${where} menus=${menus} />
    <${ResultTable} experiment=${experiment} where=${where} menus=${menus} />
  </div>`;
}
