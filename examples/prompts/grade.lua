-- Grades the answers that race.lua has stored, more kindly than that did. No model is asked again: after an edit
-- of `grade`, pass --refresh. An answer that has changed is a changed case, and is graded again by itself.

---@param vars exp.Vars
---@return table
local function grade(vars)
  local words = {
    positive = { "positive", "good", "great", "happy", "yes" },
    negative = { "negative", "bad", "sad", "angry", "no" },
  }
  local correct = false
  for _, word in ipairs(words[vars.label]) do
    correct = correct or (" " .. vars.answer .. " "):find("%A" .. word .. "%A") ~= nil
  end
  return { style = vars.style, review = vars.review, correct = correct }
end

local answers = {}
for _, run in ipairs(exp.experiment("review-prompts"):runs { status = "completed", current = true }) do
  answers[#answers + 1] = {
    id = run.vars.style .. "/" .. run.vars.case,
    style = run.vars.style,
    review = run.vars.case,
    label = assert(run.case).label,
    answer = run.output.answer,
  }
end

local e = exp.experiment("review-grades", { maximize = "correct" })
e:sweep { cases = answers, fn = grade }
print(e:stats { by = "style", pair_by = "review", sequential = true })
