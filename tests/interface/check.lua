-- A check of a change. What this prints is in session.txt.
local e = exp.experiment("gated")
e:sweep { over = { n = { 100, 101, 130 } }, repeats = 20, cmd = { "echo", '{"t": {n}.{rep}}' } }
local check = e:check { minimize = "t", baseline = 100, margin = "5%", require = "t<120", each_case = true }
print(check.verdict, #check.missing, #check.comparison.groups, #check.requirements)
