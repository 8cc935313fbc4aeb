-- Takes an edit from its first run to its stored verdict.

local core = require("exp.improve.core")
local guards = require("exp.improve.guards")
local history = require("exp.improve.history")
local launching = require("exp.improve.launching")
local paired = require("exp.improve.paired")
local unpaired = require("exp.improve.unpaired")
local wording = require("exp.improve.wording")

local measuring = {}

---Measures an edit after its run in the work tree. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param run exp.Run
---@return string, string, string?
local function judge(trial, run)
  local edit, best = trial.edit, trial.best
  if not best then
    return unpaired.measure_fresh(trial, "the baseline", false)
  end
  if edit.paired then
    local verdict, why = launching.early_verdict(trial, run)
    if verdict then
      return verdict, why or ""
    end
    local shown
    verdict, why, shown = paired.test(trial)
    if verdict ~= "unpaired" then
      return verdict, why or "", shown
    end
    core.forget_failures()
    core.note(
      ("version %d cannot be run again: %s. Its stored runs are used, so drift can mislead"):format(best.number, why)
    )
    edit.paired = false
    trial.first:record(nil, { edit = edit })
  end
  return unpaired.test(trial)
end

---Measures an edit, and stores its verdict.
---@param trial improve.Trial
function measuring.measure(trial)
  local edit, best, changed = trial.edit, trial.best, trial.changed
  -- This answer remains if a budget or a deadline ends the script.
  exp.answer { verdict = "unclear", version = edit.version, summary = "not measured to the end" }
  local run = launching.launch(trial, edit.version, best and "trial" or "fresh")
  if not trial.first then
    trial.first = run
    run:record(nil, { edit = edit })
  end
  trial.opening = run
  local verdict, summary, shown = judge(trial, run)
  local touched = guards.changed_frozen_files(edit.frozen)
  if #touched > 0 then
    verdict, summary, shown = "discard", "frozen files changed during its runs: " .. wording.a_few(touched), nil
  end
  edit.verdict, edit.summary, edit.figure = verdict, summary, shown and trial.metric .. " " .. shown
  if best then
    local files = changed and (#changed > 0 and "; changed " .. wording.a_few(changed) or "; no file changed") or ""
    local is_same_command = exp.json.encode(history.command_of(best)) == exp.json.encode(trial.cmd)
    edit.summary = ("against %d, %s%s%s"):format(best.number, summary, files, is_same_command and "" or "; new command")
  end
  trial.first:record(nil, { edit = edit })
end

---Saves the code of a kept version, so that later edits can be run against it.
---@param trial improve.Trial
function measuring.save_version(trial)
  local failure = not core.is_dry_run() and core.save_version(trial.first.id, trial.best and trial.best.first.id)
  if failure then
    core.note(("version %d could not be saved, so it will not be run again: %s"):format(trial.edit.version, failure))
  end
end

---Keeps the verdict of a version that has not changed since it was kept, and stores the guards of this call with it.
---@param trial improve.Trial
---@param stored table<string, any> what its journal has under `edit`
function measuring.keep_again(trial, stored)
  stored.check_cmd, stored.frozen, stored.asked = trial.edit.check_cmd, trial.edit.frozen, trial.edit.asked
  trial.edit = stored
  trial.first:record(nil, { edit = stored })
end

return measuring
