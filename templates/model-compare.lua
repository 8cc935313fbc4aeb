-- What does each model cost for its quality?

local study = require("exp.study")

---Prints the verdict on quality, and then the cost of each model.
---@param e exp.Experiment
---@param question exp.StatsOptions
local function report(e, question)
  local stats = study.print_verdict(e, question)
  if not stats then
    return
  end
  local costs = study.stats(e, { minimize = "cost", current = true })
  local priced = costs and costs.groups or {}
  for _, paid in ipairs(priced) do
    for _, quality in ipairs(stats.groups) do
      if paid.mean and quality.mean and exp.json.encode(paid.key) == exp.json.encode(quality.key) then
        local model = paid.key.model or exp.json.encode(paid.key)
        local cost, score = study.format_mean(paid.mean, priced), study.format_mean(quality.mean, stats.groups)
        print(("%s costs %s a run for %s %s"):format(model, cost, stats.metric, score))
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
exp compare models --front --maximize accuracy --minimize cost
exp report models -o models.html
]],

  run = study.run {
    goal = { maximize = "accuracy" },
    options = {}, -- for e:sweep and e:race, such as { timeout = "10m", inputs = { "data.csv" } }
    report = report,
  },
}
