// The buttons that save a table or a figure as a file.

import { useState } from "preact/hooks";
import { html } from "./html.js";
import { ask, report, savedReply } from "./source.js";

/**
 * @param {{ view: string, question: import("./source.js").Question, formats: Record<string, string> }} props
 *   `formats` gives the name of each extension.
 */
export function Downloads({ view, question, formats }) {
  const [problem, setProblem] = useState("");
  /** @param {string} format */
  const download = async (format) => {
    const { data, error } = await ask(view, { ...question, format });
    setProblem(error ?? "");
    if (!data) return;
    const { name, base64 } = /** @type {{ name: string, base64: string }} */ (data);
    const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))]));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  const buttons = Object.entries(formats).map(([format, label]) => {
    const isLacking = Boolean(report) && !savedReply(view, { ...question, format })?.data;
    const title = isLacking ? "This report does not hold that file. The command makes it." : undefined;
    return html`<button
      key=${format}
      type="button"
      disabled=${isLacking}
      title=${title}
      onClick=${() => download(format)}
    >
      ${label}
    </button>`;
  });
  return html`<div class="downloads" role="group" aria-label="Download">
    <span class="aside">Download</span
    >${buttons}${problem && html`<span class="problem" role="alert">${problem}</span>`}
  </div>`;
}
