// What the charts of a search are given.

/**
 * @typedef {{ metric: string, maximize: boolean }} Goal
 * @typedef {{ name: string, is_logarithmic: boolean, is_whole: boolean, choices: string[] }} Dimension
 * @typedef {object} Trial
 * @property {number} number
 * @property {string} run
 * @property {"feasible" | "infeasible" | "pruned" | "failed" | "unfinished"} state
 * @property {number[]} coordinates Its place on each dimension.
 * @property {string[]} settings Its value of each dimension.
 * @property {number[]} values Its mean of each goal that it has one of.
 * @property {string[]} figures Those means as text.
 * @property {number | null} best_so_far
 * @property {boolean} is_chosen Whether it is the best point, or on the front.
 * @property {boolean} is_leading Whether it is chosen, or among the best tenth.
 * @typedef {object} SearchData
 * @property {string} label
 * @property {string} summary
 * @property {string[]} notes
 * @property {boolean} is_confirmed
 * @property {Goal[]} goals
 * @property {string[]} constraints
 * @property {Dimension[]} dimensions
 * @property {string} caption
 * @property {Trial[]} trials
 * @property {number[]} listed The numbers of the best trials, or of those on the front.
 * @property {number} unlisted
 */

/**
 * Names a trial by its settings and its results.
 * @param {SearchData} search
 * @param {Trial} trial
 */
export function describeTrial({ dimensions, goals }, { number, settings, figures }) {
  const point = settings.map((value, at) => `${dimensions[at].name}=${value}`).join(" ");
  return `Trial ${number}: ${point}\n${figures.map((figure, at) => `${goals[at].metric} ${figure}`).join(", ")}`;
}

/**
 * Returns the axis of a goal. It is logarithmic if the values span so many orders that most would lie on one line.
 * @param {SearchData} search
 * @param {number} at
 * @returns {import("./chart_data.js").Axis}
 */
export function axisOfGoal({ goals, trials }, at) {
  const values = trials.flatMap((trial) => trial.values[at] ?? []);
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  return { label: goals[at].metric, isLog: !goals[at].maximize && lowest > 0 && highest / lowest > 100 };
}

/**
 * @param {Dimension} dimension
 * @returns {import("./chart_data.js").Axis}
 */
export const axisOfDimension = ({ name, is_logarithmic, is_whole, choices }) => ({
  label: name,
  isLog: is_logarithmic,
  isWhole: is_whole,
  names: choices.length > 0 ? choices : undefined,
});
