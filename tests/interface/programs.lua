-- The options for programs as they are. What this prints is in session.txt.
local e = exp.experiment("plain", { minimize = "min(loss)" })
local run = e:run {
  vars = { lr = 0.5, fast = false },
  cmd = function(vars, ctx)
    local script = exp.literal('cat; cp "$1" "$2/params.json"; echo "round=2 loss=3 {x} $3 $4"')
    local flags = exp.flags(vars, { prefix = "", booleans = "value" })
    return { "sh", "-c", script, "sh", "{params_file}", ctx.run_dir, flags }
  end,
  stdin = function(vars)
    return "round=1 loss=" .. vars.lr .. "\n"
  end,
  metrics = { "log", "{run_dir}/*.json" },
  step_key = "round",
}
print(exp.json.encode(run.output), #run:steps(), run.dir ~= nil)
print(e:compare({ cols = "min(loss),max(loss)" })[1]["min(loss)"])

assert(exp.convert(900, "us", "ms") == 0.9 and exp.convert(1, "s", "MB") == nil)

assert(io.open("deck.in", "w")):write('{"m": {n}}'):close()
local filled = exp.experiment("deck"):run { vars = { n = 3 }, fill = "deck.in", cmd = "cat {run_dir}/deck.in" }
assert(filled.output.m == 3)
