-- The options of e:sweep, e:run and e:search.

local check = require("exp.check")
local core = require("exp.core")

local options = {}

local duration = check.types('seconds, or text such as "10m"', "number", "string")

---@type table<string, exp.Rule>
local shared = {
  cmd = check.types("a list, a string or a function", "table", "string", "function"),
  fn = check.callable,
  repeats = check.whole(1),
  jobs = check.whole(1),
  slots = check.rule("a list with a value for each slot", function(value)
    return type(value) == "table" and #value > 0
  end),
  env = check.table,
  cwd = check.string,
  stdin = check.string,
  timeout = duration,
  grace = duration,
  retries = check.whole(0, 1 << 31),
  backoff = duration,
  max_failures = check.rule("a whole number, 1 or more, or false", function(value)
    return value == false or check.whole(1).passes(value)
  end),
  rate = check.types('text such as "60/min"', "string"),
  parse = check.rule("a function or false", function(value)
    return value == false or type(value) == "function"
  end),
  artifacts = check.strings,
  inputs = check.strings,
  on_result = check.callable,
  prune = check.types('"median" or "halving"', "string"),
  minimize = check.string,
  maximize = check.string,
  backend = check.types('"local" or "slurm"', "string"),
  slurm = check.table,
}

---@type table<string, table<string, exp.Rule>>
local rules = {
  sweep = { over = check.table, keep_plan = check.boolean },
  run = { vars = check.table },
  search = { space = check.table, trials = check.whole(1), seed = check.integer },
}

for _, own in pairs(rules) do
  for name, rule in pairs(shared) do
    own[name] = rule
  end
end

---Returns a copy, which the caller may change.
---@param given table?
---@param call "sweep"|"run"|"search"
---@return table
function options.check(given, call)
  local copy = {}
  for name, value in pairs(check.options(given, rules[call], "e:" .. call)) do
    copy[name] = value
  end
  if copy.cmd and copy.fn then
    core.fail(("e:%s takes 'cmd' or 'fn', not both"):format(call))
  elseif not copy.cmd and not copy.fn then
    core.fail(("e:%s needs 'cmd' or 'fn'; a template takes its command after --"):format(call))
  end
  for _, name in ipairs { "env", "cwd", "stdin", "prune" } do
    if copy.fn and copy[name] then
      core.fail(("'%s' is for a child process, and 'fn' starts none; use 'cmd'"):format(name))
    end
  end
  if copy.fn and copy.parse then
    core.fail("'parse' reads a child's stdout, and 'fn' has none; return the output from 'fn'")
  end
  return copy
end

return options
