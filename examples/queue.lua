-- A simulation with repeats: three tills, and how long customers wait under each way of queueing.

local TILLS = 3

---@param mean number
---@return number
local function exponential(mean)
  return -mean * math.log(1 - math.random())
end

---Each picks a till from the times at which the customers at each will leave.
---@type table<string, fun(tills: number[][]): number[]>
local policies = {}

---@param measure fun(till: number[]): number
---@return fun(tills: number[][]): number[]
local function least(measure)
  return function(tills)
    table.sort(tills, function(one, other)
      return measure(one) < measure(other)
    end)
    return tills[1] or {}
  end
end

-- One queue for all: the next customer gets the till that is free first.
policies.shared = least(function(till)
  return till[#till] or 0
end)
policies.shortest = least(function(till)
  return #till
end)
function policies.random(tills)
  return tills[math.random(#tills)] or {}
end

---@param vars exp.Vars
---@param ctx exp.Context
---@return table
local function simulate(vars, ctx)
  math.randomseed(ctx.rep)
  local tills, now, waited, longest = {}, 0.0, 0.0, 0.0
  for at = 1, TILLS do
    tills[at] = {}
  end
  for _ = 1, vars.customers do
    now = now + exponential(1 / (TILLS * vars.load))
    for _, till in ipairs(tills) do
      while till[1] and till[1] <= now do
        table.remove(till, 1)
      end
    end
    local till = policies[vars.policy](tills)
    local wait = (till[#till] or now) - now
    till[#till + 1] = now + wait + exponential(1)
    waited, longest = waited + wait, math.max(longest, wait)
  end
  return { mean_wait = waited / vars.customers, longest_wait = longest }
end

local e = exp.experiment("queue", {
  description = "Does one shared queue beat a queue per till?",
  controls = { customers = 4000, load = 0.7 },
})

e:sweep { over = { policy = { "shared", "shortest", "random" } }, repeats = 20, fn = simulate }

print(e:stats { minimize = "mean_wait" })
