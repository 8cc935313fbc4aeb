-- How often the template `improve` keeps an edit: exp exec benches/improve.lua [--set trials=N]
--
-- The template is the real one, but its experiment is a stand-in that draws the scores and stores nothing. So it can
-- try far more edits than benches/improve.py, which uses real processes.

local template, print_row, random = exp.template("improve"), print, math.random

---@return number
local function normal()
  return math.sqrt(-2 * math.log(1 - random())) * math.cos(2 * math.pi * random())
end

---@return number
local function passes()
  return random(0, 1)
end

---@return number
local function skewed()
  return math.exp(normal())
end

---@class improve.Simulated
---@field name string
---@field noise fun(): number
---@field gain? number
---@field scale? number What the edit multiplies the noise by.
---@field drift? number It is added to each score after the baseline, and grows by a fortieth with each run.
---@field cases? integer

---@type improve.Simulated[]
local EDITS = {
  { name = "Changes nothing, under drift", noise = normal, drift = 3 },
  { name = "Changes nothing; scores of 0 or 1", noise = passes },
  { name = "Changes nothing; 40 cases of 0 or 1", noise = passes, cases = 40 },
  { name = "Changes nothing; log-normal scores", noise = skewed },
  { name = "Triples the deviation, with no gain", noise = normal, scale = 3 },
  { name = "Loses 2 deviations", noise = normal, gain = -2 },
  { name = "Gains 1 deviation, under drift", noise = normal, gain = 1, drift = -3 },
  { name = "Gains 2 deviations", noise = normal, gain = 2 },
}

local function nothing() end

---@return table
local function empty()
  return {}
end

---Returns the verdict on one edit, and the runs that it took.
---@param edit improve.Simulated
---@return string, number
local function judge(edit)
  local runs, cases, baseline = {}, {}, 0
  for at = 1, edit.cases or 0 do
    cases[at] = tostring(at)
  end
  package.loaded["exp.core"] = {
    note = nothing,
    is_dry_run = nothing,
    case_evidence = nothing,
    save_version = nothing,
    remove_copies = nothing,
    case_ids = function()
      return cases
    end,
    lay_out_copies = function()
      return { kept = { cwd = "", words = { "" } }, edit = { cwd = "", words = { "" } }, changed_data = {} }
    end,
  }
  local e = {
    describe = function()
      return { independents = {} }
    end,
    runs = function()
      return runs
    end,
    run = function(_, options)
      local vars, score = options.vars, edit.noise()
      score = vars.version == 2 and score * (edit.scale or 1) + (edit.gain or 0) or score
      score = score + (baseline > 0 and (edit.drift or 0) * (1 + (#runs - baseline) / 40) or 0)
      local run = { id = ("%08d"):format(#runs), status = "completed", vars = vars, values = vars, changed = empty }
      run.output, run.units = { score = score }, { score = "" }
      run.record = function(_, _, journal)
        run.journal = journal
      end
      runs[#runs + 1] = run
      return run
    end,
  }
  for _, note in ipairs { "before", "after" } do
    rawset(exp.args, "note", note)
    baseline = #runs
    assert(template.run)(e --[[@as any]], "", { maximize = "score" }, false)
  end
  return runs[baseline + 1].journal.edit.verdict, #runs - baseline
end

-- The template seeds its own shuffles, which would give every trial the same scores.
math.randomseed(1)
rawset(math, "randomseed", nothing)
rawset(_G, "print", nothing)

local trials = math.tointeger(exp.args.trials) or 3000
print_row("| The edit | `keep` | `discard` | `unclear` | Mean runs |\n|---|---|---|---|---|")
for _, edit in ipairs(EDITS) do
  local shares = { keep = 0, discard = 0, unclear = 0 } ---@type table<string, number>
  local runs = 0.0 ---@type number
  for _ = 1, trials do
    local verdict, count = judge(edit)
    shares[verdict], runs = shares[verdict] + 100 / trials, runs + count / trials
  end
  print_row(
    ("| %s | %.1f%% | %.1f%% | %.1f%% | %.0f |"):format(edit.name, shares.keep, shares.discard, shares.unclear, runs)
  )
end
