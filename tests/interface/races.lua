-- Cases, budgets and races. What this prints is in session.txt.
local cases = {}
for n = 1, 40 do
  cases[n] = { id = n, hard = n % 4 == 0 }
end
local function judge(vars)
  return { ok = vars.level > 2 or (vars.level > 1 and not vars.hard), cost = 1 }
end

local e = exp.experiment("levels", { maximize = "ok" })
local counts =
  e:sweep { over = { level = { 1, 3 } }, cases = cases, fn = judge, budget = { cost = 3 }, deadline = "1h" }
print(counts.completed, counts.remaining, counts.stopped, counts.spent.cost, e:runs()[1].case.hard)

local result =
  e:race { over = { level = { 1, 2, 3 } }, cases = cases, fn = judge, margin = 0.01, confidence = 0.9, seed = 1 }
print(result.verdict, result.best.level, #result.contenders, result.runs, result.stopped, result.remaining)
for _, group in ipairs(result.groups) do
  print(group.key.level, group.n, group.failed, ("%.3f"):format(group.mean), #group.interval, group.dropped_at)
end
print(e:stats().test, e:stats({ sequential = false }).test)
