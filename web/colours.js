// The colours of groups. A group keeps its colour for as long as the page is open, whatever comes or goes.

/** These stand out on both the light and the dark background. */
const PALETTE = [
  "#3b82d6",
  "#e0782a",
  "#2fa36b",
  "#d1495b",
  "#9a6fd0",
  "#1fa8b8",
  "#c49a10",
  "#d667b0",
  "#8a7a66",
  "#7a9a2a",
];

/** @type {Map<string, string[]>} */
const seen = new Map();

/**
 * Returns the colour of a group.
 * @param {string} grouping What the groups are made by, such as the name of a variable.
 * @param {string} group
 */
export function colourOf(grouping, group) {
  const groups = seen.get(grouping) ?? [];
  if (!groups.includes(group)) seen.set(grouping, groups.concat(group));
  return PALETTE[(seen.get(grouping) ?? []).indexOf(group) % PALETTE.length];
}
