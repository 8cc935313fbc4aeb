-- A loop that decides as it goes: how many numbered lines fit in a budget once they are compressed?
-- Each step is stored, so a second call replays them and a new budget reuses those that it shares.

local budget = tonumber(exp.args.budget) or 20000
local e = exp.experiment("bisect")

---@param lines integer
---@return boolean
local function fits(lines)
  local run = e:run {
    vars = { lines = lines },
    cmd = "awk 'BEGIN { for (i = 1; i <= {lines}; i++) print i }' | gzip | wc -c",
    parse = function(stdout)
      return { bytes = tonumber(stdout) }
    end,
  }
  return run.output.bytes <= budget
end

local low, high = 0, 1024
while fits(high) do
  low, high = high, high * 2
end
while high - low > 1 do
  local middle = (low + high) // 2
  if fits(middle) then
    low = middle
  else
    high = middle
  end
end

print(("%d lines fit in %d bytes"):format(low, budget))
