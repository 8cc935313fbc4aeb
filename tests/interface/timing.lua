local swept = exp.experiment("ordered"):sweep {
  over = { n = { 1, 2, 3 } },
  revisions = {},
  shuffle = true,
  seed = 4,
  warmup = 1,
  cmd = [[printf {n} >> order; echo '{"s": {n}}']],
}
print(swept.completed, assert(io.open("order")):read("a"))
