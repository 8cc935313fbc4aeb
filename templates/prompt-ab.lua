-- Which prompt wins? Where there is a variable `case`, every prompt sees the same cases and is compared case by case.

local study = require("exp.study")

---@param e exp.Experiment
---@param question exp.StatsOptions
local function report(e, question)
  local first = e:compare({ limit = 1, current = true })[1]
  question.pair_by = first and first.case and "case" or nil
  study.print_verdict(e, question)
end

---@type exp.Template
return {
  description = "Compare prompt variants (A/B or multi-way)",
  controls = { model = "default", dataset = "default" },
  independents = { prompt = { "a", "b" } },
  outputs = { accuracy = "float", tokens = "int" },
  example = [[
exp exec prompt-ab --set name=tone --set prompt=terse,polite --set repeats=5 -- \
  sh -c 'echo "{\"accuracy\": 0.$((70 + ${#1} + $2)), \"tokens\": 120}"' sh {prompt} {rep}
exp stats tone --maximize accuracy
]],

  run = study.run {
    goal = { maximize = "accuracy" },
    options = {}, -- for e:sweep and e:race, such as { timeout = "10m", inputs = { "data.csv" } }
    report = report,
  },
}
