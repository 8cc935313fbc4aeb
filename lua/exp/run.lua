-- Runs.

local check = require("exp.check")
local core = require("exp.core")

local run = {}

local methods = {}
local Run = { __name = "run", methods = methods }

local Output = {
  ---@param output table
  ---@return string
  __tostring = function(output)
    return (core.encode(output))
  end,
}

---The `values` that have been asked for, by the `vars` that they were made from.
---@type table<table, table>
local known_values = setmetatable({}, { __mode = "k" })

---@param vars exp.Vars
---@return exp.Vars
local function values_of(vars)
  if not known_values[vars] then
    local values = {}
    for name, value in pairs(vars) do
      if type(value) == "string" then
        value = core.typed_value(value)
      end
      values[name] = value
    end
    known_values[vars] = values
  end
  return known_values[vars]
end

---For a run that has not ended, reading `dir` creates the folder.
---@param self exp.Run
---@param name any
---@return any
function Run.__index(self, name)
  if name == "dir" then
    return (core.dir(self.id))
  elseif name == "environment" then
    return (core.environment(self.id))
  elseif name == "values" then
    return values_of(self.vars)
  end
  return methods[name]
end

---@param fields table
---@return exp.Run
function run.wrap(fields)
  fields.output = setmetatable(fields.output or {}, Output)
  return setmetatable(fields, Run) --[[@as exp.Run]]
end

---@param list table[]
---@return exp.Run[]
function run.wrap_all(list)
  for _, fields in ipairs(list) do
    run.wrap(fields)
  end
  return list
end

---@param id string?
---@return exp.Run?
function run.get(id)
  return id and run.wrap(core.get_run(id))
end

---What `e:run` returns in a dry run for a point that is not done.
---@param vars exp.Vars
---@return exp.Run
function run.unlaunched(vars)
  local fields = { id = "", status = "pending", vars = vars, values = values_of(vars) }
  return setmetatable(fields, { __index = core.end_dry_run }) --[[@as exp.Run]]
end

---@param stale table
local function refresh(stale)
  local fresh = run.wrap(core.get_run(stale.id))
  stale.failure, stale.reason = nil, nil
  for name, value in pairs(fresh) do
    stale[name] = value
  end
end

---@param self exp.Run
---@param output any
---@param journal any
function methods.record(self, output, journal)
  if output == nil and journal == nil then
    core.fail("run:record needs an output or a journal")
  end
  core.record(self.id, output, journal)
  refresh(self)
end

---@param self exp.Run
---@param reason? string
function methods.fail(self, reason)
  core.fail_run(self.id, reason and check.value(reason, check.string, "the reason"))
  refresh(self)
end

---@param self exp.Run
---@param text string
function methods.comment(self, text)
  core.comment_run(self.id, check.value(text, check.string, "a comment"))
end

---@param self exp.Run
---@param path string
function methods.artifact(self, path)
  core.artifact(self.id, check.value(path, check.string, "the path of an artifact"))
end

---@param self exp.Run
---@return table[]
function methods.steps(self)
  return (core.steps(self.id))
end

---@param self exp.Run
---@return string[]?
function methods.changed(self)
  return (core.changed(self.id))
end

check.methods(methods, Run, "run")

---@param self exp.Run
---@return string
function Run.__tostring(self)
  return ("%s %s %s %s"):format(self.id:sub(-8), self.status, core.encode(self.vars), (core.encode(self.output)))
end

return run
