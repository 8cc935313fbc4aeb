// The end of a log, which follows the run for as long as the reader stays at the end.

import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { html } from "./html.js";
import { addressOf, report } from "./source.js";
import { hasSelection } from "./steady_runs.js";

/** @typedef {{ stream: string, text: string, is_cut: boolean }} LogEnd */

/** @param {Element} box */
const isAtEnd = (box) => box.scrollHeight - box.scrollTop - box.clientHeight < 4;

/** @param {{ run: string, log: LogEnd }} props */
export function Log({ run, log }) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const [shown, setShown] = useState(log);
  const toEnd = () => box.current?.scrollTo(0, box.current.scrollHeight);
  // New text waits while the reader is further up, because the start of the text goes as its end grows.
  const follow = () => {
    if (box.current && isAtEnd(box.current) && !hasSelection(box.current)) setShown(log);
  };
  useLayoutEffect(follow, [log.text]);
  useLayoutEffect(toEnd, [shown.text]);
  // A change of the panel's width wraps the lines anew, which must not count as scrolling up.
  const wasAtEnd = useRef(true);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => wasAtEnd.current && toEnd());
    if (box.current) observer.observe(box.current);
    return () => observer.disconnect();
  }, []);
  const onScroll = () => {
    wasAtEnd.current = Boolean(box.current && isAtEnd(box.current));
    follow();
  };
  const showNew = () => {
    setShown(log);
    box.current?.focus();
  };
  const { stream } = log;
  return html`<div class="file-head">
      <h3>${stream}</h3>
      ${shown.is_cut && html`<span class="aside">only the end</span>`}
      ${shown.text !== log.text && html`<button type="button" class="offer" onClick=${showNew}>Show new output</button>`}
      ${!report && html`<a href=${addressOf("log_file", { run, stream })} download=${`${run.slice(-8)}.${stream}.log`} aria-label=${`Download ${stream}`}>Download</a>`}
    </div>
    <pre class="log" role="region" aria-label=${stream} tabindex="0" ref=${box} onScroll=${onScroll}>
${shown.text}</pre>`;
}
