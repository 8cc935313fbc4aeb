// A moment, in the reader's own time zone.

import { html } from "./html.js";

const FORMAT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** @param {{ at: number | string }} props The milliseconds since 1970, or a time as it is stored. */
export function Time({ at }) {
  const date = new Date(at);
  return isNaN(date.getTime()) ? at : html`<time datetime=${date.toISOString()}>${FORMAT.format(date)}</time>`;
}
