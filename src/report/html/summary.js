// The parts of the page that are text: the answer, the progress, the runs under way, the failures and the comments.

const duration = (seconds) => (seconds < 90 ? `${Math.round(seconds)} s` : seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`);

// Returns the summary with a link to its run, if it has one run. The link takes the place of the run's id in the text.
function summaryWithLink({ summary, runs }) {
  if (runs.length !== 1) return [summary];
  const link = runLink(ids.indexOf(runs[0]));
  const parts = summary.split(runs[0].slice(-8));
  return parts.length === 2 ? [parts[0], link, parts[1]] : [summary, " Run ", link, "."];
}

// The verdict is on the goal and on all runs. The best run follows the metric and the filter that the reader picks.
function drawAnswer(rows, metric, sign) {
  const asides = (notes) => notes.map((note) => [element("span", { class: "aside" }, note)]);
  const searches = data.answer?.searches ?? [];
  const ofSearch = ({ fixed, summary, best, notes }) => [[`${Object.entries(fixed).map((pair) => pair.join("=")).join(", ")}: `, ...summaryWithLink({ summary, runs: best.map(({ run }) => run) })], ...asides(notes)];
  const lines = data.answer ? [[data.answer.summary], ...searches.flatMap(ofSearch), ...asides(data.answer.notes)] : [];
  const best = metric && data.experiment.cases === 0 ? bestOf(rows, metric, sign) : undefined;
  const trial = metric && data.search && trialsOf(rows, metric).sort((one, other) => sign * (other.mean - one.mean))[0];
  const direction = `${sign > 0 ? "highest" : "lowest"} ${metric?.name}`;
  const figure = formatterFor(metric?.values ?? []);
  if (isAnswered(rows, metric, sign)) lines[0] = searches.length > 0 ? lines[0] : summaryWithLink(data.answer);
  else if (trial && trial.rows.length > 1) lines.push([`Best trial: ${label(trial.row, factors)}, with the ${direction}, ${figure(trial.mean)} over ${counted(trial.rows.length, "run")}. This is untested, and may be luck.`]);
  else if (best !== undefined && !data.race) lines.push(["Best run: ", runLink(best), ` ${variables.length > 0 ? label(best, variables) : ""}, with the ${direction}, ${figure(metric.values[best])}. One run is no test, and may be luck.`]);
  const ofGoal = metrics.find(({ name }) => name === goal?.metric);
  if (goal && statuses.includes("completed") && !(ofGoal && measured(allRows, ofGoal).length > 0)) lines.unshift([`No completed run has a finite ${goal.metric}, which is the goal.`]);
  if (lines.length > 0 && !goal) lines.push([element("span", { class: "aside" }, "The experiment has no goal, so the metric is a guess; sweep with --maximize or --minimize for a verdict.")]);
  part("#answer").hidden = lines.length === 0;
  update(part("#answer"), lines.map((line) => element("p", {}, ...line)));
}

// `now` has newer counts of the runs by status than the data, where that is slow to fetch.
function drawHeader(now) {
  const { description, planned_runs: planned, remaining_runs: remaining, controls, active, eta_s: left } = data.experiment;
  const drawn = groupBy(statuses, (each) => each);
  const count = (name) => (drawn.get(name)?.length ?? 0) + (now ? now[`${name}_runs`] - data.experiment[`${name}_runs`] : 0);
  const totals = now ?? data.experiment;
  const failed = Math.min(count("failed"), totals.failed_runs - totals.recovered_runs);
  const shown = { completed: count("completed"), failed, "retried successfully": count("failed") - failed, pruned: count("pruned"), running: count("running"), pending: count("pending") };
  const counts = Object.entries(shown).filter(([, runs]) => runs > 0).map(([name, runs]) => `${runs.toLocaleString("en")} ${name}`);
  const hasPlan = planned && !data.race;
  const done = hasPlan ? `, ${(planned - remaining).toLocaleString("en")} of ${counted(planned, "point")} done` : "";
  const state = active ? "At work" : data.state[0].toUpperCase() + data.state.slice(1);
  update(part("#hypothesis"), [description ?? ""]);
  update(part("#progress"), [
    hasPlan ? element("progress", { max: planned, value: planned - remaining, "aria-label": "Points done" }) : "",
    `${state}${done}${left ? `, about ${duration(left)} left` : ""}. Runs: ${counts.join(", ") || "none"}.`,
    data.left_out ? ` Left out ${counted(data.left_out, "outdated run")}.` : "",
  ]);
  update(part("#controls"), controls.map(({ name, value }) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  part("footer").textContent = `${data.is_live ? "Last changed" : "Made by exp"} on ${data.made_at}. Times are UTC.`;
}

function drawList(section, items) {
  part(section).hidden = items.length === 0;
  update(part(`${section} ul`), items.map(([text, aside]) => element("li", {}, ...[text].flat(), element("div", { class: "aside" }, ...[aside].flat()))));
}

function drawOpenRuns(rows, series) {
  const item = (row) => {
    const last = data.curves.find((curve) => curve.row === row && curve.name === series)?.points.at(-1);
    const since = fact("started_at").cells[row];
    return [[runLink(row), ` ${label(row, variables)}`], `${since ? `since ${since.slice(11, 19)}` : "queued"}${last ? `, step ${last[0]}, ${series} ${last[1]}` : ""}`];
  };
  drawList("#open", rows.filter(isOpen).slice(0, 20).map(item));
}

function drawFailures(rows) {
  const shown = new Set(rows);
  const groups = data.failures.map(([cause, own]) => [cause, own.filter((row) => shown.has(row))]).filter(([, own]) => own.length > 0);
  const which = (own) => [...own.slice(0, 5).flatMap((row) => [runLink(row), ` ${variables.length ? label(row, variables) : ""}   `]), own.length > 5 ? "…" : ""];
  const items = groups.slice(0, 50).map(([cause, own]) => [`${counted(own.length, "run")}: ${cause}`, which(own)]);
  drawList("#failures", groups.length > 50 ? [...items, [`and ${counted(groups.length - 50, "other cause")}`, "The table has them all."]] : items);
}

function drawComments() {
  drawList("#comments", data.comments.map(({ body, run, added_at: at }) => [body, `${at.slice(0, 16).replace("T", " ")}${run ? `, on run ${run.slice(-8)}` : ""}`]));
}

