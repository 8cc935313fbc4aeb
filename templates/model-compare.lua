-- What does each model cost for its quality?

---Writes a mean with enough digits to tell it from every different mean of `groups`.
---@param mean number
---@param groups exp.Group[]
---@return string
local function figure(mean, groups)
  for digits = 4, 16 do
    local format = "%." .. digits .. "g"
    local is_distinct = true
    for _, group in ipairs(groups) do
      local other = group.mean or mean
      local differs = math.abs(other - mean) > 1e-14 * math.abs(mean)
      is_distinct = is_distinct and not (differs and format:format(other) == format:format(mean))
    end
    if is_distinct then
      return format:format(mean)
    end
  end
  return ("%.17g"):format(mean)
end

---@param e exp.Experiment
---@param stats exp.Stats
local function print_costs(e, stats)
  local ok, costs = pcall(e.stats, e, { minimize = "cost", current = true })
  local priced = ok and costs.groups or {}
  for _, paid in ipairs(priced) do
    for _, quality in ipairs(stats.groups) do
      if paid.mean and quality.mean and exp.json.encode(paid.key) == exp.json.encode(quality.key) then
        local model = paid.key.model or exp.json.encode(paid.key)
        local cost = figure(paid.mean, priced)
        print(("%s costs %s a run for %s %s"):format(model, cost, stats.metric, figure(quality.mean, stats.groups)))
      end
    end
  end
end

---@type exp.Template
return {
  description = "Same task across different models",
  controls = { prompt = "default", dataset = "default" },
  independents = { model = { "small", "large" } },
  outputs = { accuracy = "float", cost = "float", latency_s = "float" },
  example = [[
exp exec model-compare --set name=models --set model=mini,standard --set repeats=5 -- \
  sh -c 'echo "{\"accuracy\": 0.$((60 + 3 * ${#1} + $2)), \"cost\": 0.0${#1}}"' sh {model} {rep}
exp report models -o models.html
]],

  run = function(e, cmd, goal, races)
    goal = goal or { maximize = "accuracy" }
    local repeats = math.tointeger(exp.args.repeats)
    if races then
      return print(e:race { cmd = cmd, repeats = repeats, maximize = goal.maximize, minimize = goal.minimize })
    end
    e:sweep { cmd = cmd, repeats = repeats }

    local ok, stats = pcall(e.stats, e, { maximize = goal.maximize, minimize = goal.minimize, current = true })
    if ok then
      print(stats)
      print_costs(e, stats)
    else
      print(("%s\nNo verdict: %s\nName the metric with --set maximize=KEY"):format(e:compare { current = true }, stats))
    end
  end,
}
