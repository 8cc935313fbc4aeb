-- A figure. What this prints is in session.txt.
local e = exp.experiment("drawn")
e:sweep {
  over = { size = { 1, 2, 4 }, way = { "a", "b" } },
  repeats = 2,
  cmd = { "echo", '{"t": {size}.{rep}, "m": {size}}' },
}
local plot = e:plot {
  y = "m",
  x = "size",
  by = "way",
  kind = "line",
  log = "x,y",
  where = "size>0",
  planned = true,
  output = "drawn.svg",
}
local series = plot.series[1]
print(plot.kind, plot.x, #plot.series, series.y, series.by.way, #series.marks, series.points[2].y, series.points[2].n)
print(string.format("%.2f", series.fit.slope), #e:plot({ facet = "way", minimize = "t" }).series)
