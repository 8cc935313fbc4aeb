-- Checks the arguments of a call, and works out which version it is about.

local core = require("exp.improve.core")
local guards = require("exp.improve.guards")
local history = require("exp.improve.history")
local significance = require("exp.improve.significance")

local setup = {}

---One call's work on one edit.
---@class improve.Trial
---@field e exp.Experiment
---@field cmd exp.Command
---@field metric string
---@field sign number 1 if more is better, and otherwise -1.
---@field repeats integer
---@field cases string[] The ids of the cases, shuffled.
---@field edit table<string, any>
---@field best? improve.Version
---@field last? improve.Version The newest stored version.
---@field earlier_edit? table<string, any> What is stored of this edit, if an earlier call has begun it.
---@field changed? string[] The code files in which the edit differs from `best`.
---@field as_function fun(cmd: exp.Command): fun(): exp.Command
---@field first exp.Run
---@field opening? exp.Run The run of `first_rep`. It is not `first` if that one failed and was tried again.
---@field first_rep integer
---@field rep integer The next one.

---Refuses what this template cannot do, and returns the metric, its sign and the repeats.
---@param e exp.Experiment
---@param goal exp.Goal?
---@return string, number, integer
local function read_options(e, goal)
  local state, repeats = e:describe(), math.tointeger(exp.args.repeats) or 10
  local metric = goal and not (goal.maximize and goal.minimize) and (goal.maximize or goal.minimize)
  if not goal or type(metric) ~= "string" then
    error("name one metric, with --set minimize=KEY or --set maximize=KEY", 0)
  elseif repeats < significance.FEWEST_TO_KEEP then
    error(("--set repeats must be %d or more"):format(significance.FEWEST_TO_KEEP), 0)
  elseif state.active then
    error(("another process is measuring a version; see exp wait %s"):format(e.name), 0)
  elseif state.independents[1] then
    error(("a version has one value of '%s'; remove it with exp var rm"):format(state.independents[1].name), 0)
  end
  return metric, goal.maximize and 1 or -1, repeats
end

---Whether the work tree and the call are still those of a stored version.
---@param version improve.Version
---@param terms string the command, the goal, the repeats and the note of this call
---@return boolean
local function is_unchanged(version, terms)
  local changed = version.first:changed()
  local has_same_terms = version.edit ~= nil and version.edit.terms == terms
  return has_same_terms and changed ~= nil and #changed == 0 and not version.first.outdated
end

---@param e exp.Experiment
---@return string[]
local function shuffled_cases(e)
  local cases = core.case_ids(e.name)
  for at = #cases, 2, -1 do
    local other = math.random(at)
    cases[at], cases[other] = cases[other], cases[at]
  end
  return cases
end

---Returns the trial of the work tree. That is a new version, unless nothing has changed since the last one.
---@param e exp.Experiment
---@param cmd exp.Command
---@param goal exp.Goal?
---@param as_function fun(cmd: exp.Command): fun(): exp.Command
---@return improve.Trial
function setup.new_trial(e, cmd, goal, as_function)
  if exp.args.paired and exp.args.paired ~= "true" and exp.args.paired ~= "false" then
    error("--set paired must be true or false", 0)
  end
  local metric, sign, repeats = read_options(e, goal)
  local versions, rep = history.read(e)
  local edit = { note = exp.args.note, version = 1, paired = exp.args.paired ~= "false" }
  edit.terms = exp.json.encode { cmd, metric, sign, repeats, edit.note or "" }
  edit.check_cmd, edit.frozen = guards.in_force(versions)

  local last = versions[#versions] --[[@as improve.Version?]]
  local asked = last and last.edit and last.edit.asked or {}
  edit.asked = { check_cmd = exp.args.check_cmd or asked.check_cmd, frozen = exp.args.frozen or asked.frozen }
  local trial = { e = e, cmd = cmd, metric = metric, sign = sign, repeats = repeats } ---@type any
  if last and is_unchanged(last, edit.terms) then
    local stored = assert(last.edit)
    trial.first, trial.earlier_edit, rep = last.first, stored, math.tointeger(last.first.values.rep) or 1
    edit.version, edit.paired = last.number, stored.paired or false
    if stored.verdict then
      print(("Nothing that exp tracks has changed since version %d; a new note measures anew."):format(last.number))
    end
  elseif last then
    edit.version = last.number + 1
  end
  local best = history.last_kept(versions, edit.version)
  if best then
    -- This raises an error before anything is launched, if the kept version's runs can no longer be used.
    history.fresh_runs(best)
  end
  trial.edit, trial.last, trial.best, trial.changed = edit, last, best, best and best.first:changed()

  -- The same seed gives a resumed call the same order of cases and runs.
  math.randomseed(rep, edit.version)
  trial.cases, trial.first_rep, trial.rep, trial.as_function = shuffled_cases(e), rep, rep, as_function
  return trial
end

return setup
