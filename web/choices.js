// The reader's choices. They are kept in the page's address, so a link holds them and Back undoes one.

import { useLayoutEffect, useState } from "preact/hooks";

/** @typedef {Record<string, string | number | null | undefined>} Changes An empty value removes a choice. */

/** @type {Set<() => void>} */
const listeners = new Set();
const notify = () => listeners.forEach((listener) => listener());
addEventListener("hashchange", notify);

/** @returns {Record<string, string | undefined>} */
export function choices() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

/** Returns the choices, and draws the component again when they change. */
export function useChoices() {
  const [, setAddress] = useState(location.hash);
  useLayoutEffect(() => {
    const listener = () => setAddress(location.hash);
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }, []);
  return choices();
}

/**
 * Returns the address of the page with some choices changed.
 * @param {Changes} changes
 * @param {Changes} [kept] The choices that stay, if not all do.
 */
export function addressWith(changes, kept = choices()) {
  const pairs = Object.entries({ ...kept, ...changes }).map(([name, value]) => [name, String(value ?? "")]);
  return `#${new URLSearchParams(pairs.filter(([, value]) => value !== ""))}`;
}

/**
 * Makes a choice that Back can undo.
 * @param {Changes} changes
 */
export function choose(changes) {
  if (addressWith(changes) === addressWith({})) return;
  history.pushState(null, "", addressWith(changes));
  notify();
}

/**
 * Notes a choice that the page has made for the reader, so that later data does not change it. Back passes over it.
 * @param {Changes} changes
 */
export function settle(changes) {
  if (addressWith(changes) === addressWith({})) return;
  history.replaceState(null, "", addressWith(changes));
  notify();
}
