-- A grid over a real model. Needs: pip install scikit-learn

local e = exp.experiment("svc", { description = "Which C and gamma read digits best?", controls = { folds = 3 } })

e:sweep {
  over = { C = { 1, 10 }, gamma = exp.logspace(1e-4, 1e-2, 3) },
  cmd = function(vars)
    return { "python3", exp.script_dir .. "/svc.py", exp.flags(vars) }
  end,
  jobs = 2,
}

print(e:compare { sort_by = "accuracy", desc = true })
