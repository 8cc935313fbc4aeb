-- Which prompt wins? Where there is a variable `case`, every prompt sees the same cases and is compared case by case.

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

  run = function(e, cmd, goal, races)
    goal = goal or { maximize = "accuracy" }
    local repeats = math.tointeger(exp.args.repeats)
    if races then
      return print(e:race { cmd = cmd, repeats = repeats, maximize = goal.maximize, minimize = goal.minimize })
    end
    e:sweep { cmd = cmd, repeats = repeats }

    local first = e:compare({ limit = 1, current = true })[1]
    local pair_by = first and first.case and "case" or nil
    local question = { maximize = goal.maximize, minimize = goal.minimize, pair_by = pair_by, current = true }
    local ok, stats = pcall(e.stats, e, question)
    if ok then
      print(stats)
    else
      print(("%s\nNo verdict: %s\nName the metric with --set maximize=KEY"):format(e:compare { current = true }, stats))
    end
  end,
}
