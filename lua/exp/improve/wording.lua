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
  if half == 0 then
    local warning = "%s%s in all %d fresh runs (if the program has a seed, pass it {rep}, or this is one seed's luck)"
    return warning:format(format_number(fresh.mean, 0), suffix, fresh.n)
  end
  return ("%s ± %s%s (95%%) in %d fresh runs"):format(
    format_number(fresh.mean, half),
    format_number(half, half),
    suffix,
    fresh.n
  )
end

return wording
