// The choices of a table or a figure. Each is a flag of its command, and is in the address under a prefix.

import { choose, useChoices } from "./choices.js";
import { Menu } from "./controls.js";
import { html } from "./html.js";
import { Picker, listOf } from "./picker.js";

/**
 * @typedef {Record<string, string | string[] | undefined>} Flags
 * @typedef {object} Menus What can be chosen.
 * @property {string[]} metrics
 * @property {string[]} extremes
 * @property {string[]} series
 * @property {string[]} step_keys
 * @property {string[]} variables
 * @property {boolean} has_goal
 * @property {number} run_count
 * @property {{ label: string, choices: Flags }[]} ready
 */

/**
 * Returns the flags that the reader has chosen, and the means to change them.
 * @param {string} prefix
 * @param {string[]} lists The flags that may be repeated.
 * @param {string[]} singles
 */
export function useFlags(prefix, lists, singles) {
  const chosen = useChoices();
  const names = [...lists, ...singles];
  /** @param {string} name */
  const text = (name) => chosen[`${prefix}.${name}`] ?? "";
  /** @type {(flags: Flags, name: string) => string} */
  const spell = (flags, name) => [flags[name] ?? []].flat().join("\n");
  return {
    /** @type {Flags} */
    flags: Object.fromEntries(names.map((name) => [name, lists.includes(name) ? listOf(text(name)) : text(name)])),
    /** @param {Flags} flags */
    areExactly: (flags) => names.every((name) => spell(flags, name) === text(name)),
    /** @param {Flags} flags */
    replace: (flags) => choose(Object.fromEntries(names.map((name) => [`${prefix}.${name}`, spell(flags, name)]))),
    /** @type {(label: string, name: string, options: string[], usual?: string) => unknown} */
    control(label, name, options, usual = "automatic") {
      const choice = `${prefix}.${name}`;
      return lists.includes(name)
        ? html`<${Picker}
            label=${label}
            name=${choice}
            picked=${listOf(text(name))}
            options=${options}
            usual=${usual}
          />`
        : html`<${Menu}
            label=${label}
            value=${text(name)}
            options=${[["", usual], ...new Set(options)]}
            onPick=${(/** @type {string} */ value) => choose({ [choice]: value })}
          />`;
    },
  };
}
