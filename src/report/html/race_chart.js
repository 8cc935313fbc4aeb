// The charts of the progress of a race or a search.

const MOST_LINES = 400;
const MOST_AXES = 10;

function drawRace(host) {
  const { metric, unit, confidence, points, histories } = data.race;
  const known = histories.filter(([, , history]) => history.length > 0);
  if (known.length === 0) return nothing(host);
  // The first intervals are so wide that they would flatten all the rest.
  const values = known.flatMap(([, , history]) => [...history.map(([, mean]) => mean), ...history.slice(history.length >> 1).flatMap(([, , interval]) => interval ?? [])]);
  const [low, high] = extent(values);
  const last = Math.max(...known.map(([, , history]) => history.at(-1)[0]));
  const { svg, at } = plane(host, [[1, low], [last, high]], `${unit}s`, metric, { xLog: false, yLog: false });
  const clamped = (round, value) => at([round, Math.min(high, Math.max(low, value))]);
  known.forEach(([, droppedAt, history], place) => {
    const bounded = history.filter(([, , interval]) => interval);
    const edge = (side) => bounded.map(([round, , interval]) => clamped(round, interval[side]));
    const means = history.map(([round, mean]) => at([round, mean]));
    if (bounded.length > 0) svg.append(filled(lines("band", [[...edge(0), ...edge(1).reverse()]]), { style: `fill: ${COLOURS[place]}` }, []));
    const [x, y] = means.at(-1);
    svg.append(tinted(COLOURS[place], [means, ...(droppedAt ? [[[x - 4, y - 4], [x + 4, y + 4]], [[x - 4, y + 4], [x + 4, y - 4]]] : [])]));
  });
  const key = known.map(([name, droppedAt], place) => [COLOURS[place], droppedAt ? `${name}, out at ${droppedAt}` : name]);
  const rest = points > histories.length ? ` These are the best ${histories.length} of ${points} points.` : "";
  host.append(svg, legend(key), element("figcaption", {}, `Each point's mean so far, with its ${Number((100 * confidence).toPrecision(6))}% interval.${rest}`));
}

// The variants in the order of their first runs, each with its number and, unless it has no result, its mean.
function trialsOf(rows, metric) {
  const all = [...groupBy(rows, variantOf).values()].map((own, at) => ({ number: at + 1, rows: measured(own, metric) }));
  const cases = (trial) => new Set(trial.rows.map((row) => variables.find(({ name }) => name === "case")?.cells[row])).size;
  // Some cases are easier than others, so a mean of only a few would mislead.
  const whole = all.filter((trial) => trial.rows.length > 0 && cases(trial) >= data.experiment.cases);
  return whole.map((trial) => ({ ...trial, row: trial.rows[0], mean: meanOf(trial.rows, metric) }));
}

function drawTrials(host, trials, metric, sign) {
  if (trials.length === 0) return nothing(host);
  const { svg, at } = plane(host, trials.map(({ number, mean }) => [number, mean]), "trial", metric.name, { xLog: false });
  const stairs = [];
  let best = trials[0].mean;
  for (const { number, mean } of trials) {
    stairs.push([number, best]);
    if (sign * (mean - best) > 0) stairs.push([number, (best = mean)]);
  }
  const marks = trials.map((trial) => ({ ...trial, spot: at([trial.number, trial.mean]) }));
  const figure = formatterFor(trials.map(({ mean }) => mean));
  svg.append(dots("dots", marks.map(({ spot }) => spot)), lines("best", [stairs.map(at)]));
  host.append(svg, readout(svg, marks, ({ row, mean }) => `${label(row, factors)}: ${figure(mean)}`, `Each trial with a result, and the best up to it${data.answer?.searches ? " in any search that is shown" : ""}${data.search.spec?.constraints.length ? ", feasible or not" : ""}.`));
}

// The place of a row on a variable's axis, with the axis's ticks and their places.
function axisOf(column, rows, bottom, top) {
  if (column.isNumeric) {
    const y = scale(rows.map((row) => column.values[row]).filter(Number.isFinite), bottom, top, isLogarithmic(column));
    return { at: (row) => (Number.isFinite(column.values[row]) ? y(column.values[row]) : bottom), ticks: y.ticks.map((tick) => [tickText(tick), y(tick)]) };
  }
  const names = [...new Set(sorted(rows, column, false).map((row) => column.cells[row] ?? ""))];
  const y = (name) => bottom + ((names.indexOf(name) + 0.5) / names.length) * (top - bottom);
  return { at: (row) => y(column.cells[row] ?? ""), ticks: names.slice(0, 12).map((name) => [clipped(name, 10), y(name)]) };
}

function drawParallel(host, trials, metric, sign) {
  if (trials.length === 0) return nothing(host);
  const ranked = [...trials].sort((one, other) => sign * (other.mean - one.mean));
  const shown = ranked.filter((_, rank) => rank % Math.ceil(ranked.length / MOST_LINES) === 0);
  const [width, top, bottom, columns] = [roomIn(host), 24, 262, factors.slice(0, MOST_AXES)];
  const y = scale(shown.map(({ mean }) => mean), bottom, top);
  const axes = columns.map((column) => ({ name: column.name, ...axisOf(column, shown.map(({ row }) => row), bottom, top) }));
  const result = { name: metric.name, ticks: y.ticks.map((tick) => [tickText(tick), y(tick)]) };
  const x = (at) => 2 + (at * (width - 62)) / columns.length;
  const path = ({ row, mean }) => [...axes.map((axis, at) => [x(at), axis.at(row)]), [x(axes.length), y(mean)]];
  const good = Math.ceil(shown.length / 10);
  const svg = canvas(width, 270, `Parallel coordinates of ${counted(shown.length, "trial")}`);
  svg.append(lines("curve", shown.slice(good).map(path)), lines("best", shown.slice(0, good).map(path)));
  [...axes, result].forEach(({ name, ticks }, at) => {
    const title = at === axes.length ? { x: width, "text-anchor": "end" } : { x: x(at) };
    svg.append(lines("curve", [[[x(at), top], [x(at), bottom]]]), shape("text", { class: "name", y: 12, ...title }, clipped(name, Math.max(4, Math.floor(width / (axes.length + 1) / 7.5)))));
    svg.append(...ticks.map(([text, place]) => shape("text", { class: "name tick", x: x(at) + 4, y: place + 4 }, text)));
  });
  const marks = shown.flatMap((trial) => path(trial).map((spot) => ({ ...trial, spot })));
  const figure = formatterFor(shown.map(({ mean }) => mean));
  host.append(svg, readout(svg, marks, ({ row, mean }) => `${label(row, factors)}: ${figure(mean)}`, "A line for each trial. The best tenth is blue."));
}

