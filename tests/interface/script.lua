-- Every name of the Lua API. What this prints is released behaviour: add to it, and change nothing.

local function show(label, ...)
  local texts = { label }
  for at = 1, select("#", ...) do
    texts[at + 1] = exp.json.encode((select(at, ...)))
  end
  print(table.concat(texts, " "))
end

local function write(path, text)
  assert(assert(io.open(path, "wb")):write(text)):close()
end

show("arguments", exp.args.greeting, arg[1], type(exp.script_dir), require("exp") == exp)
show("lists", exp.range(0, 0.3, 0.1), exp.linspace(0, 1, 3), exp.logspace(1e-3, 0.1, 3))
show("flags", exp.flags { rate = 0.5, fast = true, slow = false })
show("json", exp.json.decode('{"b": [], "a": {}, "n": 9007199254740993}'), exp.json.null)
show("template", exp.template("strategy-sweep").independents)

write("cases.csv", "case,question\n007,why?\n008,how?\n")
local e = exp.experiment("scripted", { description = "Every option", controls = { model = "small-1" } })
show(
  "sweep",
  e:sweep {
    over = exp.points(exp.read("cases.csv")) * exp.zip { size = { 1, 2 }, label = { "it's", "$HOME" } },
    cmd = [[
      cat > "asked {case}.txt"
      echo warming up >&2
      echo '{"step": 1, "loss": 0.5}'
      echo "{\"step\": 2, \"loss\": 0.{size}{rep}, \"usage\": {\"slot\": $SLOT}}"
    ]],
    repeats = 2,
    jobs = 1,
    slots = { 7 },
    env = { SLOT = "{slot}" },
    cwd = ".",
    stdin = "{question} {label}",
    timeout = "5m",
    grace = 1,
    retries = 1,
    backoff = 0,
    max_failures = false,
    rate = "1000/s",
    artifacts = { "asked {case}.txt" },
    inputs = { "cases.csv" },
    backend = "local",
    slurm = { partition = "unused" },
    on_result = function(run)
      assert(run.status == "completed")
    end,
  }
)
print(e:compare {
  sort_by = "loss",
  desc = true,
  where = "rep=1",
  group_by = "case",
  cols = { "case", "label", "loss", "usage.slot" },
  limit = 3,
})
print(e:stats { minimize = "loss", by = "size", baseline = 2, pair_by = "case", where = "rep<3" })
local best = e:best { minimize = "loss", where = "case=008" }
show("best", best.status, best.vars, best.controls, best.output, best:steps())
show("times", type(best.started_at), type(best.finished_at), type(best.duration_s), #best.id)
show("progress", e:describe().status, e:remaining(), #e:runs { status = "completed", where = "size=2" })

local sampled = exp.experiment("sampled")
local dimensions = { a = exp.uniform(0, 1), b = exp.loguniform(1, 100), c = exp.int(1, 9), d = exp.choice { "x", "y" } }
local even = exp.grid({ c = { 1, 2 } }):where(function(point)
  return point.c % 2 == 0
end)
sampled:sweep { over = exp.random(dimensions, { n = 2, seed = 1 }) + even, cmd = { "true" }, parse = false }
print(sampled:compare { cols = { "a", "b", "c", "d" }, sort_by = "c" })

local searched = exp.experiment("searched")
local found = searched:search {
  space = { x = exp.int(1, 4) },
  maximize = "height",
  trials = 4,
  seed = 1,
  prune = "median",
  cmd = [[echo "{\"height\": $(({x} * (6 - {x})))}"]],
}
show("search", found.vars, #searched:runs())
local parsed = searched:run {
  vars = { x = 9 },
  cmd = function(vars, ctx)
    return { "echo", vars.x, ctx.rep }
  end,
  parse = function(stdout)
    return { said = stdout }
  end,
}
show("run", parsed.output)

local manual = exp.experiment("scratch", { template = "custom", independents = { n = { 1, 2 } } })
manual:set { controls = { seed = 1, spare = true } }
manual:unset("spare")
manual:comment("on the experiment")
local run = manual:start { n = 1 }
run:record({ score = 1 }, { note = "context" })
run:comment("on the run")
run:artifact("cases.csv")
run:fail("by choice")
run = exp.get_run(run.id)
show("by hand", run.status, run.failure, run.reason, run.output, run.journal, run.controls, #manual:comments())
local function double(vars)
  return { doubled = 2 * vars.n }
end
show("unplanned", manual:sweep { over = { n = 3 }, keep_plan = true, fn = double }, manual:remaining())
manual:delete()
show("list", exp.list({ status = "completed" })[1].name)

write("titled.txt", "Cases: March\ncase:size\n007:2\n")
show("read", exp.read("titled.txt", { header = 2, separator = ":" }))

exp.random({ batch = exp.int(16, 256, 16), width = exp.logint(8, 1024) }, { n = 1, seed = 1 }):where(function(point)
  show("integers", point)
end)

local placed = exp.experiment("placed")
show("environment", type(placed:run({ vars = { n = 1 }, fn = double }).environment))
placed:delete()
