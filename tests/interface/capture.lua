-- The option capture. What this prints is in session.txt.
local cmd = { "sh", "logged.sh" }
local stages = { { name = "first", cmd = cmd, capture = "mlflow" } }
local run = exp.experiment("logged"):run { cmd = cmd, capture = "mlflow", stages = stages }
print(run.output.acc, run.output.params.depth)
