-- Measures an edit against new runs of the kept version, each side in a copy of the project.

local core = require("exp.improve.core")
local guards = require("exp.improve.guards")
local history = require("exp.improve.history")
local launching = require("exp.improve.launching")
local per_case = require("exp.improve.per_case")
local scores = require("exp.improve.scores")
local significance = require("exp.improve.significance")
local unpaired = require("exp.improve.unpaired")
local wording = require("exp.improve.wording")

local summarize = exp.stats.summarize

local paired = {}

---@alias improve.Sides table<string, any> `kept` and `edit`, each with `cwd` and `cmd`; or else `obstacle`.

---Runs both versions with the same seed and case, in a random order. Adds the runs to `runs`, the kept one first.
---Returns a verdict and its reason if that ends the trial, and the verdict "unpaired" if the copies do not work.
---@param trial improve.Trial
---@param sides improve.Sides
---@param phase string
---@param runs exp.Run[]
---@return string?, string?
local function run_pair(trial, sides, phase, runs)
  local leading = math.random(2) == 1 and launching.launch(trial, trial.edit.version, phase, sides.edit)
  local kept = launching.launch(trial, assert(trial.best).number, phase == "warmup" and phase or "again", sides.kept)
  local own = leading or launching.launch(trial, trial.edit.version, phase, sides.edit)
  trial.rep = trial.rep + 1
  if kept.status ~= "completed" or not scores.read(trial, { kept }) then
    return "unpaired",
      ("in a copy of the project, %s"):format(kept.reason and wording.failure(kept) or "it gave no " .. trial.metric)
  elseif phase == "warmup" and own.status ~= "completed" then
    return "unpaired", "in a copy of the project, the edit's " .. wording.failure(own)
  end
  table.move({ kept, own }, 1, 2, #runs + 1, runs)
  return launching.early_verdict(trial, own)
end

---@param runs exp.Run[] those of some pairs
---@return exp.Run[]
local function edit_side(runs)
  local own = {}
  for at = 2, #runs, 2 do
    own[at // 2] = runs[at]
  end
  return own
end

---Warns if an edit that did not beat the kept version is far better than that version's stored runs.
---@param trial improve.Trial
---@param sides improve.Sides
---@param runs exp.Run[] those of the edit
local function warn_of_shared_gain(trial, sides, runs)
  local own, stored = scores.beside_stored(trial, runs)
  local gain = own and trial.sign * (own.mean - stored.mean) or 0
  local evidence = gain > 0 and unpaired.case_evidence(trial, runs)
  local is_far_better = own and significance.test_unpaired(own, stored, gain, trial.repeats) == "keep"
  if evidence and evidence.verdict == "better" or not evidence and is_far_better then
    local data = #sides.changed_data > 0 and (" (changed data: %s)"):format(wording.a_few(sides.changed_data)) or ""
    core.note(
      "the kept version now scores better than it did, so the machine or something that both versions share has changed"
        .. data
        .. "; if that is your edit, as with an installed program, give a new note and --set paired=false"
    )
  end
end

---Returns the evidence of the cases if the runs so far show that repeats would add nothing to it.
---@param trial improve.Trial
---@param warmup exp.Run[]
---@param runs exp.Run[]
---@return improve.CaseEvidence?
local function deterministic_evidence(trial, warmup, runs)
  local all = { trial.opening, table.unpack(warmup) }
  local evidence = per_case.evidence(trial, table.move(runs, 1, #runs, #all + 1, all), trial.best)
  return evidence and evidence.is_deterministic and evidence or nil
end

---Tests an edit against new runs of the kept version. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param sides improve.Sides
---@return string, string, string?
local function test_in_copies(trial, sides)
  -- The first pair fills the caches of both copies, and may build them.
  local warmup = {}
  local verdict, why = run_pair(trial, sides, "warmup", warmup)
  local count, runs = #trial.cases, {}
  local most = count > 0 and math.ceil(2 * trial.repeats / count) * count or 2 * trial.repeats - 1
  while not verdict do
    verdict, why = run_pair(trial, sides, "trial", runs)
    local gains, unreadable = scores.gains(trial, runs)
    if verdict or not gains then
      return verdict or "unclear", why or unreadable or ""
    end
    local settled = #gains == 1 and deterministic_evidence(trial, warmup, runs)
    if settled then
      verdict, why = per_case.verdict(trial, settled)
      if verdict == "keep" then
        return unpaired.measure_fresh(trial, why, false)
      end
      warn_of_shared_gain(trial, sides, { assert(trial.opening), assert(warmup[2]), assert(runs[2]) })
      return verdict, why
    end
    local gain, half
    verdict, gain, half = significance.test_pairs(gains, most, count > 0)
    why = wording.gain(gain, half, #gains, "pair")
    if verdict and verdict ~= "keep" then
      warn_of_shared_gain(trial, sides, edit_side(runs))
      local noise = wording.why_unclear(why)
      return verdict, verdict == "discard" and wording.why_discarded(gain, half, why, most .. " pairs") or noise
    end
  end
  ---@cast why -?
  ---@cast verdict -?
  if verdict ~= "keep" then
    return verdict, why
  elseif count > 0 then
    return unpaired.measure_fresh(trial, why, false)
  end

  local evidence = per_case.evidence(trial, runs, trial.best)
  if evidence then
    verdict, why = per_case.verdict(trial, evidence)
    if verdict ~= "keep" then
      return verdict, why
    end
  end

  runs = {}
  for _ = 1, trial.repeats do
    local early_verdict, reason = run_pair(trial, sides, "fresh", runs)
    if early_verdict then
      return early_verdict, reason or ""
    end
  end
  local gains, own = scores.gains(trial, runs), edit_side(runs)
  if not gains or summarize(gains).mean <= 0 then
    return "unclear", why .. ", but no better in fresh runs"
  end
  return "keep", why, unpaired.figure(trial, own)
end

---Makes a copy of the project for each version.
---@param trial improve.Trial
---@return improve.Sides
local function make_copies(trial)
  local best = assert(trial.best)
  local changed, old = best.first:changed(), history.command_of(best)
  if not changed then
    return { obstacle = "its code is not known" }
  end
  local sides = core.lay_out_copies(
    trial.e.name,
    best.first.id,
    history.words_of(old),
    trial.first.id,
    history.words_of(trial.cmd),
    changed
  )
  for name, cmd in pairs(sides.obstacle and {} or { kept = old, edit = trial.cmd }) do
    local words = sides[name].words
    sides[name].cmd = type(cmd) == "table" and { table.unpack(words) } or words[1]
  end
  return sides
end

---Returns the verdict, its reason and the figure. The verdict is "unpaired" if no sound copies can be made.
---@param trial improve.Trial
---@return string, string?, string?
function paired.test(trial)
  local sides, frozen = make_copies(trial), trial.edit.frozen
  local verdict, why, shown = "unpaired", sides.obstacle, nil
  trial.rep = trial.first_rep + 1
  if not sides.obstacle then
    local before = guards.changed_frozen_files(frozen, sides.edit.cwd)
    verdict, why, shown = test_in_copies(trial, sides)
    local after = guards.changed_frozen_files(frozen, sides.edit.cwd)
    if #after > #before then
      verdict, why, shown = "discard", "its runs changed frozen files: " .. wording.a_few(after), nil
    end
  end
  core.remove_copies(trial.e.name)
  return verdict, why, shown
end

return paired
