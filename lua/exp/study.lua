-- What the built-in templates share: they sweep or race their plan, and then report on the current runs.

local study = {}

---@class exp.Study
---@field goal exp.Goal The goal to use where the user has named none.
---@field options? exp.Options More options for `e:sweep` and `e:race`.
---@field report? fun(e: exp.Experiment, question: exp.StatsOptions) What follows a sweep. The default is the verdict.

---@type table<any, true?>
local FIELDS = { goal = true, options = true, report = true }

---Writes a mean with enough digits to tell it from every different mean of `groups`.
---@param mean number
---@param groups exp.Group[]
---@return string
function study.format_mean(mean, groups)
  for digits = 4, 16 do
    local format = "%." .. digits .. "g"
    local is_distinct = true
    for _, group in ipairs(groups) do
      local other = group.mean or mean
      local differs = math.abs(other - mean) > 1e-14 * math.abs(mean)
      is_distinct = is_distinct and not (differs and format:format(other) == format:format(mean))
    end
    if is_distinct then
      return format:format(mean)
    end
  end
  return ("%.17g"):format(mean)
end

---Prints the runs, and why they give no answer.
---@param e exp.Experiment
---@param missing string what was wanted, such as "verdict"
---@param why string?
function study.print_no_answer(e, missing, why)
  print(("%s\nNo %s: %s\nName the metric with --set maximize=KEY"):format(e:compare { current = true }, missing, why))
end

---Returns the tests of the groups, or else nil and the reason.
---@param e exp.Experiment
---@param question exp.StatsOptions
---@return exp.Stats?, string?
function study.stats(e, question)
  local ok, result = pcall(e.stats, e, question)
  if ok then
    return result --[[@as exp.Stats]]
  end
  return nil, tostring(result)
end

---Prints the tests of the groups and returns them, or else prints why there are none.
---@param e exp.Experiment
---@param question exp.StatsOptions
---@return exp.Stats?
function study.print_verdict(e, question)
  local stats, why = study.stats(e, question)
  if stats then
    print(stats)
  else
    study.print_no_answer(e, "verdict", why)
  end
  return stats
end

---@param own exp.Study
local function check_fields(own)
  if type(own) ~= "table" or type(own.goal) ~= "table" then
    error('study.run needs a goal, as in study.run { goal = { maximize = "accuracy" } }', 3)
  end
  for name in pairs(own) do
    if not FIELDS[name] then
      error(("study.run takes goal, options and report, but no '%s'"):format(name), 3)
    end
  end
  if type(own.options or {}) ~= "table" or type(own.report or print) ~= "function" then
    error("the options of study.run must be a table, and its report a function", 3)
  end
end

---Makes the `run` of a template. The command line overrides the command and the repeats of `own.options`.
---@param own exp.Study
---@return fun(e: exp.Experiment, cmd?: exp.Command, goal?: exp.Goal, races: boolean)
function study.run(own)
  check_fields(own)
  return function(e, cmd, named_goal, races)
    local goal = named_goal or own.goal
    local options = {} ---@type any
    for name, value in pairs(own.options or {}) do
      options[name] = value
    end
    options.cmd = cmd or options.cmd
    options.repeats = math.tointeger(exp.args.repeats) or options.repeats
    if races then
      options.maximize, options.minimize = goal.maximize, goal.minimize
      print(e:race(options))
    else
      e:sweep(options)
      local report = own.report or study.print_verdict
      report(e, { maximize = goal.maximize, minimize = goal.minimize, current = true })
    end
  end
end

return study
