// The tag that turns a template into elements. A value in a template is always text, and never markup.

import htm from "htm";
import { h } from "preact";

/** @type {(strings: TemplateStringsArray, ...values: unknown[]) => import("preact").ComponentChild} */
export const html = htm.bind(h);
