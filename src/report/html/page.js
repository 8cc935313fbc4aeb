// The page as a whole: its fixed parts, its choices, and redrawing when one changes.

const seriesNames = [...new Set(data.curves.map((curve) => curve.name))];
const units = [["variant", factors], ...(factors.length > 1 ? factors.map((column) => [column.name, [column]]) : []), ["run", []]];
const chosen = (selector, options) => options[part(selector).selectedIndex];
const signOf = (selector) => (part(selector).value === "higher" ? 1 : -1);
let rows = allRows;

function drawHeader() {
  const { description, status, planned_runs: planned, remaining_runs: remaining, controls } = data.experiment;
  const counts = [...groupBy(statuses, (each) => each)].map(([name, all]) => `${all.length.toLocaleString("en")} ${name}`);
  part("#hypothesis").textContent = description ?? "";
  if (planned) part("#progress").append(element("progress", { max: planned, value: planned - remaining, "aria-label": "Points done" }));
  const done = planned ? `, ${(planned - remaining).toLocaleString("en")} of ${counted(planned, "point")} done` : "";
  part("#progress").append(`${status[0].toUpperCase()}${status.slice(1)}${done}. Runs: ${counts.join(", ") || "none"}.`);
  if (data.left_out) part("#progress").append(` Left out ${counted(data.left_out, "outdated run")}.`);
  part("#controls").append(...controls.map(({ name, value }) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  part("footer").textContent = `Made by exp on ${data.made_at}. Times are UTC.`;
}

function drawList(section, items) {
  part(section).hidden = items.length === 0;
  const item = ([text, aside]) => element("li", {}, text, element("div", { class: "aside" }, aside));
  part(`${section} ul`).replaceChildren(...items.map(item));
}

function drawFailures() {
  // exp 0.1.2 keeps the reason in the output.
  const reasonOf = (row) => fact("reason").cells[row] ?? outputs.find((column) => column.name === "error")?.cells[row] ?? "no reason given";
  const groups = [...groupBy(rows.filter((row) => statuses[row] === "failed"), reasonOf)].sort((one, other) => other[1].length - one[1].length);
  const which = (own) => own.slice(0, 5).map((row) => `${shortId(row)} ${variables.length ? label(row, variables) : ""}`).join(" · ") + (own.length > 5 ? " · …" : "");
  const items = groups.slice(0, 50).map(([reason, own]) => [`${counted(own.length, "run")}: ${reason}`, which(own)]);
  drawList("#failures", groups.length > 50 ? [...items, [`and ${counted(groups.length - 50, "other reason")}`, "The table has them all."]] : items);
}

// Empties a section's figure, and returns it if the section has something to show.
function figureOf(section, isShown) {
  part(section).hidden = !isShown;
  part(`${section} figure`).replaceChildren();
  return isShown ? part(`${section} figure`) : null;
}

function drawCharts() {
  const [metric, sign, series] = [chosen("#metric", metrics), signOf("#direction"), chosen("#series", seriesNames)];
  const cards = metric ? factors.map((variable) => element("figure", {}, element("h3", {}, variable.name))) : [];
  part("#effects").hidden = cards.length === 0;
  part("#effects h2").textContent = `${metric?.name} by variable`;
  part("#effects .cards").replaceChildren(...cards);
  cards.forEach((card, at) => drawEffect(card, rows, factors[at], metric, sign));
  const [tradeoff, curves] = [figureOf("#tradeoff", metrics.length > 1), figureOf("#curves", seriesNames.length > 0)];
  if (tradeoff) drawTradeoff(tradeoff, rows, chosen("#unit", units)[1], [chosen("#cost", metrics), signOf("#cost-direction")], [metric, sign]);
  if (curves) drawCurves(curves, rows, series, series === seriesOf(metric?.name) ? sign : wantsLow(series) ? -1 : 1);
}

function applyFilter() {
  rows = filtered(part("#filter").value);
  part("#count").textContent = rows.length < allRows.length ? `${rows.length.toLocaleString("en")} of ${counted(allRows.length, "run")} pass the filter.` : "";
  drawTable(rows);
  drawFailures();
  drawCharts();
}

// Which way is better is the goal's or else a guess from the name, and the reader can change it.
function pick(selector, direction, at) {
  part(selector).selectedIndex = at;
  part(direction).value = wantsLow(metrics[at]?.name ?? "") ? "lower" : "higher";
}

function pickMetric(at) {
  pick("#metric", "#direction", at);
  const others = metrics.filter((_, place) => place !== at);
  const cost = others.find((column) => wantsLow(column.name) !== wantsLow(metrics[at].name)) ?? others[0];
  if (part("#cost").selectedIndex === at || part("#cost").selectedIndex < 0) pick("#cost", "#cost-direction", metrics.indexOf(cost));
  const series = seriesNames.indexOf(seriesOf(metrics[at]?.name));
  if (series >= 0) part("#series").selectedIndex = series;
}

function setUpChoices() {
  const offer = (selector, names) => part(selector).append(...names.map((name) => element("option", {}, name)));
  for (const selector of ["#metric", "#cost"]) offer(selector, metrics.map((column) => column.name));
  offer("#series", seriesNames);
  offer("#unit", units.map(([name]) => name));
  part("#cost").selectedIndex = -1;
  const named = metrics.findIndex((column) => column.name === goal?.metric);
  const guessed = metrics.findIndex((column) => /acc|score|correct|reward|quality/i.test(column.name));
  pickMetric(named < 0 ? Math.max(0, guessed) : named);
  part("#metric").addEventListener("change", (event) => pickMetric(event.target.selectedIndex));
  part("#cost").addEventListener("change", (event) => pick("#cost", "#cost-direction", event.target.selectedIndex));
  document.querySelectorAll("select").forEach((select) => select.addEventListener("change", drawCharts));
  document.addEventListener("submit", (event) => event.preventDefault());
  let [timer, width] = [0, window.innerWidth];
  const soon = (draw) => {
    clearTimeout(timer);
    timer = setTimeout(draw, allRows.length > 1000 ? 120 : 0);
  };
  part("#filter").addEventListener("input", () => soon(applyFilter));
  window.addEventListener("resize", () => {
    if (width !== window.innerWidth) soon(applyFilter);
    width = window.innerWidth;
  });
}

drawHeader();
drawList("#comments", data.comments.map(({ body, run, added_at: at }) => [body, `${at.slice(0, 16).replace("T", " ")}${run ? `, on run ${run.slice(-8)}` : ""}`]));
setUpChoices();
setUpTable();
applyFilter();
