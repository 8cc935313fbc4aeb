// The panel beside the page, with one run or with two side by side.
//
// The choice `run` is the run that was opened last. With `other` there are two: that is A, and `run` is B.

import { useLayoutEffect, useRef } from "preact/hooks";
import { choose, useChoices } from "./choices.js";
import { html } from "./html.js";
import { RunDetails } from "./run_details.js";
import { RunDifferences } from "./run_differences.js";

const close = () => choose({ run: null, other: null });

/** @param {KeyboardEvent} event */
function closeOnEscape(event) {
  // In a field that has text, Escape clears it.
  const isTyping = event.target instanceof HTMLInputElement && event.target.type === "search" && event.target.value;
  if (event.key === "Escape" && !isTyping) close();
}

/**
 * Moves the focus to the panel for each run that is opened, and back to the link when the panel closes.
 * @param {string} run
 */
function usePanelFocus(run) {
  const panel = useRef(/** @type {HTMLElement | null} */ (null));
  const opener = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => {
    const focused = /** @type {HTMLElement | null} */ (document.activeElement);
    if (focused?.closest("main")) opener.current = focused;
    panel.current?.focus({ preventScroll: true });
    panel.current?.scrollTo(0, 0);
  }, [run]);
  useLayoutEffect(() => {
    document.addEventListener("keydown", closeOnEscape);
    return () => {
      document.removeEventListener("keydown", closeOnEscape);
      // On a phone the page can take the focus only once the panel has gone.
      queueMicrotask(() => {
        const target = opener.current?.isConnected ? opener.current : document.querySelector(".tabs [aria-current]");
        if (document.activeElement === document.body)
          /** @type {HTMLElement | null} */ (target)?.focus({ preventScroll: true });
      });
    };
  }, []);
  return panel;
}

/** @param {{ run: string }} props */
export function RunPanel({ run }) {
  const { other } = useChoices();
  const panel = usePanelFocus(run);
  const isPicking = other === run;
  const a = isPicking ? undefined : other;
  return html`<aside
    class=${`run-panel ${a ? "pair" : ""} ${isPicking ? "picking" : ""}`}
    aria-label="Run"
    tabindex="-1"
    ref=${panel}
  >
    <div class="run-bar">
      <h2>${a ? `Runs ${a.slice(-8)} and ${run.slice(-8)}` : `Run ${run.slice(-8)}`}</h2>
      ${a && html`<button key="swap" type="button" onClick=${() => choose({ run: a, other: run })}>Swap</button>`}
      <button key="compare" type="button" onClick=${() => choose({ other: other ? null : run })}>
        ${other ? "Stop comparing" : "Compare"}
      </button>
      <button key="close" type="button" onClick=${close}>Close</button>
      ${isPicking && html`<p class="aside" role="status">This is A. Open another run to see it beside this one.</p>`}
    </div>
    ${a && html`<${RunDifferences} key=${`${a} ${run}`} a=${a} b=${run} />`}
    <div class="run-sides">
      ${a && html`<${RunDetails} key=${a} run=${a} side="A" />`}
      <${RunDetails} key=${run} run=${run} side=${a && "B"} />
    </div>
  </aside>`;
}
