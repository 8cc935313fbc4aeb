// The table of runs, a page at a time.

const PAGE_ROWS = 100;
const alignment = (column) => (column.isNumeric && !column.has_booleans ? { class: "number" } : {});
const pageShown = () => Math.max(0, Math.trunc(Number(choice("page"))) || 0);

// Fractions get enough digits to distinguish them from those of the other `rows` on the page.
function tableRow(row, rows, columns, figures, opened) {
  const cell = (column) => {
    const text = column.cells[row] ?? "";
    const isLongFraction = column.role !== "variable" && column.isNumeric && text.includes(".") && text.length > 7;
    if (isLongFraction && !figures.has(column)) figures.set(column, formatterFor(rows.map((each) => column.values[each]), 6, 0));
    const brief = isLongFraction ? figures.get(column)(column.values[row]) : text;
    const shown = column === fact("run") ? element("button", { class: "link" }, shortId(row)) : column === fact("started_at") ? text.slice(0, 19).replace("T", " ") : brief;
    return element("td", { title: text, ...alignment(column) }, shown);
  };
  return element("tr", { class: statuses[row], "data-run": ids[row], "aria-selected": opened.includes(row) }, ...columns.map(cell));
}

function drawTable(rows) {
  const columns = data.columns.filter((column) => column.name === "run" || ((!["derived", "shared"].includes(column.role) || column.name === goal?.metric) && column.cells.some((cell) => cell !== null)));
  const [by, descending] = [columns.find(({ name }) => name === choice("sort")), choice("desc") !== null];
  const heading = (column) => element("th", { scope: "col", "data-name": column.name, ...alignment(column) }, element("button", {}, clipped(column.name, 40) + (column.unit ? ` (${column.unit})` : "")));
  // The headings are kept while they stay the same, since one may have the focus.
  part("#runs th[aria-sort]")?.removeAttribute("aria-sort");
  update(part("#runs thead"), [element("tr", {}, ...columns.map(heading))]);
  part("#runs thead tr").children[columns.indexOf(by)]?.setAttribute("aria-sort", descending ? "descending" : "ascending");

  const page = Math.min(pageShown(), Math.max(0, Math.ceil(rows.length / PAGE_ROWS) - 1));
  const [start, opened] = [page * PAGE_ROWS, openRows()];
  const [shown, figures] = [(by ? sorted(rows, by, descending) : rows).slice(start, start + PAGE_ROWS), new Map()];
  update(part("#runs tbody"), shown.map((row) => tableRow(row, shown, columns, figures, opened)));
  part("#page").textContent = `${start + 1} to ${Math.min(rows.length, start + PAGE_ROWS)} of ${rows.length.toLocaleString("en")}`;
  part("#previous").disabled = page === 0;
  part("#next").disabled = start + PAGE_ROWS >= rows.length;
  part("#runs nav").hidden = rows.length <= PAGE_ROWS;
}

function setUpTable() {
  const turn = (changes) => {
    choose(changes);
    part("#runs .scroll").scrollTop = 0;
  };
  part("#runs thead").addEventListener("click", ({ target }) => {
    const name = target.closest("th")?.dataset.name;
    turn({ sort: name ?? null, desc: name === choice("sort") && choice("desc") === null ? "1" : null, page: null });
  });
  part("#previous").addEventListener("click", () => turn({ page: pageShown() - 1 || null }));
  part("#next").addEventListener("click", () => turn({ page: pageShown() + 1 }));
}

