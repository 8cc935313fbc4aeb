-- A solver that reads an input deck, and a step that measures its output. Needs: apt install ngspice
--
-- An edit of rlc.cir simulates again. After an edit of measure.py, --refresh only measures again.

local e = exp.experiment("circuit", { description = "Which resistor settles soonest?", minimize = "settling_ms" })

e:sweep {
  over = { ohms = { 50, 100, 160, 300 } },
  stages = {
    { name = "solve", fill = exp.script_dir .. "/rlc.cir", cwd = "{run_dir}", cmd = "ngspice -b rlc.cir" },
  },
  cmd = { "python3", exp.script_dir .. "/measure.py", "{solve.dir}/response.txt" },
  jobs = 2,
}

print(e:compare { current = true, sort_by = "settling_ms" })
