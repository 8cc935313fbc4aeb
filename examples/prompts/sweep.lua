-- Which prompt gets a model to judge reviews best? Every prompt sees every case, so they are compared in pairs.
-- The words after -- are a command that reads a prompt on stdin and prints the answer:
--
--   exp exec examples/prompts/sweep.lua -- python examples/prompts/ask.py
--
-- The reviews in cases.csv are model-written and model-labelled.

local prompts = {
  { style = "bare", ask = "Positive or negative?" },
  { style = "explicit", ask = "Is the sentiment of this review positive or negative? Answer with one word." },
}

local e = exp.experiment("review-prompts", {
  description = "Does spelling out the task help?",
  controls = { model = table.concat(arg, " ") },
})

e:sweep {
  over = exp.points(prompts) * exp.points(exp.read(exp.script_dir .. "/cases.csv")),
  cmd = arg,
  stdin = "{ask}\nReview: {review}",
  timeout = "5m",
  jobs = 2,
  parse = function(stdout, vars)
    local answer = stdout:lower():match("%a+") or ""
    return { answer = answer, correct = answer == vars.label }
  end,
}

print(e:stats { maximize = "correct", by = "style", pair_by = "case" })
