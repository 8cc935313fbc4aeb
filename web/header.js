// The top of an experiment's page.

import { html } from "./html.js";

/** @typedef {{ id: string, name: string, description: string | null, state: string }} HeaderData */

/** @param {{ data: HeaderData }} props */
export function Header({ data }) {
  return html`<header>
    <h1>${data.name}</h1>
    <p>${data.description}</p>
    <p>${data.state}</p>
  </header>`;
}
