-- Reads the versions of an experiment. A version's verdict is stored under `edit` in the journal of its first run.

local significance = require("exp.improve.significance")

local history = {}

---@class improve.Version
---@field number integer
---@field first exp.Run
---@field edit? table<string, any>
---@field fresh table<string, exp.Run> The completed fresh runs, by their `rep`.

---Reads the versions, oldest first, and the first `rep` that no run has.
---@param e exp.Experiment
---@return improve.Version[], integer
function history.read(e)
  local versions, by_number, last_rep = {}, {}, 0
  for _, run in ipairs(e:runs()) do
    local number, rep = math.tointeger(run.values.version), run.vars.rep or "1"
    last_rep = math.max(last_rep, math.tointeger(rep) or 0)
    if number then
      if not by_number[number] then
        by_number[number] = { number = number, first = run, fresh = {} }
        versions[#versions + 1] = by_number[number]
      end
      local version = by_number[number]
      if run.journal and run.journal.edit then
        version.first, version.edit = run, run.journal.edit
      end
      if run.vars.phase == "fresh" and run.status == "completed" then
        version.fresh[rep] = run
      end
    end
  end
  return versions, last_rep + 1
end

---@param versions improve.Version[]
---@param before integer
---@return improve.Version?
function history.last_kept(versions, before)
  for at = #versions, 1, -1 do
    local version = versions[at]
    if version and version.number < before and version.edit and version.edit.verdict == "keep" then
      return version
    end
  end
  return nil
end

---Lists the fresh runs of a kept version, oldest first.
---@param version improve.Version
---@return exp.Run[]
function history.fresh_runs(version)
  local runs = {}
  for _, run in pairs(version.fresh) do
    if run.outdated then
      error(
        ("version %d was measured under another %s; "):format(version.number, run.outdated)
          .. "put that back and make your change in the code or the command, or start anew with another name",
        0
      )
    end
    runs[#runs + 1] = run
  end
  if #runs < significance.FEWEST_TO_KEEP then
    error(("too few runs of version %d have the metric; start anew with another name"):format(version.number), 0)
  end
  table.sort(runs, function(one, other)
    return one.id < other.id
  end)
  return runs
end

---@param cmd exp.Command
---@return string[]
function history.words_of(cmd)
  return type(cmd) == "table" and cmd or { cmd }
end

---The command of a kept version.
---@param version improve.Version
---@return exp.Command
function history.command_of(version)
  return exp.json.decode(assert(version.edit).terms)[1]
end

return history
