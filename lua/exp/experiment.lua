-- Experiments.

local check = require("exp.check")
local core = require("exp.core")
local options = require("exp.options")
local run = require("exp.run")
local spaces = require("exp.spaces")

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
  local rules =
    { description = check.string, template = check.string, controls = check.table, independents = check.table }
  local stored_name, id = core.open(name, check.options(setup, rules, "exp.experiment"))
  return experiment.wrap { name = stored_name, id = id }
end

---Makes a result print, and join other text, as a subcommand would show it.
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

---@param given table?
---@param call "sweep"|"run"|"search"
---@return table
local function running_options(given, call)
  local checked = options.check(given, call)
  local on_result = checked.on_result
  checked.on_result = on_result and function(id)
    return on_result(run.get(id))
  end
  return checked
end

---@param self exp.Experiment
---@param given exp.SweepOptions
---@return exp.Counts
function methods.sweep(self, given)
  local checked = running_options(given, "sweep")
  local counts = core.sweep(self.name, checked, checked.over and spaces.handle(checked.over))
  if checked.fn or checked.parse or checked.on_result then
    core.note_use_of_results()
  end
  return counts
end

---@param self exp.Experiment
---@param given exp.RunOptions
---@return exp.Run
function methods.run(self, given)
  local checked = running_options(given, "run")
  local vars = checked.vars or {}
  return run.get(core.run(self.name, checked, vars)) or run.unlaunched(vars)
end

---@param self exp.Experiment
---@param given exp.SearchOptions
---@return exp.Run?
function methods.search(self, given)
  local checked = running_options(given, "search")
  check.value(checked.space, check.table, "the option 'space'")
  check.value(checked.trials, check.whole(1), "the option 'trials'")
  if getmetatable(checked.space) then
    core.fail("the 'space' of a search is a plain table of distributions, as in {lr = exp.uniform(0, 1)}")
  end
  return run.get(core.search(self.name, checked))
end

---@param self exp.Experiment
---@param variables exp.Variables
function methods.set(self, variables)
  core.set(self.name, check.options(variables, { controls = check.table, independents = check.table }, "e:set"))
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
  local runs = core.runs(self.name, check.options(given, { status = check.string, where = check.strings }, "e:runs"))
  for _, fields in ipairs(runs) do
    run.wrap(fields)
  end
  return runs
end

---@param self exp.Experiment
---@param given exp.BestOptions
---@return exp.Run?
function methods.best(self, given)
  local rules = { maximize = check.string, minimize = check.string, where = check.strings }
  return run.get(core.best(self.name, check.options(given, rules, "e:best")))
end

---@param self exp.Experiment
---@param given? exp.CompareOptions
---@return table[]
function methods.compare(self, given)
  local rules = {
    sort_by = check.string,
    desc = check.boolean,
    where = check.strings,
    group_by = check.string,
    cols = check.strings,
    limit = check.whole(0),
  }
  local rows, comparison = core.compare(self.name, check.options(given, rules, "e:compare"))
  return printable(rows, function()
    return (core.comparison_text(comparison))
  end)
end

---@param self exp.Experiment
---@param given exp.StatsOptions
---@return exp.Stats
function methods.stats(self, given)
  local rules = {
    maximize = check.string,
    minimize = check.string,
    by = check.strings,
    baseline = check.types("a value of a variable", "string", "number", "boolean"),
    pair_by = check.string,
    where = check.strings,
  }
  local stats, text = core.stats(self.name, check.options(given, rules, "e:stats"))
  return printable(stats, function()
    return text
  end)
end

-- What these return is incomplete in a dry run, which therefore ends quietly where the script trips over a nil.
for _, name in ipairs { "search", "runs", "best", "compare", "stats", "describe" } do
  local method = methods[name]
  ---@param ... any
  ---@return any
  methods[name] = function(...)
    local result = method(...)
    core.note_use_of_results()
    return result
  end
end

check.methods(methods, Experiment, "e")

return experiment
