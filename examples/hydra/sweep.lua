-- A Hydra program takes name=value, and logs its results. Its own output goes to the run's folder.

local e = exp.experiment("forest", { maximize = "accuracy" })

e:sweep {
  over = { ["model.depth"] = { 1, 4 }, ["model.bootstrap"] = { true, false } },
  cmd = function(vars)
    return { "python3", exp.script_dir .. "/forest.py", exp.flags(vars, { prefix = "" }), "hydra.run.dir={run_dir}" }
  end,
  metrics = "log",
  jobs = 2,
}

print(e:compare { sort_by = "accuracy", desc = true })
