-- Measures an edit in the work tree, against the stored runs of the kept version.

local history = require("exp.improve.history")
local launching = require("exp.improve.launching")
local per_case = require("exp.improve.per_case")
local scores = require("exp.improve.scores")
local significance = require("exp.improve.significance")
local wording = require("exp.improve.wording")

local unpaired = {}

---Gives the figure of a version from its fresh runs.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return string
function unpaired.figure(trial, runs)
  local unit, evidence = (assert(runs[1]).units or {})[trial.metric], per_case.evidence(trial, runs)
  return evidence and wording.score_of_cases(evidence, #runs, unit)
    or wording.score(assert(scores.read(trial, runs)), unit)
end

---Returns what the cases show of some runs of the edit against the stored runs of the kept version.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return improve.CaseEvidence?
function unpaired.case_evidence(trial, runs)
  local all = history.fresh_runs(assert(trial.best))
  return per_case.evidence(trial, table.move(runs, 1, #runs, #all + 1, all), trial.best)
end

---Makes the fresh runs of an edit that has passed, in the work tree. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param summary string
---@param must_beat_stored boolean
---@return string, string, string?
function unpaired.measure_fresh(trial, summary, must_beat_stored)
  local runs = {}
  for n = 1, math.max(trial.repeats, #trial.cases) do
    runs[n] = launching.launch(trial, trial.edit.version, "fresh")
    trial.rep = trial.rep + 1
    local verdict, why = launching.early_verdict(trial, runs[n])
    if verdict then
      return verdict, why or ""
    end
    local evidence = n == significance.FEWEST_TO_KEEP and per_case.evidence(trial, runs)
    if evidence and evidence.is_deterministic then
      break
    end
  end
  local values, why = scores.read(trial, runs)
  if not values then
    return "unclear", why or ""
  elseif must_beat_stored then
    local fresh, stored = scores.beside_stored(trial, runs)
    if not fresh or trial.sign * (fresh.mean - stored.mean) <= 0 then
      return "unclear", summary .. ", but no better in fresh runs"
    end
  end
  return "keep", summary, unpaired.figure(trial, runs)
end

---Tests an edit against the stored runs of the kept version. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@return string, string, string?
function unpaired.test(trial)
  local runs = {}
  trial.rep = trial.first_rep
  while true do
    runs[#runs + 1] = launching.launch(trial, trial.edit.version, "trial")
    trial.rep = trial.rep + 1
    local early_verdict, why = launching.early_verdict(trial, runs[#runs])
    if early_verdict then
      return early_verdict, why or ""
    end
    local own, stored = scores.beside_stored(trial, runs)
    if not own then
      return "unclear", stored
    end
    local gain = trial.sign * (own.mean - stored.mean)
    local verdict, half = significance.test_unpaired(own, stored, gain, trial.repeats)
    local summary = wording.gain(gain, half, own.n, "run")
    local is_look = verdict == "keep" or own.n == significance.FEWEST_TO_KEEP
    local evidence = is_look and unpaired.case_evidence(trial, runs)
    if evidence and (verdict == "keep" or evidence.is_deterministic) then
      verdict, summary = per_case.verdict(trial, evidence)
      if verdict ~= "keep" then
        return verdict, summary
      end
    end
    if verdict == "keep" then
      return unpaired.measure_fresh(trial, summary, true)
    elseif verdict then
      return verdict, wording.why_discarded(gain, half, summary, trial.repeats .. " repeats")
    elseif own.n == trial.repeats then
      return "unclear", wording.why_unclear(summary)
    end
  end
end

return unpaired
