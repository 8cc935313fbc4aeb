-- A table of results. What this prints is in session.txt.
local e = exp.experiment("tabled")
e:sweep {
  over = { way = { 1, 2 }, size = { 3, 4 }, knob = { 0, 1 } },
  repeats = 3,
  cmd = { "echo", '{"t": {way}{size}{knob}.{rep}}' },
}
local result = e:table { rows = "way", across = "size", tune = "knob", value = "t", minimize = "t", summary = "rank" }
local first = result.cells[1]
print(#result.cells, first.row.way, first.column.size, first.tuned.knob, first.value, first.n, first.best)
