-- What does each model cost for its quality?

---@param e exp.Experiment
---@param stats exp.Stats
local function print_costs(e, stats)
  local ok, costs = pcall(e.stats, e, { minimize = "cost" })
  for _, paid in ipairs(ok and costs.groups or {}) do
    for _, quality in ipairs(stats.groups) do
      if paid.mean and quality.mean and exp.json.encode(paid.key) == exp.json.encode(quality.key) then
        local model = paid.key.model or exp.json.encode(paid.key)
        print(("%s costs %.4g a run for %s %.4g"):format(model, paid.mean, stats.metric, quality.mean))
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

  run = function(e, cmd, goal)
    e:sweep { cmd = cmd, repeats = math.tointeger(exp.args.repeats) }

    local ok, stats = pcall(e.stats, e, goal or { maximize = "accuracy" })
    if ok then
      print(stats)
      print_costs(e, stats)
    else
      print(("%s\nNo verdict: %s\nName the metric with --set maximize=KEY"):format(e:compare(), stats))
    end
  end,
}
