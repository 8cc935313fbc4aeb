-- How does each strategy do, and is the best one really ahead?

local study = require("exp.study")

---@type exp.Template
return {
  description = "Compare agent strategies/approaches",
  controls = { model = "default", dataset = "default" },
  independents = { strategy = { "direct", "cot", "react" } },
  outputs = { accuracy = "float", tokens = "int", latency_s = "float" },
  example = [[
exp exec strategy-sweep --set name=agents --set strategy=direct,cot --set repeats=5 -- \
  sh -c 'echo "{\"accuracy\": 0.$((90 - 3 * ${#1} + $2)), \"tokens\": 900}"' sh {strategy} {rep}
exp table agents --value accuracy --value tokens --format markdown
]],

  run = study.run {
    goal = { maximize = "accuracy" },
    options = {}, -- for e:sweep and e:race, such as { timeout = "10m", inputs = { "data.csv" } }
  },
}
