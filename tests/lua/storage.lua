local expect = require("expect")

local e = exp.experiment("e", { description = "why", controls = { model = "m" }, independents = { n = { 1, 2, 3 } } })
expect.equal(e:remaining(), '[{"n":1},{"n":2},{"n":3}]')
expect.equal(e:runs(), "[]")
expect.equal(e:best { maximize = "score" }, nil)

local run = e:start { n = 1 }
expect.equal(run.status, "running")
run:record({ score = 5 }, { why = "first" })
run:comment("on the run")
run:artifact("types.lua")
expect.equal(
  { run.status, run.vars, run.controls, run.output, run.journal },
  '["completed",{"n":"1"},{"model":"m"},{"score":5},{"why":"first"}]'
)
assert(run.started_at <= run.finished_at and run.duration_s >= 0 and run.failure == nil)

local failed = e:start { n = 2 }
failed:fail("broke")
expect.equal({ failed.failure, exp.get_run(failed.id:sub(-8)).reason }, '["manual","broke"]')

local counts = e:sweep {
  fn = function(vars, ctx)
    return { score = vars.n * 10, seen = { math.type(vars.n), vars.model, ctx.rep, #ctx.run_id } }
  end,
}
expect.equal(counts, '{"completed":2,"failed":0,"skipped":1}')
expect.equal(e:best({ maximize = "score" }).output.seen, '["integer","m",1,26]')
expect.equal(e:best({ minimize = "score", where = "n>1" }).vars.n, "2")
expect.equal(#e:runs { status = "completed", where = { "n!=1", "score<25" } }, 1)

local rows = e:compare { sort_by = "score", desc = true, cols = { "n", "score" }, limit = 2 }
expect.equal({ #rows, rows[1].n, rows[1].score }, '[2,"3",30]')
assert(tostring(rows):find("│ 3 │    30 │", 1, true))

expect.equal(#e:compare(setmetatable({}, { __index = { limit = 1 } })), 1)

e:comment("on the experiment")
expect.equal(#e:comments(), 2)
e:unset("model")
expect.equal({ e:describe().status, e:describe().description, e:describe().controls }, '["completed","why",[]]')
expect.equal(exp.list({ status = "completed" })[1].name, "e")
e:delete()
expect.equal(exp.list(), "[]")

print("passed")
