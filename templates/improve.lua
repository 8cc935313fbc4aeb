-- Tests whether an edit is a gain or only noise, by comparing the working tree with the best kept version.
--
-- An edit first runs once in the work tree, which records its code. It then meets the kept version in pairs of runs,
-- each side in a copy of the project. Where no sound copies can be made, its `trial` runs are tested against the stored
-- `fresh` runs of the kept version. The modules are built into exp, so a copy of this file finds them too.

local guards = require("exp.improve.guards")
local history = require("exp.improve.history")
local measuring = require("exp.improve.measuring")
local setup = require("exp.improve.setup")

---Passing the command as a function avoids the warning that it lacks {version} and {phase}. exp stores a hash of that
---function with each run, and does so only for the script's own functions.
---@param cmd exp.Command
---@return fun(): exp.Command
local function as_function(cmd)
  return function()
    return cmd
  end
end

---Whether the code or the command differs from that of the kept version.
---@param trial improve.Trial
---@param best improve.Version
---@return boolean
local function is_edited(trial, best)
  local has_same_command = exp.json.encode(history.command_of(best)) == exp.json.encode(trial.cmd)
  return not (has_same_command and trial.changed and #trial.changed == 0)
end

---Gives the answer, and prints it.
---@param trial improve.Trial
local function report(trial)
  local edit, best = trial.edit, trial.best
  local kept = edit.verdict == "keep" and { number = edit.version, first = trial.first, edit = edit } or best
  local answer = { verdict = edit.verdict, version = edit.version, summary = edit.summary }
  if kept and kept.edit then
    answer.best = { version = kept.number, run = kept.first.id, figure = kept.edit.figure }
    print(("Best kept: version %d (run %s), %s"):format(kept.number, kept.first.id:sub(-8), kept.edit.figure))
  end
  if best and edit.verdict ~= "keep" and is_edited(trial, best) then
    print(
      ("Undo the edit before the next; exp run restore %s DIR writes out the kept code."):format(best.first.id:sub(-8))
    )
  end
  exp.answer(answer)
  print(("Version %d: %s\n%s"):format(edit.version, edit.summary, edit.verdict))
end

---@param e exp.Experiment
---@param cmd exp.Command?
---@param goal exp.Goal?
---@param races boolean
local function improve(e, cmd, goal, races)
  if not cmd or races then
    error("this template takes its command after --, and no --race", 0)
  end
  local trial = setup.new_trial(e, cmd, goal, as_function)

  local why, exit_code = guards.refusal(trial)
  if why then
    guards.record_refusal(trial, why)
    report(trial)
    os.exit(exit_code)
  elseif trial.earlier_edit and trial.earlier_edit.verdict == "keep" then
    measuring.keep_again(trial, trial.earlier_edit)
  else
    measuring.measure(trial)
  end
  if trial.edit.verdict == "keep" then
    measuring.save_version(trial)
  end
  report(trial)
end

---@type exp.Template
return {
  description = "Keep or discard an edit of the code, by more than noise",
  args = {
    note = { help = "What this edit changes" },
    check_cmd = { help = "A shell command that must succeed before an edit is measured; it is remembered" },
    frozen = { help = "Paths or globs, with commas between them, that no edit may touch; they are remembered" },
    paired = { help = "false tests the edit against stored runs, and does not run the kept version again" },
  },
  example = [[
echo 'echo "{\"loss\": $((50 + $1 % 3))}"' > train.sh
exp exec improve --set name=tuning --set minimize=loss --set note='as it was' -- sh train.sh {rep}
echo 'echo "{\"loss\": $((40 + $1 % 3))}"' > train.sh
exp exec improve --set name=tuning --set minimize=loss --set note='a wider layer' -- sh train.sh {rep}
]],
  run = improve,
}
