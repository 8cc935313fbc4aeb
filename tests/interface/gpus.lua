exp.experiment("queued-stages"):sweep {
  gpus = 0,
  stages = { { name = "first", cmd = "true", gpus = 0 } },
  cmd = "ls {first.dir}; echo {}",
}
print("ran")
