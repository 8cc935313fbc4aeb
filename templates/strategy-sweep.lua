-- How does each strategy do, and is the best one really ahead?

---@type exp.Template
return {
  description = "Compare agent strategies/approaches",
  controls = { model = "default", dataset = "default" },
  independents = { strategy = { "direct", "cot", "react" } },
  outputs = { accuracy = "float", tokens = "int", latency_s = "float" },
  example = [[
exp exec strategy-sweep --set name=agents --set strategy=direct,cot --set repeats=5 -- \
  sh -c 'echo "{\"accuracy\": 0.$((90 - 3 * ${#1} + $2)), \"tokens\": 900}"' sh {strategy} {rep}
exp compare agents --group-by strategy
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
    else
      print(("%s\nNo verdict: %s\nName the metric with --set maximize=KEY"):format(e:compare { current = true }, stats))
    end
  end,
}
