-- What pruning saves and costs on a real learner: the same 40 random points with each rule and with none.
-- Needs scikit-learn. Run it on a database of its own: exp --db pruning.db exec benches/pruning.lua --quiet

local space = {
  rate = exp.loguniform(1e-5, 1),
  alpha = exp.loguniform(1e-7, 0.1),
  loss = exp.choice { "hinge", "log_loss", "modified_huber" },
}

print("| Seed | Rule | Steps | Best accuracy |\n|---|---|---|---|")
for seed = 1, 3 do
  for _, rule in ipairs { "none", "median", "halving" } do
    local e = exp.experiment(rule .. seed)
    e:sweep {
      over = exp.random(space, { n = 40, seed = seed }),
      cmd = function(vars)
        return { "python3", exp.script_dir .. "/../examples/digits/sgd.py", exp.flags(vars) }
      end,
      maximize = "accuracy",
      prune = rule ~= "none" and rule --[[@as "median"|"halving"]] or nil,
      jobs = 2,
    }
    local steps = 0
    for _, run in ipairs(e:runs()) do
      steps = steps + #run:steps()
    end
    print(
      ("| %d | %s | %d | %.4f |"):format(seed, rule, steps, assert(e:best { maximize = "accuracy" }).output.accuracy)
    )
  end
end
