-- Prepare, train and evaluate. Needs: pip install scikit-learn
--
-- The four points share two prepared data sets. After an edit of evaluate.py, --refresh trains no model again.

local e = exp.experiment("pipeline", { description = "How few components are enough?", maximize = "accuracy" })
local here = exp.script_dir

e:sweep {
  over = { components = { 5, 20 }, C = { 0.1, 10 } },
  stages = {
    {
      name = "prepare",
      cmd = { "python3", here .. "/prepare.py", "--components={components}", "--out={run_dir}" },
      metrics = "log",
    },
    { name = "train", cmd = { "python3", here .. "/train.py", "--data={prepare.dir}", "--C={C}", "--out={run_dir}" } },
  },
  cmd = { "python3", here .. "/evaluate.py", "--data={prepare.dir}", "--model={train.dir}/model.pkl" },
  jobs = 2,
}

print(e:compare { current = true, cols = "components,C,prepare.variance_kept,accuracy", sort_by = "accuracy" })
