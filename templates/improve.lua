-- Tests whether an edit is a gain or only noise, by comparing the working tree with the best kept version.
--
-- An edit first runs once in the work tree, which records its code. It then meets the kept version in pairs of runs,
-- each side in a copy of the project. Where no sound copies can be made, its `trial` runs are tested against the stored
-- `fresh` runs of the kept version. A version's verdict is stored under `edit` in the journal of its first run.

local LEVEL = 0.01
local FEWEST_TO_KEEP = 3
-- The levels of the paired test: at each of its two early looks, and at the last. By seed the last is above LEVEL,
-- because the fresh pairs then stop half of the false gains. By case they would meet the same cases, and so stop none.
local EARLY_LEVEL, LAST_LEVEL_BY_SEED, LAST_LEVEL_BY_CASE = 0.001, 0.015, 0.006

---@class improve.Version
---@field number integer
---@field first exp.Run
---@field edit? table<string, any>
---@field fresh table<string, exp.Run> The completed fresh runs, by their `rep`.

---One call's work on one edit.
---@class improve.Trial
---@field e exp.Experiment
---@field cmd exp.Command
---@field metric string
---@field sign number 1 if more is better, and otherwise -1.
---@field repeats integer
---@field cases string[] The ids of the cases, shuffled.
---@field edit table<string, any>
---@field best? improve.Version
---@field first exp.Run
---@field opening? exp.Run The run of `first_rep`. It is not `first` if that one failed and was tried again.
---@field first_rep integer
---@field rep integer The next one.

---@alias improve.Sides table<string, any> `kept` and `edit`, each with `cwd` and `cmd`; or else `obstacle`.

---The primitives of exp. They are looked up late, because a template that is only listed has none.
---@type table<string, fun(...: any): any>
local core = setmetatable({}, {
  ---@param _ table
  ---@param name string
  ---@return function
  __index = function(_, name)
    return require("exp.core")[name]
  end,
})

local summarize, t_quantile = exp.stats.summarize, exp.stats.t_quantile

---Tests the runs of an edit so far. Returns the verdict if they settle it, and half the 95% interval of the gain.
---@param trial exp.Sample
---@param best exp.Sample
---@param gain number
---@param repeats integer
---@return string?, number
local function compare_with_best(trial, best, gain, repeats)
  local freedom = trial.n + best.n - 2
  local trial_variance, best_variance = trial.variance or 0, best.variance or 0
  local pooled = ((trial.n - 1) * trial_variance + (best.n - 1) * best_variance) / freedom
  if pooled == 0 then
    -- Without any variance, use the probability that chance alone would separate the two samples completely.
    local chance = exp.stats.split_chance(trial.n, best.n)
    return trial.n >= FEWEST_TO_KEEP and (gain <= 0 and "discard" or chance <= LEVEL and "keep") or nil, 0
  end
  local spread = math.sqrt(pooled / best.n + math.max(pooled, trial_variance) / trial.n)
  local half = t_quantile(0.975, freedom) * spread
  -- The test is repeated after each run. The tests are so correlated that at this level their combined error rate stays
  -- below LEVEL.
  local level = LEVEL / math.sqrt(repeats)
  if trial.n >= FEWEST_TO_KEEP and gain > t_quantile(1 - level, freedom) * spread then
    return "keep", half
  end
  local least_to_keep = t_quantile(1 - level, repeats + best.n - 2) * math.sqrt(pooled / best.n + pooled / repeats)
  return gain + t_quantile(0.95, freedom) * spread < least_to_keep and "discard" or nil, half
end

---Formats a number with enough digits to show a change of `scale`.
---@param value number
---@param scale number
---@return string
local function figure(value, scale)
  local digits = scale > 0 and math.log(math.abs(value) / scale + 1, 10) + 2.5 or 8
  local text = ("%." .. math.floor(math.min(digits, 15)) .. "g"):format(value)
  return ("%.15g"):format(tonumber(text) or value)
end

---Reads the versions, oldest first, and the first `rep` that no run has.
---@param e exp.Experiment
---@return improve.Version[], integer
local function history(e)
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
local function last_kept(versions, before)
  for at = #versions, 1, -1 do
    local version = versions[at]
    if version and version.number < before and version.edit and version.edit.verdict == "keep" then
      return version
    end
  end
  return nil
