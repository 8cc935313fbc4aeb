-- The side of exp in search.py: one search on one objective, which prints its regret.

---@param space table
---@return exp.Dimensions
local function dimensions(space)
  local distributions = { uniform = exp.uniform, loguniform = exp.loguniform, int = exp.int, choice = exp.choice }
  local made = {}
  for name, domain in pairs(space) do
    made[name] = distributions[domain[1]](domain[2], table.unpack(domain, 3))
  end
  return made
end

for _, objective in ipairs(require("objectives")) do
  if objective.name == exp.args.objective then
    local best = exp.experiment(objective.name .. exp.args.seed):search {
      space = dimensions(objective.space),
      minimize = "value",
      trials = assert(math.tointeger(exp.args.trials)),
      seed = math.tointeger(exp.args.seed),
      fn = function(vars)
        return { value = objective.value(vars) }
      end,
    }
    print(assert(best).output.value - objective.minimum)
  end
end
