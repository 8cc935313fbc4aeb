-- Measures an edit in the work tree, against the stored runs of the kept version.

local launching = require("exp.improve.launching")
local scores = require("exp.improve.scores")
local significance = require("exp.improve.significance")
local wording = require("exp.improve.wording")

local unpaired = {}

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
  return "keep", summary, wording.score(values, (runs[1].units or {})[trial.metric])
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
