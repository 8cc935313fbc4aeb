-- Which parameters do best?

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
]],

  run = function(e, cmd, goal)
    e:sweep { cmd = cmd, repeats = math.tointeger(exp.args.repeats) }

    goal = goal or { maximize = "accuracy" }
    local ok, best = pcall(e.best, e, goal)
    if ok and best then
      print(e:compare { sort_by = goal.maximize or goal.minimize, desc = goal.maximize ~= nil, limit = 20 })
      print(
        ("Best run: %s. With repeats, exp stats tells whether its lead is real."):format(exp.json.encode(best.vars))
      )
    else
      print(e:compare() .. "\nFor the best parameters, name the metric: --set maximize=KEY")
    end
  end,
}
