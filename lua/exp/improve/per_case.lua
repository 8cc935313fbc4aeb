-- Judges runs that report many cases. Repeats cannot show how much a gain owes to the choice of those cases, so the
-- test over the cases, which is that of `exp stats`, has to find it too.

local core = require("exp.improve.core")
local wording = require("exp.improve.wording")

local per_case = {}

---@class improve.CaseEvidence
---@field cases integer
---@field mean number
---@field ci95? number[]
---@field diff? number The edit's mean less that of the kept version.
---@field diff_ci95? number[]
---@field verdict string
---@field is_deterministic boolean In each version, every run gave each case the same value.

---Returns what the cases of some runs show, or nil if they do not have the metric for several cases.
---@param trial improve.Trial
---@param runs exp.Run[] those of the edit, with those of `baseline`
---@param baseline? improve.Version
---@return improve.CaseEvidence?
function per_case.evidence(trial, runs, baseline)
  if #trial.cases > 0 or core.is_dry_run() then
    return nil
  end
  local ids = {}
  for at, run in ipairs(runs) do
    ids[at] = run.id
  end
  return core.case_evidence(trial.e.name, trial.metric, trial.sign > 0, ids, baseline and baseline.number)
end

---Returns the verdict of the test over the cases, and its reason.
---@param trial improve.Trial
---@param evidence improve.CaseEvidence
---@return string, string
function per_case.verdict(trial, evidence)
  if not evidence.diff then
    return "unclear", "the two versions have too few cases in common"
  end
  local gain, interval = trial.sign * evidence.diff, evidence.diff_ci95
  local half = interval and (assert(interval[2]) - assert(interval[1])) / 2 or 0
  -- Wins and losses that cancel may leave a rounding error.
  gain = math.abs(gain) > 1e-12 * half and gain or 0
  local summary = wording.gain(gain, half, evidence.cases, "case")
  if evidence.verdict == "better" then
    return "keep", summary
  elseif gain > 0 then
    return "unclear", wording.why_unclear(summary) .. " (more cases could tell)"
  end
  return "discard", wording.why_discarded(gain, half, summary, "these cases")
end

return per_case
