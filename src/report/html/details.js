// One run, or two side by side, with their values, logs and artifacts.

// What has been fetched of the runs that are open on a live page, by their ids.
const fetched = new Map();

const openRows = () => (choice("run")?.split("~") ?? []).map((id) => ids.indexOf(id)).filter((row) => row >= 0).slice(0, 2);
const runLink = (row) => element("button", { class: "link", "data-run": ids[row] }, shortId(row));
const gridRow = (kind, ...cells) => element("div", { class: `row ${kind}` }, ...cells.map((cell) => element("div", {}, ...[cell].flat())));
const textOf = (value) => (typeof value === "string" ? value : JSON.stringify(value));
const caseFields = (id) => (Object.hasOwn(data.cases, id) ? Object.entries(data.cases[id]).filter(([name]) => name !== "id") : []);

function openRun(row) {
  const kept = part("#keep").checked ? openRows().slice(0, 1) : [];
  choose({ run: [...new Set([...kept, row])].map((each) => ids[each]).join("~") });
}

// Fetches a run's logs and artifacts, and again as long as they may have grown.
async function fetchAttachments(row) {
  const [id, before] = [ids[row], fetched.get(ids[row])];
  if (before && (before.isFinal || before.data === data)) return;
  const entry = { attachments: before?.attachments, data, isFinal: !isOpen(row) };
  fetched.set(id, entry);
  const response = await fetch(address(`/runs/${id}`)).catch(() => null);
  if (response?.ok) entry.attachments = await response.json();
  drawDetails();
}

function artifactView(row, { id, name, size, text, image }) {
  const title = data.is_live ? element("a", { href: address(`/runs/${ids[row]}/${encodeURIComponent(id)}`), download: name.split("/").at(-1) }, name) : name;
  const content = image ? element("img", { src: image, alt: name }) : text === null ? "" : element("pre", {}, text);
  return element("div", {}, title, element("span", { class: "aside" }, ` ${counted(size, "byte")}`), content);
}

// Each part of a run by its name.
function sectionsOf(row) {
  const values = data.columns.filter((column) => column.cells[row] !== null && !(column.role === "derived" && isCounter(column.name))).map((column) => [column.name, column.cells[row]]);
  const fields = caseFields(variables.find(({ name }) => name === "case")?.cells[row]).map(([name, value]) => [`case.${name}`, textOf(value)]);
  const attachments = data.is_live ? fetched.get(ids[row])?.attachments : data.attachments[ids[row]];
  if (!attachments) return new Map([...values, ...fields, ["logs", data.is_live ? "…" : `Not in this file; see exp run logs ${shortId(row)}`]]);
  const logs = attachments.logs.map(({ stream, text, is_cut: isCut }) => [`its ${stream}`, element("pre", {}, `${isCut ? "…" : ""}${text.replace(/\r\n?/g, "\n")}`)]);
  const artifacts = attachments.artifacts.map((artifact) => artifactView(row, artifact));
  return new Map([...values, ...fields, ...logs, ...(artifacts.length > 0 ? [["its artifacts", artifacts]] : [])]);
}

function drawDetails() {
  const [rows, host] = [openRows(), part("#details > div")];
  part("#details").hidden = rows.length === 0;
  if (data.is_live) rows.forEach(fetchAttachments);
  const sides = rows.map(sectionsOf);
  const line = (name) => {
    const cells = sides.map((side) => side.get(name) ?? "");
    const differs = cells.length > 1 && cells.every((cell) => typeof cell === "string") && cells[0] !== cells[1];
    return gridRow(differs ? "differs" : "", name, ...cells);
  };
  // A log that was scrolled to its end stays there as it grows, and any other stays where it was.
  const places = [...host.querySelectorAll("pre")].map((pre) => (pre.scrollTop > 0 && pre.scrollTop + pre.clientHeight >= pre.scrollHeight - 2 ? Infinity : pre.scrollTop));
  host.style.setProperty("--sides", rows.length);
  update(host, [...new Set(sides.flatMap((side) => [...side.keys()]))].map(line));
  host.querySelectorAll("pre").forEach((pre, at) => (pre.scrollTop = Math.min(places[at] ?? 0, pre.scrollHeight)));
}

function setUpDetails() {
  document.addEventListener("click", ({ target }) => {
    const id = target.closest("[data-run]")?.dataset.run;
    if (ids.includes(id)) openRun(ids.indexOf(id));
  });
  part("#close").addEventListener("click", () => choose({ run: null }));
  document.addEventListener("keydown", ({ key }) => key === "Escape" && choice("run") && choose({ run: null }));
}

