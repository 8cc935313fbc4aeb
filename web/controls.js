// The controls and messages that several views share.

import { useLayoutEffect, useState } from "preact/hooks";
import { addressWith, choose, useChoices } from "./choices.js";
import { html } from "./html.js";

/**
 * Returns the value of the control that an event is about.
 * @param {Event} event
 */
export const valueOf = (event) => /** @type {HTMLInputElement} */ (event.currentTarget).value;

/**
 * A menu. An option is a value, or a value with the words that stand for it.
 * @param {{ label: string, value: string, options: (string | [string, string])[], onPick: (value: string) => void }} props
 */
export function Menu({ label, value, options, onPick }) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (!pairs.some(([own]) => own === value)) pairs.push([value, value]);
  return html`<label>
    ${label}
    <select aria-label=${label} value=${value} onChange=${(/** @type {Event} */ event) => onPick(valueOf(event))}>
      ${pairs.map(([own, words]) => html`<option key=${own} value=${own}>${words}</option>`)}
    </select>
  </label>`;
}

/**
 * A field for a choice that is typed. It takes effect on Enter, or when the field is left or cleared.
 * @param {{ label: string, name: string, hint?: string, resets?: string[], disabled?: boolean }} props
 *   `resets` names the choices that go back to their defaults when this one changes.
 */
export function TextChoice({ label, name, hint, resets = [], disabled }) {
  const chosen = useChoices()[name] ?? "";
  const [typed, setTyped] = useState(chosen);
  useLayoutEffect(() => setTyped(chosen), [chosen]);
  /** @param {string} text */
  const take = (text) => {
    if (text !== chosen) choose({ ...Object.fromEntries(resets.map((other) => [other, null])), [name]: text });
  };
  /** @param {Event} event */
  const onInput = (event) => {
    setTyped(valueOf(event));
    if (valueOf(event) === "") take("");
  };
  return html`<label class="wide">
    ${label}
    <input
      type="search"
      autocomplete="off"
      autocapitalize="off"
      spellcheck=${false}
      placeholder=${hint}
      disabled=${disabled}
      value=${typed}
      onInput=${onInput}
      onKeyDown=${(/** @type {KeyboardEvent} */ event) => event.key === "Enter" && take(valueOf(event))}
      onChange=${(/** @type {Event} */ event) => take(valueOf(event))}
    />
  </label>`;
}

/**
 * A link that opens a run in the panel. It shows the end of the run's id, as the command line does.
 * @param {{ run: string, children?: import("preact").ComponentChildren }} props
 */
export function RunLink({ run, children }) {
  useChoices();
  return html`<a class="run-link" href=${addressWith({ run })}>${children ?? run.slice(-8)}</a>`;
}

/**
 * Shows why an answer has no data, or that it is on its way.
 * @param {{ answer: import("./live.js").Answer<unknown> }} props
 */
export function AnswerState({ answer }) {
  if (answer.error) return html`<p class="problem" role="alert">${answer.error}</p>`;
  return answer.isLoading && !answer.data ? html`<p class="aside" role="status">Loading…</p>` : null;
}

/**
 * Shows the caveats and warnings of an answer.
 * @param {{ notes: string[] }} props
 */
export function Notes({ notes }) {
  return (
    notes.length > 0 &&
    html`<ul class="notes">
      ${notes.map((note) => html`<li key=${note}>${note}</li>`)}
    </ul>`
  );
}

/**
 * Shows a command, with a button that copies it.
 * @param {{ command: string }} props
 */
export function Command({ command }) {
  const [copied, setCopied] = useState("");
  /** @param {Event} event */
  const copy = async (event) => {
    const code = /** @type {Element} */ (event.currentTarget).previousElementSibling;
    try {
      await navigator.clipboard.writeText(command);
      setCopied(command);
    } catch {
      // Some browsers allow no access to the clipboard. The reader can then copy the selection.
      if (code) getSelection()?.selectAllChildren(code);
    }
  };
  return html`<div class="command">
    <code>${command}</code><button type="button" onClick=${copy}>${copied === command ? "Copied" : "Copy"}</button>
  </div>`;
}
