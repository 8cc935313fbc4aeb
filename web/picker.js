// Controls for choices that are a list of names, or on and off.

import { useState } from "preact/hooks";
import { choose } from "./choices.js";
import { valueOf } from "./controls.js";
import { html } from "./html.js";

/**
 * Reads a list from the address, where each name is on a line of its own.
 * @param {string | undefined} choice
 */
export const listOf = (choice) => (choice ? choice.split("\n") : []);

/** @param {{ label: string, isOn: boolean, onToggle: (isOn: boolean) => void }} props */
export function Switch({ label, isOn, onToggle }) {
  return html`<label><input type="checkbox" checked=${isOn} onChange=${() => onToggle(!isOn)} />${label}</label>`;
}

addEventListener("pointerdown", (event) => {
  for (const open of document.querySelectorAll(".picker[open]")) {
    if (!event.composedPath().includes(open)) open.removeAttribute("open");
  }
});

/**
 * A menu from which several names can be picked. What is typed narrows it, and Enter picks that very text.
 * @param {{ label: string, name: string, picked: string[], options: string[], usual?: string }} props
 *   `name` is that of the choice, and `usual` is shown while nothing is picked.
 */
export function Picker({ label, name, picked, options, usual = "none" }) {
  const [typed, setTyped] = useState("");
  /** @param {string} option */
  const toggle = (option) => {
    const others = picked.filter((each) => each !== option);
    choose({ [name]: (picked.includes(option) ? others : [...others, option]).join("\n") });
  };
  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => {
    const details = /** @type {HTMLDetailsElement} */ (event.currentTarget);
    if (event.key !== "Escape" || !details.open) return;
    event.stopPropagation();
    details.open = false;
    details.querySelector("summary")?.focus();
  };
  /** @param {KeyboardEvent} event */
  const onEnter = (event) => {
    if (event.key !== "Enter" || !typed.trim()) return;
    toggle(typed.trim());
    setTyped("");
  };
  const shown = [...new Set([...options, ...picked])].filter((each) =>
    each.toLowerCase().includes(typed.toLowerCase()),
  );
  return html`<details class="picker" name="picker" onKeyDown=${onKeyDown}>
    <summary>${label} <span>${picked.join(", ") || usual}</span></summary>
    <div role="group" aria-label=${label}>
      <input
        type="text"
        aria-label="Find or add a name"
        placeholder="Find, or add with Enter"
        value=${typed}
        onInput=${(/** @type {Event} */ event) => setTyped(valueOf(event))}
        onKeyDown=${onEnter}
      />
      ${shown.map((each) => html`<${Switch} key=${each} label=${each} isOn=${picked.includes(each)} onToggle=${() => toggle(each)} />`)}
    </div>
  </details>`;
}
