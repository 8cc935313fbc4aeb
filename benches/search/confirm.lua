-- How far the value that a noisy search reports is from the truth, with `confirm` and without.
-- Usage: exp --db /tmp/confirm.db exec --quiet confirm.lua

local SEARCHES, NOISE = 300, 0.1

---@param vars table<string, any>
---@return number
local function truth(vars)
  return (vars.x - 0.3) ^ 2 + (vars.y - 0.6) ^ 2
end

---@param vars exp.Vars
---@return table
local function run(vars)
  local normal = math.sqrt(-2 * math.log(1 - math.random())) * math.cos(2 * math.pi * math.random())
  return { loss = truth(vars) + NOISE * normal }
end

math.randomseed(1)
print("| Trials | `confirm` | Reported less true loss | True loss | Intervals that hold it |\n|---|---|---|---|---|")
for _, confirm in ipairs { 0, 15 } do
  local error_sum, loss_sum, held = 0.0, 0.0, 0
  for seed = 1, SEARCHES do
    local e = exp.experiment(("%d-%d"):format(confirm, seed))
    local space = { x = exp.uniform(0, 1), y = exp.uniform(0, 1) }
    ---@type any
    local best =
      e:search { space = space, minimize = "loss", trials = 60 - confirm, confirm = confirm, seed = seed, fn = run }
    ---@type any
    local confirmed = assert(e:stats().search).confirmed
    local loss = truth(best.vars)
    error_sum = error_sum + (confirmed and confirmed.mean or best.output.loss) - loss
    loss_sum = loss_sum + loss
    held = held + (confirmed and confirmed.ci95[1] <= loss and loss <= confirmed.ci95[2] and 1 or 0)
  end
  local share = confirm > 0 and ("%.1f%%"):format(100 * held / SEARCHES) or ""
  print(
    ("| %d | %d | %.3f | %.3f | %s |"):format(60 - confirm, confirm, error_sum / SEARCHES, loss_sum / SEARCHES, share)
  )
end
