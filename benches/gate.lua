-- Races simulated timings against a baseline, and prints a line of JSON for each race. gate.py starts this.

local slowdown = assert(tonumber(exp.args.slowdown))
local disturbed = assert(tonumber(exp.args.disturbed))
local stalled = assert(tonumber(exp.args.stalled))

---@return number
local function normal()
  return math.sqrt(-2 * math.log(1 - math.random())) * math.cos(2 * math.pi * math.random())
end

for trial = 1, assert(tonumber(exp.args.trials)) do
  math.randomseed(trial, assert(math.tointeger(tonumber(exp.args.seed))))
  local drift = 0.0
  local result = exp.experiment("gate" .. trial):race {
    over = { code = { "old", "new" } },
    minimize = "time_s",
    baseline = "old",
    margin = "3%",
    seed = trial,
    code = false,
    fn = function(vars)
      drift = drift + 0.002 + 0.005 * normal()
      local time = math.exp(drift + 0.03 * normal()) * (math.random() < disturbed and 1.3 or 1)
      if vars.code == "new" then
        time = time * slowdown * (math.random() < stalled and 3 or 1)
      end
      return { time_s = time }
    end,
  }
  print(exp.json.encode { verdict = result.verdict, rounds = result.runs // 2 })
end
