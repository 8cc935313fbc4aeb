-- A search that prunes the runs which trail. Needs: pip install scikit-learn

local e = exp.experiment("sgd", { description = "How well can a linear model read digits?" })

local best = e:search {
  space = {
    rate = exp.loguniform(1e-5, 1),
    alpha = exp.loguniform(1e-7, 0.1),
    loss = exp.choice { "hinge", "log_loss", "modified_huber" },
  },
  maximize = "accuracy",
  trials = math.tointeger(exp.args.trials) or 30,
  prune = "median",
  cmd = { "python3", exp.script_dir .. "/sgd.py", "--rate={rate}", "--alpha={alpha}", "--loss={loss}" },
  jobs = 2,
}

print(best)
