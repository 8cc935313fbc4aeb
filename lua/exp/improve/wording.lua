-- The phrases of a verdict.

local summarize, t_quantile = exp.stats.summarize, exp.stats.t_quantile

local wording = {}

---Formats a number with enough digits to show a change of `scale`.
---@param value number
---@param scale number
---@return string
local function format_number(value, scale)
  local digits = scale > 0 and math.log(math.abs(value) / scale + 1, 10) + 2.5 or 8
  local text = ("%." .. math.floor(math.min(digits, 15)) .. "g"):format(value)
  return ("%.15g"):format(tonumber(text) or value)
end

---Returns 0 for half an interval that is only the rounding error of `value`.
---@param half number
---@param value number
---@return number
local function without_rounding(half, value)
  return half > 1e-12 * math.abs(value) and half or 0
end

local ONE_SEED = "if the program has a seed, pass it {rep}, or this is one seed's luck"

---Names the first three files.
---@param files string[]
---@return string
function wording.a_few(files)
  return table.concat(files, ", ", 1, math.min(#files, 3)) .. (#files > 3 and ", …" or "")
end

---@param run exp.Run
---@return string
function wording.failure(run)
  return ("run %s failed: %s"):format(run.id:sub(-8), run.reason)
end

---Describes a gain, such as "better by 2 ± 1 in 5 runs".
---@param gain number
---@param half number
---@param count integer
---@param noun string
---@return string
function wording.gain(gain, half, count, noun)
  half = without_rounding(half, gain)
  local size = ("%s ± %s in %d %s%s"):format(
    format_number(math.abs(gain), half),
    format_number(half, half),
    count,
    noun,
    count == 1 and "" or "s"
  )
  return (gain > 0 and "better by " or "worse by ") .. size
end

---Gives the reason for a `discard`.
---@param gain number
---@param half number
---@param summary string
---@param limit string the most runs that the edit could have had
---@return string
function wording.why_discarded(gain, half, summary, limit)
  if gain == 0 and half == 0 then
    return "no change"
  end
  return -gain > half and summary or ("no gain that %s could show (it looks %s)"):format(limit, summary)
end

---Gives the reason for an `unclear`.
---@param summary string
---@return string
function wording.why_unclear(summary)
  return ("it looks %s, which may be noise"):format(summary)
end

---Gives the figure of a kept version.
---@param values number[]
---@param unit? string
---@return string
function wording.score(values, unit)
  local fresh, suffix = summarize(values), unit and unit ~= "" and " " .. unit or ""
  local half = t_quantile(0.975, fresh.n - 1) * math.sqrt((fresh.variance or 0) / fresh.n)
  if without_rounding(half, fresh.mean) == 0 then
    return ("%s%s in all %d fresh runs (%s)"):format(format_number(fresh.mean, 0), suffix, fresh.n, ONE_SEED)
  end
  return ("%s ± %s%s (95%%) in %d fresh runs"):format(
    format_number(fresh.mean, half),
    format_number(half, half),
    suffix,
    fresh.n
  )
end

---Gives the figure of a kept version whose runs report many cases.
---@param evidence improve.CaseEvidence
---@param runs integer
---@param unit? string
---@return string
function wording.score_of_cases(evidence, runs, unit)
  local interval = evidence.ci95 or {}
  local low, high = interval[1] or evidence.mean, interval[2] or evidence.mean
  local half = without_rounding((high - low) / 2, evidence.mean)
  return ("%s%s (95%%: %s to %s) over %d cases, %s"):format(
    format_number(evidence.mean, half),
    unit and unit ~= "" and " " .. unit or "",
    format_number(low, half),
    format_number(high, half),
    evidence.cases,
    evidence.is_deterministic and ("alike in %d fresh runs (%s)"):format(runs, ONE_SEED)
      or ("in %d fresh runs"):format(runs)
  )
end

return wording
