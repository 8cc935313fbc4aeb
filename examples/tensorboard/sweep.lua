-- The training takes longer than one attempt may. Each retry takes over the folder, and finds the checkpoint there.

local e = exp.experiment("line", { minimize = "min(train/loss)" })

e:sweep {
  over = { lr = { 0.1, 1 } },
  cmd = { "python3", exp.script_dir .. "/fit.py", "--lr={lr}", "--out={run_dir}" },
  metrics = "{run_dir}",
  timeout = 4,
  retries = 10,
  backoff = 0,
  jobs = 2,
}

print(e:compare())
