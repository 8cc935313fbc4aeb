-- Launches one run of a version, and checks how it ended.

local scores = require("exp.improve.scores")
local wording = require("exp.improve.wording")

local launching = {}

---Runs a version once with the trial's next `rep`, in the work tree or else in the copy `side`.
---@param trial improve.Trial
---@param version integer
---@param phase string
---@param side? table<string, any>
---@return exp.Run
function launching.launch(trial, version, phase, side)
  if trial.opening and trial.rep == trial.first_rep then
    return trial.opening
  end
  local cases, cmd = trial.cases, side and side.cmd or trial.cmd
  local case = cases[(trial.rep - trial.first_rep) % math.max(#cases, 1) + 1]
  local options = {
    vars = { version = version, phase = phase, rep = trial.rep, case = case },
    cmd = trial.as_function(cmd),
  }
  if side then
    options.cwd, options.code = side.cwd:gsub("{([%w_.]+)}", "{{%1}}"), false
  end
  return trial.e:run(options)
end

---Returns the verdict and its reason, if a run of the edit ends the trial.
---@param trial improve.Trial
---@param run exp.Run
---@return string?, string?
function launching.early_verdict(trial, run)
  local edited = trial.first:changed() or {}
  if run.status ~= "completed" then
    local is_at_fault = run.failure == "exit" or run.failure == "signal" or run.failure == "timeout"
    return trial.best and is_at_fault and "discard" or "unclear", wording.failure(run)
  elseif #edited > 0 then
    return "unclear", wording.a_few(edited) .. " changed during the runs (--code names the files that count)"
  end
  local values, why = scores.read(trial, { run })
  return not values and (trial.best and "discard" or "unclear") or nil, why
end

return launching
