// The table of runs, a page at a time.

const PAGE_ROWS = 100;
const tableColumns = data.columns.filter((column) => column.name === "run" || ((column.role !== "derived" || column.name === goal?.metric) && column.cells.some((cell) => cell !== null)));
const table = { rows: [], page: 0, column: null, descending: false };
const alignment = (column) => (column.isNumeric && !column.has_booleans ? { class: "number" } : {});

function tableRow(row) {
  const cell = (column) => {
    const text = column.cells[row] ?? "";
    const isLongFraction = column.role !== "variable" && column.isNumeric && text.includes(".") && text.length > 7;
    if (isLongFraction) column.figure ??= formatterFor(column.values, 6, 0);
    const brief = isLongFraction ? column.figure(column.values[row]) : text;
    const shown = column === fact("run") ? shortId(row) : column === fact("started_at") ? text.slice(0, 19).replace("T", " ") : brief;
    return element("td", { title: text, ...alignment(column) }, shown);
  };
  return element("tr", { class: statuses[row], tabindex: -1 }, ...tableColumns.map(cell));
}

function drawPage(page) {
  const [start, count] = [page * PAGE_ROWS, table.rows.length];
  table.page = page;
  part("tbody").replaceChildren(...table.rows.slice(start, start + PAGE_ROWS).map(tableRow));
  part("#page").textContent = `${start + 1} to ${Math.min(count, start + PAGE_ROWS)} of ${count.toLocaleString("en")}`;
  part("#previous").disabled = page === 0;
  part("#next").disabled = start + PAGE_ROWS >= count;
  part("#runs nav").hidden = count <= PAGE_ROWS;
  part("#runs .scroll").scrollTop = 0;
}

function drawTable(rows) {
  table.rows = table.column ? sorted(rows, table.column, table.descending) : rows;
  drawPage(0);
}

function setUpTable() {
  const heading = (column) => {
    const cell = element("th", { scope: "col", ...alignment(column) }, element("button", {}, clipped(column.name, 40)));
    cell.addEventListener("click", () => {
      table.descending = table.column === column && !table.descending;
      table.column = column;
      part("th[aria-sort]")?.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", table.descending ? "descending" : "ascending");
      drawTable(table.rows);
    });
    return cell;
  };
  part("thead").append(element("tr", {}, ...tableColumns.map(heading)));
  part("#previous").addEventListener("click", () => drawPage(table.page - 1));
  part("#next").addEventListener("click", () => drawPage(table.page + 1));
}
