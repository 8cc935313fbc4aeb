// The charts of a metric against a variable, and against another metric. Each fills a <figure>.

const MOST_LEVELS = 16;

function drawLevels(host, groups, variable, metric, sign) {
  let levels = [...groups].map(([name, rows]) => ({ name: name ?? "(none)", at: variable.values[rows[0]], ...levelOf(rows, variable, metric) }));
  levels.sort((one, other) => (variable.isNumeric ? one.at - other.at : sign * (other.mean - one.mean)));
  const left = levels.length - MOST_LEVELS;
  levels = levels.slice(0, MOST_LEVELS);
  const [width, bottom] = [roomIn(host), levels.length * 26 + 6];
  const letters = Math.min(Math.floor(width / 26), Math.max(...levels.map((level) => level.name.length)));
  const figure = formatterFor(levels.map((level) => level.mean));
  const notes = levels.map((level) => `${figure(level.mean)} (n=${level.n})`);
  const right = width - 8 - 7 * Math.max(...notes.map((note) => note.length));
  const x = scale(levels.flatMap((level) => [level.mean, ...(level.interval ?? [])]), letters * 7.5 + 16, right);
  const y = (at) => at * 26 + 16;
  const spoken = levels.map((level) => `${level.name}: ${figure(level.mean)}${level.interval ? `, from ${level.interval.map(figure).join(" to ")}` : ""}`);
  const svg = canvas(width, bottom + 20, `${metric.name} by ${variable.name}. ${spoken.join("; ")}`);
  svg.append(
    ...horizontalAxis(x, 4, bottom),
    lines("interval", levels.map((level, at) => (level.interval ?? []).map((end) => [x(end), y(at)])).filter((ends) => ends.length > 0)),
    dots("mean", levels.map((level, at) => [x(level.mean), y(at)])),
    ...levels.map((level, at) => shape("text", { class: "name", x: 0, y: y(at) + 4 }, clipped(level.name, letters), shape("title", {}, spoken[at]))),
    ...notes.map((note, at) => shape("text", { x: width, y: y(at) + 4, "text-anchor": "end" }, note)),
  );
  host.append(svg, left > 0 ? element("figcaption", {}, `The best ${MOST_LEVELS}; ${counted(left, "value")} left out.`) : "");
  if (levels.some((level) => level.n > 1 && !level.interval)) host.append(element("figcaption", {}, "Not every mean has an interval here; see exp stats with --by and --where."));
}

// For a variable with too many values for a row each: every run, and the means of eight bins of equal size.
function drawTrend(host, rows, variable, metric) {
  const ordered = sorted(rows, variable, false);
  const bins = [...groupBy(ordered.keys(), (at) => Math.floor((at * 8) / ordered.length)).values()].map((bin) => bin.map((at) => ordered[at]));
  const means = bins.map((bin) => ({ x: variable.values[bin[bin.length >> 1]], mean: meanOf(bin, metric) }));
  const points = rows.map((row) => [variable.values[row], metric.values[row]]);
  const { svg, at } = plane(host, points, variable.name, metric.name, { xLog: isLogarithmic(variable) });
  svg.append(dots("dots", points.map(at)), dots("mean", means.map((mean) => at([mean.x, mean.mean]))));
  host.append(svg, element("figcaption", {}, "Each run, and the means of eight bins."));
}

