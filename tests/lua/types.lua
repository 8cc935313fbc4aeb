-- Holds what `exp lua-types` prints against the API that is really there.

local expect = require("expect")

local fields, parents, class = {}, {}, nil
for line in io.lines("types.lua") do
  local name, parent = line:match("^%-%-%-@class ([%w.]+):? ?(.*)")
  if name then
    class, fields[name], parents[name] = name, {}, parent
  end
  local field = line:match("^%-%-%-@field ([%w_]+)") or line:match("^function %w+[.:]([%w_]+)")
  if field then
    fields[class][field] = true
  end
end

local function sorted_names(...)
  local names = {}
  for _, set in ipairs { ... } do
    for name in pairs(set) do
      names[#names + 1] = name
    end
  end
  table.sort(names)
  return table.concat(names, ", ")
end

local function declared(name, sets)
  sets[#sets + 1] = fields[name]
  for parent in parents[name]:gmatch("[%w.]+") do
    declared(parent, sets)
  end
  return sets
end

local e = exp.experiment("e")
local real = {
  ["exp"] = sorted_names(exp),
  ["exp.Json"] = sorted_names(exp.json),
  ["exp.Statistics"] = sorted_names(exp.stats),
  ["exp.Sample"] = sorted_names(exp.stats.summarize { 1, 2 }),
  ["exp.Space"] = sorted_names(getmetatable(exp.grid {}).__index),
  ["exp.Experiment"] = sorted_names(e, getmetatable(e).__index),
}

-- An unknown option is answered with the list of the known ones.
local takes_options = {
  Sweep = e.sweep,
  Run = e.run,
  Search = e.search,
  Race = e.race,
  Runs = e.runs,
  Best = e.best,
  Compare = e.compare,
  Stats = e.stats,
  Check = e.check,
  Importance = e.importance,
}
for name, method in pairs(takes_options) do
  real["exp." .. name .. "Options"] = select(2, pcall(method, e, { qqq = 1 })):match("nown: (.*)")
end
real["exp.Setup"] = select(2, pcall(exp.experiment, "e", { qqq = 1 })):match("nown: (.*)")

e:sweep {
  over = { a = { 1, 2 } },
  repeats = 2,
  slots = { 0 },
  fn = function(vars, ctx)
    real["exp.Context"] = sorted_names(ctx, { run_dir = ctx.run_dir })
    return { m = vars.a + ctx.rep }
  end,
}
local stats = e:stats { maximize = "m" }
real["exp.Group"] = sorted_names(stats.groups[2])
local checked = e:check { maximize = "m", baseline = 1, require = "duration_s>=0" }
real["exp.Check"], real["exp.RequirementResult"] = sorted_names(checked), sorted_names(checked.requirements[1])

local searched = exp.experiment("searched")
searched:search {
  space = { a = exp.int(1, 10) },
  minimize = "m",
  trials = 10,
  confirm = 2,
  fn = function(vars)
    return { m = vars.a }
  end,
}
stats = searched:stats()
for _, way in ipairs { "one", "other" } do
  exp.experiment("several"):search {
    space = { a = exp.int(1, 10), way = { way } },
    minimize = "m",
    trials = 2,
    fn = function(vars)
      return { m = vars.a }
    end,
  }
end
real["exp.Stats"] = sorted_names(stats, { searches = exp.experiment("several"):stats().searches })
real["exp.SearchResult"] = sorted_names(stats.search)
real["exp.Importance"] = sorted_names(searched:importance())

local race = exp.experiment("race"):race {
  over = { a = { 0, 0.1, 9 } },
  minimize = "m",
  margin = 1e-3,
  budget = { runs = 45 },
  stages = { { name = "first", cmd = "true" } },
  fn = function(vars, ctx)
    return { m = vars.a + (ctx.rep + 10 * vars.a) % 2 }
  end,
}
local gated = exp.experiment("checked"):race {
  over = { a = { 1, 2 } },
  minimize = "m",
  baseline = 1,
  repeats = 2,
  fn = function(vars)
    return { m = vars.a }
  end,
}
real["exp.Race"], real["exp.Standing"] = sorted_names(race, { check = gated.check }), sorted_names(race.groups[3])

for name, names in pairs(real) do
  expect.equal(sorted_names(table.unpack(declared(name, {}))), names)
end

e:set { controls = { c = 1 } }
local run = e:start()
run:record({}, {})
run:fail("why")
e:set { controls = { c = 2 } }
run = exp.get_run(run.id)
local other = exp.experiment("launched")
other:sweep { cases = { { text = "a" } }, cmd = { "sh", "-c", "echo t=1s | tee $0/out", "{run_dir}" }, metrics = "log" }
local launched = other:runs()[1]
local of_stage = exp.experiment("race"):runs({ stage = "first" })[1]
for name in pairs(fields["exp.Run"]) do
  -- Not every system tells the memory of a child.
  assert(run[name] or launched[name] or of_stage[name] or name == "max_rss_mb", name)
end
for name in pairs(getmetatable(run).methods) do
  assert(fields["exp.Run"][name], name)
end

print("passed")
