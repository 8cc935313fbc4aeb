// Keeps the rows of a table of runs in their places while the reader is using them.

import { useLayoutEffect, useRef, useState } from "preact/hooks";

/** @typedef {import("./run_table.js").RunPage} RunPage */

/** After one of these events, the reader may have let go of the rows. */
const EVENTS = ["pointerover", "pointerout", "focusout", "selectionchange", "scroll"];

/**
 * Tells whether some of the selected text lies in an element.
 * @param {Element} element
 */
export function hasSelection(element) {
  const selection = getSelection();
  return Boolean(selection && !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(element));
}

/**
 * Tells whether the reader points at the rows, has the focus or a selection in them, or has scrolled down into them.
 * @param {Element | null} host
 */
function isInUse(host) {
  const body = host?.querySelector("tbody");
  return Boolean(
    body && (body.matches(":hover, :focus-within") || hasSelection(body) || body.getBoundingClientRect().top < 0),
  );
}

/**
 * Returns the old rows and columns, with the values that the fresh page has for them.
 * @param {RunPage} old
 * @param {RunPage} fresh
 * @returns {RunPage}
 */
function refill(old, fresh) {
  const places = old.columns.map(({ name, unit }) =>
    fresh.columns.findIndex((own) => own.name === name && own.unit === unit),
  );
  const rows = old.rows.map((row) => {
    const now = fresh.rows.find(({ id }) => id === row.id);
    return now ? { ...now, cells: places.map((place, at) => now.cells[place] ?? row.cells[at]) } : row;
  });
  return { ...old, rows };
}

/** @param {RunPage} page */
const layoutOf = (page) =>
  JSON.stringify([page.rows.map(({ id }) => id), page.columns.map(({ name, unit }) => [name, unit])]);

/**
 * Returns the page to show, and what it lacks of the latest answer.
 * @param {import("./live.js").Answer<RunPage>} answer
 * @param {string} question When this changes, the reader has asked for other rows.
 * @param {import("preact").RefObject<HTMLElement | null>} host The element that holds the table.
 * @param {boolean} isAlwaysHeld
 */
export function useSteadyRuns({ data: fresh, isLoading }, question, host, isAlwaysHeld) {
  const shown = useRef(/** @type {{ question?: string, data?: RunPage }} */ ({}));
  const [, setUpdates] = useState(0);
  const redraw = () => setUpdates((count) => count + 1);
  const old = shown.current.data;
  if (!isLoading) {
    const isHeld =
      old?.rows.length && fresh && question === shown.current.question && (isAlwaysHeld || isInUse(host.current));
    shown.current = { question, data: isHeld ? refill(old, fresh) : fresh };
  }
  const { data } = shown.current;
  const isAnswered = data && fresh && !isLoading;
  const newRuns = isAnswered ? fresh.total + fresh.newer - data.total : 0;
  const isBehind = Boolean(isAnswered && (newRuns > 0 || layoutOf(data) !== layoutOf(fresh)));
  useLayoutEffect(() => {
    if (!isBehind || isAlwaysHeld) return;
    // The focus and the pointer arrive at their new places only after the event.
    const check = () => setTimeout(() => isInUse(host.current) || redraw());
    EVENTS.forEach((name) => document.addEventListener(name, check));
    return () => EVENTS.forEach((name) => document.removeEventListener(name, check));
  }, [isBehind, isAlwaysHeld]);
  const catchUp = () => {
    shown.current = { question, data: fresh };
    redraw();
  };
  return { data, newRuns, isBehind, catchUp };
}