function drawEffect(host, rows, variable, metric, sign) {
  const known = measured(rows, metric).filter((row) => variable.shows_lack || variable.cells[row] !== null);
  const groups = groupBy(known, (row) => variable.cells[row]);
  if (known.length === 0) nothing(host);
  else if (variable.isNumeric && groups.size > MOST_LEVELS) drawTrend(host, measured(known, variable), variable, metric);
  else drawLevels(host, groups, variable, metric, sign);
  const isDrawn = new Set(known);
  const over = rows.filter((row) => variable.cells[row] !== null && !isDrawn.has(row) && !isOpen(row));
  const missing = [...new Set(over.map((row) => variable.cells[row]))].filter((value) => !groups.has(value));
  const lost = over.filter((row) => statuses[row] === "completed").length;
  const notes = [
    lost ? `Left out ${counted(lost, "completed run")} whose ${metric.name} is missing, NaN or infinite.` : "",
    missing.length ? `No result for ${missing.slice(0, 5).map((value) => `${variable.name}=${clipped(value, 30)}`).join(", ")}${missing.length > 5 ? ` and ${missing.length - 5} more` : ""}.` : "",
  ];
  if (lost || missing.length) host.append(element("figcaption", {}, notes.join(" ").trim()));
}

function drawTradeoff(host, rows, unit, [cost, costSign], [metric, sign]) {
  const groups = groupBy(measured(rows, cost, metric), (row) => (unit.length ? JSON.stringify(unit.map((column) => column.cells[row])) : row));
  const marks = [...groups.values()].map((own) => ({ rows: own, row: own.length === 1 ? own[0] : undefined, point: [meanOf(own, cost), meanOf(own, metric)] }));
  if (marks.length === 0) return nothing(host);
  marks.sort((one, other) => costSign * (other.point[0] - one.point[0]) || sign * (other.point[1] - one.point[1]));
  const isGoal = (column, itsSign) => searchGoals().some((each) => each.metric === column.name && each.maximize === itsSign > 0);
  // Use the search's own front, which also respects its constraints and any further goals.
  const searched = data.front && unit === factors && rows.length === allRows.length && cost !== metric && isGoal(cost, costSign) && isGoal(metric, sign) && new Set(data.front);
  const front = [];
  for (const mark of marks) {
    const last = front.at(-1)?.point;
    if (searched ? searched.has(mark.rows[0]) : !last || sign * mark.point[1] > sign * last[1] || String(mark.point) === String(last)) front.push(mark);
  }
  const isFlat = !searched || searchGoals().length === 2;
  const within = searched && data.search.spec.constraints.length > 0 ? `, among those with ${data.search.spec.constraints.join(" and ")}` : "";
  const { svg, at } = plane(host, marks.map((mark) => mark.point), cost.name, metric.name);
  marks.forEach((mark) => (mark.spot = at(mark.point)));
  const spots = (some) => some.map((mark) => mark.spot);
  svg.append(dots("dots", spots(marks)), lines("front", isFlat ? [spots(front)] : []), dots("mean", spots(front)));
  const [costFigure, figure] = [0, 1].map((axis) => formatterFor(marks.map((mark) => mark.point[axis])));
  const describe = ({ rows: own, point }) => `${label(own[0], unit)}: ${metric.name} ${figure(point[1])}, ${cost.name} ${costFigure(point[0])} (n=${own.length})`;
  const listed = element("ul", { class: "aside" }, ...front.slice(0, 100).map((mark) => element("li", {}, describe(mark))));
  const summary = element("summary", { class: "aside" }, `The Pareto front: ${counted(front.length, "point")} that no other beats on ${isFlat ? "both" : "every goal"}${within}`);
  host.append(svg, readout(svg, marks, describe, "Point at a mark to name it."), element("details", {}, summary, listed));
}


function drawImportance(host) {
  const { metric, fit, variables: shares, notes } = data.importance;
  const percent = (share) => `${Math.round(100 * share)}%`;
  const bar = ({ name, share }) => [element("span", {}, name), element("progress", { max: 1, value: share, "aria-label": name }), element("span", {}, percent(share))];
  const caption = `Shares of what a model explains, which is ${percent(fit)} of the variation of ${metric} in runs that it has not seen.`;
  if (shares[0].share > 0) host.append(element("div", { class: "shares" }, ...shares.flatMap(bar)));
  host.append(element("figcaption", {}, [...(shares[0].share > 0 ? [caption] : []), ...notes].join(" ")));
}
