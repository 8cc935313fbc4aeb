// Keeps the answers on the page up to date, without taking the cores from a sweep.

import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { NEEDS_LIVE_PAGE, ask, keyOf, report, savedReply } from "./source.js";

/**
 * @typedef {import("./source.js").Question} Question
 * @typedef {import("./source.js").Reply} Reply
 * @typedef {object} Subscription A question that some part of the page is showing the answer to.
 * @property {string} view
 * @property {Question} question
 * @property {Set<() => void>} listeners
 * @property {Reply} [reply]
 * @property {string} [stamp] The state of the database before it was last asked.
 * @property {number} askedAt
 * @property {boolean} isAsking
 * @property {number} [cost] The lower of its last two costs. One slow answer, as after a change of the plan, holds back no other.
 * @property {boolean} [waitsForSweeps]
 */

const POLL_MS = 700;
/** While a sweep runs, the slow views together take at most 1/N of the server's time. */
const BUSY_SPACING = 40;
const IDLE_SPACING = 2;
const SLOW_MS = 10;
/** The reader is told of an answer that lags behind the database for longer than this. */
const NOTABLE_LAG_MS = 5000;

/** @type {Map<string, Subscription>} */
const subscriptions = new Map();
/** @type {Set<(state: LiveState) => void>} */
const stateListeners = new Set();
/** @typedef {{ problem?: string, isLagging?: boolean }} LiveState */
let database = { stamp: /** @type {string | undefined} */ (undefined), is_busy: false };

// An answer waits while a button of the mouse is down. Otherwise it could move what is being clicked or selected.
let release = Promise.resolve();
addEventListener("pointerdown", () => {
  release = new Promise((resolve) => {
    const ended = new AbortController();
    const end = () => {
      ended.abort();
      setTimeout(resolve);
    };
    // A menu that opens can swallow the release, so a move without a button counts too.
    addEventListener("pointermove", (event) => event.buttons === 0 && end(), { signal: ended.signal });
    for (const name of ["pointerup", "pointercancel", "blur", "change", "keydown"]) {
      addEventListener(name, end, { signal: ended.signal });
    }
  });
});

/** @param {Subscription} subscription */
async function refresh(subscription) {
  Object.assign(subscription, { isAsking: true, stamp: database.stamp, askedAt: performance.now() });
  const reply = await ask(subscription.view, subscription.question);
  const old = subscription.reply;
  if (old) await release;
  subscription.isAsking = false;
  subscription.cost = Math.min(reply.cost ?? 0, old?.cost ?? Infinity);
  if (reply.isUnreachable) subscription.stamp = undefined;
  // The last answer stays while the server is away. An equal answer keeps its identity, so nothing is drawn again.
  const isSame = JSON.stringify(reply.data) === JSON.stringify(old?.data);
  subscription.reply = isSame || reply.isUnreachable ? { ...reply, data: old?.data } : reply;
  if (!isSame || reply.error !== old?.error) subscription.listeners.forEach((listener) => listener());
}

const outdated = () => [...subscriptions.values()].filter((each) => each.stamp !== database.stamp && !each.isAsking);

/** Asks again for every answer that may have changed, whatever it costs. */
export function refreshNow() {
  outdated().forEach(refresh);
}

async function poll() {
  const reply = await ask("changes", {});
  /** @type {LiveState} */
  const state = { problem: reply.error };
  if (reply.data) {
    database = /** @type {typeof database} */ (reply.data);
    const slowViews = [...subscriptions.values()].filter((each) => (each.cost ?? 0) > SLOW_MS).length;
    for (const subscription of outdated()) {
      if (database.is_busy && subscription.waitsForSweeps) continue;
      const cost = subscription.cost ?? 0;
      const spacing = database.is_busy ? BUSY_SPACING * (cost > SLOW_MS ? slowViews : 1) : IDLE_SPACING;
      if (performance.now() - subscription.askedAt >= cost * spacing) void refresh(subscription);
      state.isLagging ||= database.is_busy && cost * spacing > NOTABLE_LAG_MS;
    }
  }
  stateListeners.forEach((listener) => listener(state));
}

/** Follows the database for as long as the page is open. It resolves after the first look. */
export async function followDatabase() {
  if (!document.hidden) await poll();
  setTimeout(followDatabase, POLL_MS);
}

/** Returns whether the page is keeping up with the database. */
export function useLiveState() {
  const [text, setText] = useState("{}");
  useLayoutEffect(() => {
    /** @param {LiveState} state */
    const listener = (state) => setText(JSON.stringify(state));
    stateListeners.add(listener);
    return () => void stateListeners.delete(listener);
  }, []);
  return /** @type {LiveState} */ (JSON.parse(text));
}

/**
 * @template Data
 * @typedef {object} Answer
 * @property {Data} [data] While a new question is being answered, this is still the answer to the last one.
 * @property {string} [error]
 * @property {boolean} [isMissing]
 * @property {boolean} [isLoading]
 */

/**
 * Returns the answer of a view, and draws the component again when that changes.
 * @template Data
 * @param {string} view
 * @param {Question | null} question With null, nothing is asked.
 * @param {{ waitsForSweeps?: boolean }} [options] An answer that waits is not asked for again while any sweep runs.
 * @returns {Answer<Data>}
 */
export function useView(view, question, options) {
  const key = question && keyOf(view, question);
  const [, setUpdates] = useState(0);
  const lastData = useRef(/** @type {unknown} */ (undefined));
  useLayoutEffect(() => {
    if (report || !key || !question) return;
    const known = subscriptions.get(key);
    const subscription = known ?? { view, question, listeners: new Set(), askedAt: 0, isAsking: false, ...options };
    const listener = () => setUpdates((count) => count + 1);
    subscription.listeners.add(listener);
    subscriptions.set(key, subscription);
    if (!known) void refresh(subscription);
    return () => {
      subscription.listeners.delete(listener);
      if (subscription.listeners.size === 0) subscriptions.delete(key);
    };
  }, [key]);
  if (!key || !question) return {};
  const reply = report ? (savedReply(view, question) ?? { error: NEEDS_LIVE_PAGE }) : subscriptions.get(key)?.reply;
  if (reply) lastData.current = reply.data;
  const data = /** @type {Data | undefined} */ (lastData.current);
  return { data, error: reply?.error, isMissing: reply?.isMissing, isLoading: !reply };
}