end

---Returns the metric of each run, in one unit, or else nil and the reason. All are read at once, because the unit in
---which a derived column is computed may change with each new run.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return number[]?, string?
local function read(trial, runs)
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

---Lists the fresh runs of a kept version, oldest first.
---@param version improve.Version
---@return exp.Run[]
local function fresh_runs(version)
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
  if #runs < FEWEST_TO_KEEP then
    error(("too few runs of version %d have the metric; start anew with another name"):format(version.number), 0)
  end
  table.sort(runs, function(one, other)
    return one.id < other.id
  end)
  return runs
end

---@param files string[]
---@return string
local function a_few(files)
  return table.concat(files, ", ", 1, math.min(#files, 3)) .. (#files > 3 and ", …" or "")
end

---Refuses what this template cannot do, and returns the metric, its sign and the repeats.
---@param e exp.Experiment
---@param goal exp.Goal?
---@return string, number, integer
local function terms(e, goal)
  local state, repeats = e:describe(), math.tointeger(exp.args.repeats) or 10
  local metric = goal and not (goal.maximize and goal.minimize) and (goal.maximize or goal.minimize)
  if not goal or type(metric) ~= "string" then
    error("name one metric, with --set minimize=KEY or --set maximize=KEY", 0)
  elseif repeats < FEWEST_TO_KEEP then
    error(("--set repeats must be %d or more"):format(FEWEST_TO_KEEP), 0)
  elseif state.active then
    error(("another process is measuring a version; see exp wait %s"):format(e.name), 0)
  elseif state.independents[1] then
    error(("a version has one value of '%s'; remove it with exp var rm"):format(state.independents[1].name), 0)
  end
  return metric, goal.maximize and 1 or -1, repeats
end

---@param cmd exp.Command
---@return string[]
local function words_of(cmd)
  return type(cmd) == "table" and cmd or { cmd }
end

---The command of a kept version.
---@param version improve.Version
---@return exp.Command
local function command_of(version)
  return exp.json.decode(assert(version.edit).terms)[1]
end

---Lists the frozen files that were changed, added or deleted, in the work tree or else in `folder`.
---@param frozen table<string, table<string, string>>? for each glob, the hashes of its files
---@param folder? string
---@return string[]
local function thawed(frozen, folder)
  local names = {}
  for glob, hashes in pairs(frozen or {}) do
    local today = core.hash_matches(glob, folder)
    for name, hash in pairs(hashes) do
      names[#names + 1] = today[name] ~= hash and name or nil
      today[name] = nil
    end
    for name in pairs(today) do
      names[#names + 1] = name
    end
  end
  table.sort(names)
  return names
end

---Returns the guards of this call: those that are remembered, with those that it adds. Until an edit or a kept version
---has been measured under a guard, it may still be corrected.
---@param versions improve.Version[]
---@return string?, table<string, table<string, string>>?
local function guards(versions)
  local check_cmd ---@type string?
  local frozen = {}
  ---@type table<string, string?>
  local asked = {}
  for _, version in ipairs(versions) do
    local edit = version.edit or {}
    asked = edit.asked or {}
    if last_kept(versions, version.number + 1) then
      check_cmd = check_cmd or edit.check_cmd
      for glob, hashes in pairs(edit.frozen or {}) do
        frozen[glob] = frozen[glob] or hashes
      end
    end
  end
  local given = exp.args.check_cmd or asked.check_cmd
  if check_cmd and given and given ~= check_cmd then
    error(
      ("check_cmd stays as it was first given (%s); for another, start anew with another name"):format(check_cmd),
      0
    )
  end
  for glob in (exp.args.frozen or asked.frozen or ""):gmatch("%s*([^,]+)") do
    frozen[glob] = frozen[glob] or core.hash_matches(glob)
    if not next(frozen[glob]) then
      error(("frozen matches no file: %s"):format(glob), 0)
    end
  end
  return check_cmd or given ~= "" and given or nil, next(frozen) and frozen or nil
end

---Returns why an edit may not be measured, with the exit code.
---@param trial improve.Trial
---@param changed string[] the code files in which it differs from the kept version
---@return string?, integer?
local function refusal(trial, changed)
  local edit, best = trial.edit, trial.best
  local touched = thawed(edit.frozen)
  if best then
    local old, new = table.concat(words_of(command_of(best)), " "), table.concat(words_of(trial.cmd), " ")
    for glob, hashes in pairs(edit.frozen or {}) do
      -- A glob that is new may already have been hashed with the edit in it.
      local is_new = not (assert(best.edit).frozen or {})[glob]
      for name in pairs(hashes) do
        if old:find(name, 1, true) and not new:find(name, 1, true) then
          return ("the command no longer names %s, which is frozen"):format(name), 1
        end
        for _, path in ipairs(is_new and #touched == 0 and changed or {}) do
          touched[#touched + 1] = ("/" .. path):sub(-#name - 1) == "/" .. name and name or nil
        end
      end
    end
  end
  if #touched == 0 and edit.check_cmd and not core.is_dry_run() then
    if not os.execute("exec </dev/null >&2\n" .. edit.check_cmd) then
      return "check_cmd failed: " .. edit.check_cmd, 5
    end
    touched = thawed(edit.frozen)
  end
  return #touched > 0 and "the edit touches frozen files: " .. a_few(touched) or nil, 1
end

---Runs a version once with the trial's next `rep`, in the work tree or else in the copy `side`.
---@param trial improve.Trial
---@param version integer
---@param phase string
---@param side? table<string, any>
---@return exp.Run
local function launch(trial, version, phase, side)
  if trial.opening and trial.rep == trial.first_rep then
    return trial.opening
  end
  local cases, cmd = trial.cases, side and side.cmd or trial.cmd
  local case = cases[(trial.rep - trial.first_rep) % math.max(#cases, 1) + 1]
  local options = {
    vars = { version = version, phase = phase, rep = trial.rep, case = case },
    -- Passing the command as a function avoids the warning that it lacks {version} and {phase}.
    cmd = function()
      return cmd
    end,
  }
  if side then
    options.cwd, options.code = side.cwd:gsub("{([%w_.]+)}", "{{%1}}"), false
  end
  return trial.e:run(options)
end

---@param run exp.Run
---@return string
local function failure_of(run)
  return ("run %s failed: %s"):format(run.id:sub(-8), run.reason)
end

---Returns the verdict and its reason, if a run of the edit ends the trial.
---@param trial improve.Trial
---@param run exp.Run
---@return string?, string?
local function fault(trial, run)
  local edited = trial.first:changed() or {}
  if run.status ~= "completed" then
    local is_at_fault = run.failure == "exit" or run.failure == "signal" or run.failure == "timeout"
    return trial.best and is_at_fault and "discard" or "unclear", failure_of(run)
  elseif #edited > 0 then
    return "unclear", a_few(edited) .. " changed during the runs (--code names the files that count)"
  end
  local values, why = read(trial, { run })
  return not values and (trial.best and "discard" or "unclear") or nil, why
end

---Describes a gain, such as "better by 2 ± 1 in 5 runs".
---@param gain number
---@param half number
---@param count integer
---@param noun string
---@return string
local function gain_text(gain, half, count, noun)
  local size = ("%s ± %s in %d %s%s"):format(
    figure(math.abs(gain), half),
    figure(half, half),
    count,
    noun,
    count == 1 and "" or "s"
  )
  return (gain > 0 and "better by " or "worse by ") .. size
end

---Gives the reason for a `discard`.
---@param gain number
---@param half number
---@param summary string
---@param limit string the most runs that the edit could have had
---@return string
local function why_discarded(gain, half, summary, limit)
  if gain == 0 and half == 0 then
    return "no change"
  end
  return -gain > half and summary or ("no gain that %s could show (it looks %s)"):format(limit, summary)
end

---Gives the figure of a kept version.
---@param values number[]
---@param unit? string
---@return string
local function figure_of(values, unit)
  local fresh, suffix = summarize(values), unit and unit ~= "" and " " .. unit or ""
  local half = t_quantile(0.975, fresh.n - 1) * math.sqrt((fresh.variance or 0) / fresh.n)
  if half == 0 then
    local warning = "%s%s in all %d fresh runs (if the program has a seed, pass it {rep}, or this is one seed's luck)"
    return warning:format(figure(fresh.mean, 0), suffix, fresh.n)
  end
  return ("%s ± %s%s (95%%) in %d fresh runs"):format(figure(fresh.mean, half), figure(half, half), suffix, fresh.n)
end

---Summarises runs of the edit and the stored runs of the kept version, or else returns nil and a reason.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return exp.Sample?, any
local function beside_stored(trial, runs)
  local all = fresh_runs(assert(trial.best))
  local count = #all
  local values, why = read(trial, table.move(runs, 1, #runs, count + 1, all))
  if not values then
    return nil, why
  end
  return summarize(table.move(values, count + 1, #values, 1, {})), summarize(table.move(values, 1, count, 1, {}))
end

---Makes the fresh runs of an edit that has passed, in the work tree. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param summary string
---@param must_beat_stored boolean
---@return string, string, string?
local function measure_fresh(trial, summary, must_beat_stored)
  local runs = {}
  for n = 1, math.max(trial.repeats, #trial.cases) do
    runs[n] = launch(trial, trial.edit.version, "fresh")
    trial.rep = trial.rep + 1
    local verdict, why = fault(trial, runs[n])
    if verdict then
      return verdict, why or ""
    end
  end
  local values, why = read(trial, runs)
  if not values then
    return "unclear", why or ""
  elseif must_beat_stored then
    local fresh, stored = beside_stored(trial, runs)
    if not fresh or trial.sign * (fresh.mean - stored.mean) <= 0 then
      return "unclear", summary .. ", but no better in fresh runs"
    end
  end
  return "keep", summary, figure_of(values, (runs[1].units or {})[trial.metric])
end

---Tests an edit against the stored runs of the kept version. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@return string, string, string?
local function against_stored(trial)
  local runs = {}
  trial.rep = trial.first_rep
  while true do
    runs[#runs + 1] = launch(trial, trial.edit.version, "trial")
    trial.rep = trial.rep + 1
    local early_verdict, why = fault(trial, runs[#runs])
    if early_verdict then
      return early_verdict, why or ""
    end
    local own, stored = beside_stored(trial, runs)
    if not own then
      return "unclear", stored
    end
    local gain = trial.sign * (own.mean - stored.mean)
    local verdict, half = compare_with_best(own, stored, gain, trial.repeats)
    local summary = gain_text(gain, half, own.n, "run")
    if verdict == "keep" then
      return measure_fresh(trial, summary, true)
    elseif verdict then
      return verdict, why_discarded(gain, half, summary, trial.repeats .. " repeats")
    elseif own.n == trial.repeats then
      return "unclear", ("it looks %s, which may be noise"):format(summary)
    end
  end
end

---Tests the gains of the pairs so far. Returns the verdict if they settle it, their mean and half its 95% interval.
---@param gains number[]
---@param most integer the most pairs
---@param last_level number
---@return string?, number, number
local function test_pairs(gains, most, last_level)
  local sample, n, untied = summarize(gains), #gains, 0
  if n < FEWEST_TO_KEEP then
    return n >= most and "unclear" or nil, sample.mean, 0
  end
  for _, gain in ipairs(gains) do
    untied = untied + (gain ~= 0 and 1 or 0)
  end
  local deviation = math.sqrt(sample.variance or 0)
  local spread = deviation / math.sqrt(n)
  local is_early_look = n == (most + 1) // 2 or n == 3 * most // 4
  local level = n == most and last_level or is_early_look and EARLY_LEVEL
  local least_to_keep = t_quantile(1 - last_level, most - 1) * deviation / math.sqrt(most)
  local verdict = n == most and "unclear" or nil
  -- However alike the gains are, chance alone gives them all one sign with the probability 0.5 ^ untied.
  if level and 0.5 ^ untied <= level and sample.mean > t_quantile(1 - level, n - 1) * spread then
    verdict = "keep"
  elseif deviation == 0 then
    -- Scores of 0 or 1 often agree a few times in a row, so a tie needs half of the pairs.
    verdict = (sample.mean < 0 or sample.mean == 0 and level) and "discard" or verdict
  elseif sample.mean + t_quantile(n == most and 0.5 or 0.95, n - 1) * spread < (n == most and 0 or least_to_keep) then
    verdict = "discard"
  end
  return verdict, sample.mean, t_quantile(0.975, n - 1) * spread
end

---Runs both versions with the same seed and case, in a random order. Adds the runs to `runs`, the kept one first.
---Returns a verdict and its reason if that ends the trial, and the verdict "unpaired" if the copies do not work.
---@param trial improve.Trial
---@param sides improve.Sides
---@param phase string
---@param runs exp.Run[]
---@return string?, string?
local function run_pair(trial, sides, phase, runs)
  local leading = math.random(2) == 1 and launch(trial, trial.edit.version, phase, sides.edit)
  local kept = launch(trial, assert(trial.best).number, phase == "warmup" and phase or "again", sides.kept)
  local own = leading or launch(trial, trial.edit.version, phase, sides.edit)
  trial.rep = trial.rep + 1
  if kept.status ~= "completed" or not read(trial, { kept }) then
    return "unpaired",
      ("in a copy of the project, %s"):format(kept.reason and failure_of(kept) or "it gave no " .. trial.metric)
  elseif phase == "warmup" and own.status ~= "completed" then
    return "unpaired", "in a copy of the project, the edit's " .. failure_of(own)
  end
  table.move({ kept, own }, 1, 2, #runs + 1, runs)
  return fault(trial, own)
end

---Returns the gain of each pair, or else nil and a reason.
---@param trial improve.Trial
---@param runs exp.Run[]
---@return number[]?, string?
local function gains_of(trial, runs)
  local values, why = read(trial, runs)
  if not values then
    return nil, why
  end
  local gains = {}
  for at = 2, #values, 2 do
    local gain = trial.sign * (values[at] - assert(values[at - 1]))
    -- Converting a unit may round.
    gains[at // 2] = math.abs(gain) > 1e-15 * math.abs(values[at]) and gain or 0
  end
  return gains
end

---@param runs exp.Run[] those of some pairs
---@return exp.Run[]
local function edit_side(runs)
  local own = {}
  for at = 2, #runs, 2 do
    own[at // 2] = runs[at]
  end
  return own
end

---Warns if an edit that did not beat the kept version is far better than that version's stored runs.
---@param trial improve.Trial
---@param sides improve.Sides
---@param runs exp.Run[]
local function warn_of_shared_gain(trial, sides, runs)
  local own, stored = beside_stored(trial, edit_side(runs))
  if own and compare_with_best(own, stored, trial.sign * (own.mean - stored.mean), trial.repeats) == "keep" then
    local data = #sides.changed_data > 0 and (" (changed data: %s)"):format(a_few(sides.changed_data)) or ""
    core.note(
      "the kept version now scores better than it did, so the machine or something that both versions share has changed"
        .. data
        .. "; if that is your edit, as with an installed program, give a new note and --set paired=false"
    )
  end
end

---Tests an edit against new runs of the kept version. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param sides improve.Sides
---@return string, string, string?
local function against_new_runs(trial, sides)
  -- The first pair fills the caches of both copies, and may build them.
  local verdict, why = run_pair(trial, sides, "warmup", {})
  local count, runs = #trial.cases, {}
  local most = count > 0 and math.ceil(2 * trial.repeats / count) * count or 2 * trial.repeats - 1
  while not verdict do
    verdict, why = run_pair(trial, sides, "trial", runs)
    local gains, unreadable = gains_of(trial, runs)
    if verdict or not gains then
      return verdict or "unclear", why or unreadable or ""
    end
    local gain, half
    verdict, gain, half = test_pairs(gains, most, count > 0 and LAST_LEVEL_BY_CASE or LAST_LEVEL_BY_SEED)
    why = gain_text(gain, half, #gains, "pair")
    if verdict and verdict ~= "keep" then
      warn_of_shared_gain(trial, sides, runs)
      local noise = ("it looks %s, which may be noise"):format(why)
      return verdict, verdict == "discard" and why_discarded(gain, half, why, most .. " pairs") or noise
    end
  end
  ---@cast why -?
  ---@cast verdict -?
  if verdict ~= "keep" then
    return verdict, why
  elseif count > 0 then
    return measure_fresh(trial, why, false)
  end

  runs = {}
  for _ = 1, trial.repeats do
    local early_verdict, reason = run_pair(trial, sides, "fresh", runs)
    if early_verdict then
      return early_verdict, reason or ""
    end
  end
  local gains, own = gains_of(trial, runs), edit_side(runs)
  if not gains or summarize(gains).mean <= 0 then
    return "unclear", why .. ", but no better in fresh runs"
  end
  return "keep", why, figure_of(assert(read(trial, own)), (assert(own[1]).units or {})[trial.metric])
end

---Makes a copy of the project for each version.
---@param trial improve.Trial
---@return improve.Sides
local function lay_out(trial)
  local best = assert(trial.best)
  local changed, old = best.first:changed(), command_of(best)
  if not changed then
    return { obstacle = "its code is not known" }
  end
  local sides =
    core.lay_out_copies(trial.e.name, best.first.id, words_of(old), trial.first.id, words_of(trial.cmd), changed)
  for name, cmd in pairs(sides.obstacle and {} or { kept = old, edit = trial.cmd }) do
    local words = sides[name].words
    sides[name].cmd = type(cmd) == "table" and { table.unpack(words) } or words[1]
  end
  return sides
end

---Measures an edit after its run in the work tree. Returns the verdict, its reason and the figure.
---@param trial improve.Trial
---@param run exp.Run
---@return string, string, string?
local function judge(trial, run)
  local edit, best = trial.edit, trial.best
  if not best then
    return measure_fresh(trial, "the baseline", false)
  end
  if edit.paired then
    local verdict, why = fault(trial, run)
    if verdict then
      return verdict, why or ""
    end
    local sides, shown = lay_out(trial), nil
    trial.rep, verdict, why = trial.first_rep + 1, "unpaired", sides.obstacle
    if not sides.obstacle then
      local before = thawed(edit.frozen, sides.edit.cwd)
      verdict, why, shown = against_new_runs(trial, sides)
      local after = thawed(edit.frozen, sides.edit.cwd)
      if #after > #before then
        verdict, why, shown = "discard", "its runs changed frozen files: " .. a_few(after), nil
      end
    end
    core.remove_copies(trial.e.name)
    if verdict ~= "unpaired" then
      return verdict, why or "", shown
    end
    core.forget_failures()
    core.note(
      ("version %d cannot be run again: %s. Its stored runs are used, so drift can mislead"):format(best.number, why)
    )
    edit.paired = false
    trial.first:record(nil, { edit = edit })
  end
  return against_stored(trial)
end

---Gives the answer, and prints it.
---@param trial improve.Trial
local function report(trial)
  local edit, best = trial.edit, trial.best
  local kept = edit.verdict == "keep" and { number = edit.version, first = trial.first, edit = edit } or best
  local answer = { verdict = edit.verdict, version = edit.version, summary = edit.summary }
  if kept and kept.edit then
    answer.best = { version = kept.number, run = kept.first.id, figure = kept.edit.figure }
    print(("Best kept: version %d (run %s), %s"):format(kept.number, kept.first.id:sub(-8), kept.edit.figure))
  end
  if best and edit.verdict ~= "keep" then
    print(
      ("Undo the edit before the next; exp run restore %s DIR writes out the kept code."):format(best.first.id:sub(-8))
    )
  end
  exp.answer(answer)
  print(("Version %d: %s\n%s"):format(edit.version, edit.summary, edit.verdict))
end

---Measures an edit, and stores its verdict.
---@param trial improve.Trial
---@param changed string[]? the code files in which it differs from the kept version
local function measure(trial, changed)
  local edit, best = trial.edit, trial.best
  -- This answer remains if a budget or a deadline ends the script.
  exp.answer { verdict = "unclear", version = edit.version, summary = "not measured to the end" }
  local run = launch(trial, edit.version, best and "trial" or "fresh")
  if not trial.first then
    trial.first = run
    run:record(nil, { edit = edit })
  end
  trial.opening = run
  local verdict, summary, shown = judge(trial, run)
  local touched = thawed(edit.frozen)
  if #touched > 0 then
    verdict, summary, shown = "discard", "frozen files changed during its runs: " .. a_few(touched), nil
  end
  edit.verdict, edit.summary, edit.figure = verdict, summary, shown and trial.metric .. " " .. shown
  if best then
    local files = changed and (#changed > 0 and "; changed " .. a_few(changed) or "; no file changed") or ""
    local is_same_command = exp.json.encode(command_of(best)) == exp.json.encode(trial.cmd)
    edit.summary = ("against %d, %s%s%s"):format(best.number, summary, files, is_same_command and "" or "; new command")
  end
  trial.first:record(nil, { edit = edit })
end

---@param e exp.Experiment
---@param cmd exp.Command?
---@param goal exp.Goal?
---@param races boolean
local function improve(e, cmd, goal, races)
  if not cmd or races then
    error("this template takes its command after --, and no --race", 0)
  elseif exp.args.paired and exp.args.paired ~= "true" and exp.args.paired ~= "false" then
    error("--set paired must be true or false", 0)
  end
  local metric, sign, repeats = terms(e, goal)
  local versions, rep = history(e)
  local edit = { note = exp.args.note, version = 1, paired = exp.args.paired ~= "false" }
  edit.terms = exp.json.encode { cmd, metric, sign, repeats, edit.note or "" }
  edit.check_cmd, edit.frozen = guards(versions)

  local last = versions[#versions] --[[@as improve.Version?]]
  local asked = last and last.edit and last.edit.asked or {}
  edit.asked = { check_cmd = exp.args.check_cmd or asked.check_cmd, frozen = exp.args.frozen or asked.frozen }
  local changed = last and last.first:changed()
  local earlier ---@type improve.Version?
  if last and last.edit and last.edit.terms == edit.terms and changed and #changed == 0 and not last.first.outdated then
    earlier, edit.version, rep = last, last.number, math.tointeger(last.first.values.rep) or 1
    edit.paired = last.edit.paired or false
    if last.edit.verdict then
      print(("Nothing that exp tracks has changed since version %d; a new note measures anew."):format(last.number))
    end
  elseif last then
    edit.version = last.number + 1
  end
  local best = last_kept(versions, edit.version)
  if best then
    fresh_runs(best)
  end
  changed = best and best.first:changed()

  -- The same seed gives a resumed call the same order of cases and runs.
  math.randomseed(rep, edit.version)
  local cases = core.case_ids(e.name)
  for at = #cases, 2, -1 do
    local other = math.random(at)
    cases[at], cases[other] = cases[other], cases[at]
  end
  local trial = {} ---@type any
  trial.e, trial.cmd, trial.metric, trial.sign, trial.repeats = e, cmd, metric, sign, repeats
  trial.cases, trial.edit, trial.best, trial.first_rep, trial.rep = cases, edit, best, rep, rep
  if earlier then
    trial.first = earlier.first
  end

  local why, code = refusal(trial, changed or {})
  if why then
    if last and last.edit then
      -- A refused edit has no run of its own to remember its guards.
      last.edit.asked = edit.asked
      last.first:record(nil, { edit = last.edit })
    end
    edit.verdict, edit.summary = "discard", "refused, because " .. why
    e:comment(("An edit%s was %s"):format(edit.note and (" (%s)"):format(edit.note) or "", edit.summary))
    core.note("the edit is " .. edit.summary)
    report(trial)
    os.exit(code)
  elseif earlier and earlier.edit and earlier.edit.verdict == "keep" then
    trial.edit = earlier.edit
    trial.edit.check_cmd, trial.edit.frozen, trial.edit.asked = edit.check_cmd, edit.frozen, edit.asked
    trial.first:record(nil, { edit = trial.edit })
  else
    measure(trial, changed)
  end
  if trial.edit.verdict == "keep" and not core.is_dry_run() then
    local failure = core.save_version(trial.first.id, best and best.first.id)
    if failure then
      core.note(("version %d could not be saved, so it will not be run again: %s"):format(edit.version, failure))
    end
  end
  report(trial)
end

---@type exp.Template
return {
  description = "Keep or discard an edit of the code, by more than noise",
  args = {
    note = { help = "What this edit changes" },
    check_cmd = { help = "A shell command that must succeed before an edit is measured; it is remembered" },
    frozen = { help = "Paths or globs, with commas between them, that no edit may touch; they are remembered" },
    paired = { help = "false tests the edit against stored runs, and does not run the kept version again" },
  },
  example = [[
echo 'echo "{\"loss\": $((50 + $1 % 3))}"' > train.sh
exp exec improve --set name=tuning --set minimize=loss --set note='as it was' -- sh train.sh {rep}
echo 'echo "{\"loss\": $((40 + $1 % 3))}"' > train.sh
exp exec improve --set name=tuning --set minimize=loss --set note='a wider layer' -- sh train.sh {rep}
]],
  run = improve,
}
