-- What a loop of edits needs.

local run = exp.experiment("answered"):run { cmd = { "sh", "loss.sh" } }
exp.answer { changed = run:changed(), loss = run.output.loss }
