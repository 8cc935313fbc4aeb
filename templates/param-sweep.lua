-- Which parameters do best?

local study = require("exp.study")

---Prints the top runs, the parameters with the best mean, and how sure that is.
---@param e exp.Experiment
---@param question exp.StatsOptions
local function report(e, question)
  local stats, why = study.stats(e, question)
  local best = stats and stats.groups[1]
  if not (stats and best and best.mean) then
    return study.print_no_answer(e, "best parameters", stats and stats.summary or why)
  end
  print(e:compare { sort_by = stats.metric, desc = stats.maximize, limit = 20, current = true })
  local mean = study.format_mean(best.mean, stats.groups)
  print(("Best parameters: %s, with a mean %s of %s."):format(exp.json.encode(best.key), stats.metric, mean))
  print(stats.summary)
  for _, note in ipairs(stats.notes) do
    print(note)
  end
end

---@type exp.Template
return {
  description = "Sweep numeric parameters",
  controls = { model = "default" },
  independents = { temperature = { 0, 0.3, 0.7, 1 }, top_p = { 0.9, 1 } },
  outputs = { accuracy = "float" },
  example = [[
exp exec param-sweep --set name=sampling --set temperature=0,0.5,1 -- \
  awk 'BEGIN { printf "{\"accuracy\": %g}\n", {top_p} - ({temperature} - 0.4) ^ 2 }'
exp compare sampling --sort-by accuracy --desc
exp plot sampling --x temperature --y accuracy
]],

  run = study.run {
    goal = { maximize = "accuracy" },
    options = {}, -- for e:sweep and e:race, such as { timeout = "10m", inputs = { "data.csv" } }
    report = report,
  },
}
