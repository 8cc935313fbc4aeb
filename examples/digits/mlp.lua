local e = exp.experiment("mlp", { maximize = "max(val_acc)" })

e:sweep {
  over = { lr = { 0.0001, 0.001, 0.01 } },
  repeats = 3,
  jobs = 2,
  cmd = { "python3", exp.script_dir .. "/mlp.py", "--lr={lr}", "--seed={rep}" },
  metrics = "log",
}

print(e:stats())
