-- Reads the metric from runs.

local history = require("exp.improve.history")

local summarize = exp.stats.summarize

local scores = {}

---Returns the metric of each run, in one unit, or else nil and the reason. All are read at once, because the unit in
---which a derived column is computed may change with each new run.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return number[]?, string?
function scores.read(trial, runs)
  local metric = trial.metric
  local key = metric:match("^%a+%((.*)%)$") or metric:match("^output%.(.*)") or metric
  local values, cells, common = {}, nil, {}
  for at, run in ipairs(runs) do
    local units = run.units or {}
    local own = units[metric] and metric or key
    local is_derived = run.output[own] == nil and (run --[[@as table]])[metric] == nil
    for name, unit in pairs(units) do
      common[name] = common[name] or unit
      if (name == own or is_derived) and unit ~= common[name] and not exp.convert(1, unit, common[name]) then
        return nil, ("%s is in %s and in %s, which do not convert"):format(name, common[name], unit)
      end
    end
    local cell = run.output[metric]
    if not (math.type(cell) and units[own]) then
      if not cells then
        cells = {}
        local where = { "version>=" .. (trial.best and trial.best.number or trial.edit.version) }
        for _, row in ipairs(trial.e:compare { where = where, cols = { "run", metric } }) do
          cells[row.run] = row[metric]
        end
      end
      cell = cells[run.id]
    end
    local value = type(cell) == "boolean" and (cell and 1 or 0) or tonumber(cell)
    if not (value and math.abs(value) < math.huge) then
      return nil, ("run %s has no finite %s"):format(run.id:sub(-8), metric)
    end
    values[at] = units[own] and exp.convert(value, units[own], common[own]) or value
  end
  return values
end

---Summarises runs of the edit and the stored runs of the kept version, or else returns nil and a reason.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return exp.Sample?, any
function scores.beside_stored(trial, runs)
  local all = history.fresh_runs(assert(trial.best))
  local count = #all
  local values, why = scores.read(trial, table.move(runs, 1, #runs, count + 1, all))
  if not values then
    return nil, why
  end
  return summarize(table.move(values, count + 1, #values, 1, {})), summarize(table.move(values, 1, count, 1, {}))
end

---Returns the gain of each pair, or else nil and a reason.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return number[]?, string?
function scores.gains(trial, runs)
  local values, why = scores.read(trial, runs)
  if not values then
    return nil, why
  end
  local gains = {}
  for at = 2, #values, 2 do
    local gain = trial.sign * (values[at] - assert(values[at - 1]))
    -- Converting a unit may round.
    local rounding = 1e-15 * math.abs(values[at])
    gain = math.abs(gain) > rounding and gain or 0
    -- So may the subtraction, which would give equal gains a spread.
    local first = gains[1]
    gains[at // 2] = first and math.abs(gain - first) <= rounding and first or gain
  end
  return gains
end

return scores
