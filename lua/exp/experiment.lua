-- Experiments.

local check = require("exp.check")
local core = require("exp.core")
local run = require("exp.run")

local experiment = {}

local methods = {}
local Experiment = { __name = "experiment", __index = methods }

---@param fields table
---@return exp.Experiment
function experiment.wrap(fields)
  return setmetatable(fields, Experiment) --[[@as exp.Experiment]]
end

---@param name string
---@param setup? exp.Setup
---@return exp.Experiment
function experiment.open(name, setup)
  check.value(name, check.string, "the name of an experiment")
  local stored_name, id = core.open(name, setup)
  return experiment.wrap { name = stored_name, id = id }
end

---Makes `print` and `..` show a result in the same way as the matching subcommand.
---@param result table
---@param text fun(): string
---@return any
local function printable(result, text)
  return setmetatable(result, {
    __tostring = text,
    __concat = function(left, right)
      return tostring(left) .. tostring(right)
    end,
  })
end

---@param self exp.Experiment
---@param given exp.SweepOptions
---@return exp.Counts
function methods.sweep(self, given)
  local counts, others, swept = core.sweep(self.name, given)
  -- The other fields come from the metatable, so that `pairs` on the result gives only the counts.
  return setmetatable(counts, {
    __index = function(_, name)
      if name == "runs" and not others.runs then
        others.runs = run.wrap_all((core.swept_runs(self.name, swept)))
      end
      return others[name]
    end,
  })
end

---@param self exp.Experiment
---@param given exp.RaceOptions
---@return exp.Race
function methods.race(self, given)
  local result, remaining_work, text = core.race(self.name, given)
  for name, value in pairs(remaining_work) do
    result[name] = value
  end
  return printable(result, function()
    return text
  end)
end

---@param self exp.Experiment
---@param given exp.RunOptions
---@return exp.Run
function methods.run(self, given)
  return run.get(core.run(self.name, given)) or run.unlaunched(given.vars or {})
end

---@param self exp.Experiment
---@param given exp.SearchOptions
---@return exp.Run|exp.Run[]|nil
function methods.search(self, given)
  local ids, is_front = core.search(self.name, given)
  local runs = {}
  for at, id in ipairs(ids) do
    runs[at] = run.get(id)
  end
  return is_front and #runs > 0 and runs or runs[1]
end

---@param self exp.Experiment
---@param variables exp.Variables
function methods.set(self, variables)
  core.set(self.name, variables)
end

---@param self exp.Experiment
---@param name string
function methods.unset(self, name)
  core.unset(self.name, check.value(name, check.string, "the name of a variable"))
end

---@param self exp.Experiment
---@param text string
function methods.comment(self, text)
  core.comment(self.name, check.value(text, check.string, "a comment"))
end

local path_list = check.rule("a path or a list of paths", function(value)
  return type(value) == "table" and #check.names(value) == #value
end)

---@param self exp.Experiment
---@param paths? string|string[]
---@return table
function methods.accept(self, paths)
  ---@type any
  local list = paths == nil and {} or paths
  if type(list) == "string" then
    list = { list }
  end
  check.value(list, path_list, "the argument of e:accept")
  for _, path in ipairs(list) do
    check.value(path, check.string, "a path")
  end
  return (core.accept(self.name, list))
end

for _, name in ipairs { "comments", "delete", "describe", "remaining" } do
  ---@param self exp.Experiment
  ---@return any
  methods[name] = function(self)
    return (core[name](self.name))
  end
end

---@param self exp.Experiment
---@param vars? exp.Vars
---@return exp.Run?
function methods.start(self, vars)
  return run.get(core.start(self.name, check.value(vars or {}, check.table, "the variables of a run")))
end

---@param self exp.Experiment
---@param given? exp.RunsOptions
---@return exp.Run[]
function methods.runs(self, given)
  return run.wrap_all((core.runs(self.name, given)))
end

---@param self exp.Experiment
---@param given exp.BestOptions
---@return exp.Run?
function methods.best(self, given)
  return run.get(core.best(self.name, given))
end

---@param self exp.Experiment
---@param given? exp.CompareOptions
---@return table[]
function methods.compare(self, given)
  local rows, comparison = core.compare(self.name, given)
  return printable(rows, function()
    return (core.comparison_text(comparison))
  end)
end

for _, name in ipairs { "stats", "check", "table", "plot", "importance" } do
  ---@param self exp.Experiment
  ---@param given? table
  ---@return table
  methods[name] = function(self, given)
    local figures, text = core[name](self.name, given)
    return printable(figures, function()
      return text
    end)
  end
end

check.methods(methods, Experiment, "e")

-- In a dry run these methods return incomplete results. If the script then fails on a nil, the dry run ends quietly.
for _, name in ipairs {
  "search",
  "race",
  "runs",
  "best",
  "compare",
  "stats",
  "check",
  "table",
  "plot",
  "importance",
  "describe",
} do
  local method = methods[name]
  ---@param ... any
  ---@return any
  methods[name] = function(...)
    local result = method(...)
    core.note_use_of_results()
    return result
  end
end

return experiment
