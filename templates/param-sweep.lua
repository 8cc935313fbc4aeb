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
    local ok, stats = pcall(e.stats, e, goal)
    local best = ok and stats.groups[1]
    if best and best.mean then
      print(e:compare { sort_by = stats.metric, desc = stats.maximize, limit = 20 })
      print(("Best parameters: %s, with a mean %s of %.4g."):format(exp.json.encode(best.key), stats.metric, best.mean))
      print(stats.summary)
    else
      local why = ok and stats.summary or stats
      print(("%s\nNo best parameters: %s\nName the metric with --set maximize=KEY"):format(e:compare(), why))
    end
  end,
}
