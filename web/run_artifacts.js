// The artifacts of a run. Each is previewed on its own, and only as text or as an image.

import { useEffect, useState } from "preact/hooks";
import { html } from "./html.js";
import { addressOf, ask, report } from "./source.js";

/**
 * @typedef {{ id: string, name: string, label: string, size: string }} Artifact
 * @typedef {{ kind: "text" | "image" | "large_image" | "binary", text?: string, is_cut?: boolean, address?: string }} Preview
 */

/** Further artifacts are previewed when the reader opens them. */
const OPEN_AT_FIRST = 20;

/**
 * Returns an address from which a report can give the whole artifact, if it holds all of it.
 * @param {Preview} [preview]
 */
function heldAddress(preview) {
  const start = "data:application/octet-stream";
  if (preview?.address) return preview.address.replace(/^[^;]*/, start);
  return preview?.kind === "text" && !preview.is_cut ? `${start},${encodeURIComponent(preview.text ?? "")}` : undefined;
}

/** @param {{ preview: Preview, label: string }} props */
function PreviewBody({ preview: { kind, text, is_cut: isCut, address }, label }) {
  if (kind === "image") return html`<img src=${address} alt=${label} />`;
  if (kind === "text")
    return html`<pre tabindex="0">${text}</pre>
      ${isCut && html`<p class="aside">This is only the start.</p>`}`;
  return html`<p class="aside">
    ${kind === "binary" ? "This is neither text nor an image." : "This image is too large to show here."}
  </p>`;
}

/** @param {{ run: string, artifact: Artifact, isOpenAtFirst: boolean }} props */
function ArtifactItem({ run, artifact: { id, name, label, size }, isOpenAtFirst }) {
  const [isOpen, setOpen] = useState(isOpenAtFirst);
  const [reply, setReply] = useState(/** @type {import("./source.js").Reply} */ ({}));
  const question = { run, artifact: id };
  const preview = /** @type {Preview | undefined} */ (reply.data);
  // An artifact never changes, so it is asked for once.
  useEffect(() => {
    if ((isOpen || report) && !preview) void ask("artifact_preview", question).then(setReply);
  }, [isOpen]);
  const address = report ? heldAddress(preview) : addressOf("artifact_file", question);
  return html`<li>
    <details
      open=${isOpen}
      onToggle=${(/** @type {Event} */ event) => setOpen(/** @type {HTMLDetailsElement} */ (event.currentTarget).open)}
    >
      <summary>${label} <span class="aside">${size}</span></summary>
      ${preview ? html`<${PreviewBody} preview=${preview} label=${label} />` : html`<p class="aside">${reply.error ?? "Loading…"}</p>`}
    </details>
    ${address && html`<a href=${address} download=${name.split("/").at(-1)} aria-label=${`Download ${label}`}>Download</a>`}
  </li>`;
}

/** @param {{ run: string, artifacts: Artifact[] }} props */
export function Artifacts({ run, artifacts }) {
  return html`<h3>Artifacts</h3>
    <ul class="artifacts">
      ${artifacts.map((artifact, at) => html`<${ArtifactItem} key=${artifact.id} run=${run} artifact=${artifact} isOpenAtFirst=${at < OPEN_AT_FIRST} />`)}
    </ul>`;
}
