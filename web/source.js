// Where answers come from: the server of `exp ui`, or the ones that are saved in a report.

/**
 * @typedef {Record<string, unknown>} Question
 * @typedef {object} Reply
 * @property {unknown} [data]
 * @property {string} [error] Why there is no data.
 * @property {boolean} [isMissing] Whether the experiment or the run does not exist.
 * @property {boolean} [isUnreachable] Whether the server failed, so that asking again may help.
 * @property {number} [cost] The milliseconds that the server spent.
 * @typedef {{ experiment: string, made_at: string, answers: ({ view: string, question: Question } & Reply)[] }} Report
 */

/** @type {Report | null} This is null on the live page. */
export const report = JSON.parse(document.getElementById("saved")?.textContent ?? "null");

export const NEEDS_LIVE_PAGE = "This report does not hold that. The live page of exp ui can work it out.";

/**
 * Returns a question as JSON, in one spelling. An empty value is the same as none.
 * @param {Question} question
 */
function spell(question) {
  /** @param {unknown} value */
  const isEmpty = (value) =>
    value == null || value === "" || value === false || (Array.isArray(value) && !value.length);
  const pairs = Object.entries(question).filter(([, value]) => !isEmpty(value));
  return JSON.stringify(Object.fromEntries(pairs.sort(([one], [other]) => (one < other ? -1 : 1))));
}

/**
 * Returns a text that is equal for equal questions.
 * @param {string} view
 * @param {Question} question
 */
export const keyOf = (view, question) => `${view} ${spell(question)}`;

const savedReplies = new Map(report?.answers.map((saved) => [keyOf(saved.view, saved.question), saved]));

/**
 * Returns the answer that a report holds, if it holds one.
 * @param {string} view
 * @param {Question} question
 * @returns {Reply | undefined}
 */
export const savedReply = (view, question) => savedReplies.get(keyOf(view, question));

/**
 * Returns the address at which the server answers. It has no path, so it is right behind any proxy.
 * @param {string} view
 * @param {Question} question
 */
export function addressOf(view, question) {
  const token = new URLSearchParams(location.search).get("token") ?? "";
  return `?${new URLSearchParams({ token, view, question: spell(question) })}`;
}

/**
 * Asks a view once.
 * @param {string} view
 * @param {Question} question
 * @returns {Promise<Reply>}
 */
export async function ask(view, question) {
  if (report) return savedReply(view, question) ?? { error: NEEDS_LIVE_PAGE };
  try {
    const response = await fetch(addressOf(view, question));
    if (response.ok) return { data: await response.json(), cost: Number(response.headers.get("Exp-Cost-Ms")) };
    const isMissing = response.status === 404;
    return { error: (await response.text()).trim(), isMissing, isUnreachable: !isMissing && response.status !== 422 };
  } catch {
    return { error: "exp ui cannot be reached", isUnreachable: true };
  }
}
