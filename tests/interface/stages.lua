local swept = exp.experiment("staged"):sweep {
  over = { n = { 1, 2, 3 } },
  stages = {
    {
      name = "twice",
      uses = { "n" },
      retries = 1,
      fn = function(vars)
        return { n = 2 * vars.n }
      end,
    },
    { name = "said", cmd = "cat", stdin = "{twice.n}", timeout = 60 },
  },
  cmd = [[echo "{\"s\": $(cat {said.stdout})}"]],
  keep_plan = true,
}
print(swept.stages[1].name, swept.stages[1].completed, swept.stages[2].failed)
