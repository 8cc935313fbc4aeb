"""Times work at two sizes, turn by turn, to show whether it grows faster than the job needs.

Usage: growth.py EXP [WORK ...], with the path of a release build. WORK is metrics, loops, report, import or resume.
The times are processor time, which other work on the machine changes less than it does the clock's.
"""

import argparse
import os
import resource
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 3
LOOP = """
local e = exp.experiment("e")
for n = 1, math.tointeger(exp.args.calls) do
  local over = { n = { n } }
  if exp.args.control then
    e = exp.experiment("e", { controls = { size = n } })
    over = { n = { 1 } }
  end
  e:sweep { over = over, fn = function(vars) return { score = vars.n } end }
end
"""
OWN_KEYS = """
exp.experiment("e", { maximize = "score" }):sweep {
  over = { n = exp.range(1, math.tointeger(exp.args.runs)) },
  fn = function(vars)
    local output = { score = vars.n }
    for at = 1, 5 do output[("key_%d_%d"):format(vars.n, at)] = at end
    return output
  end,
}
"""
GRID = """
exp.experiment("e"):sweep {
  over = { a = exp.range(1, math.tointeger(exp.args.runs) // 1000), b = exp.range(1, 1000) },
  fn = function() return { score = 1 } end,
}
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(script: str) -> Cost:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    # GNU time reports the peak, since a child of this process would start out as large as Python is.
    done = subprocess.run(["time", "-f%M", "-opeak", "sh", "-ec", script], capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{script} failed:\n{done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(seconds, int(Path("peak").read_text()) / 1024)


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_ratio(work: str, pairs: list[tuple[float, float]], unit: str) -> None:
    large, small = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(large / small for large, small in pairs)
    print_row(f"{work} (target: 13)", f"{ratio:.1f} ({large:.3g} {unit} to {small:.3g} {unit})")


def tenfold(work: str, script: Callable[[int], str], small: int) -> None:
    """Prints how many times as long a script takes at ten times the size. `work` has a place for the two sizes."""
    pairs = [(measure(script(10 * small)).seconds, measure(script(small)).seconds) for _ in range(ROUNDS)]
    print_ratio(work.format(f"{10 * small:,} to {small:,}"), pairs, "s")


def metrics() -> None:
    def sweep(runs: int) -> str:
        options = f"--independent n=$(seq -s, {runs}) --metrics 'out/*.json' --quiet"
        program = """'echo {\\"score\\": {n}} > out/{n}.json'"""
        return f"rm -rf out files.db*; mkdir out; $EXP --db files.db sweep e {options} -- {program}"

    tenfold("`--metrics 'out/*.json'` with a new file for each run, {} runs", sweep, 100)


def loops() -> None:
    def loop(calls: int) -> str:
        return f"rm -f loop.db*; $EXP --db loop.db exec loop.lua --quiet --set calls={calls}"

    Path("loop.lua").write_text(LOOP)
    tenfold("`e:sweep` in a loop, {} calls", loop, 100)
    tenfold("The same over a control, {} calls", lambda calls: f"{loop(calls)} --set control=true", 100)


def report() -> None:
    Path("keys.lua").write_text(OWN_KEYS)
    for runs in 200, 2000:
        measure(f"$EXP --db keys-{runs}.db exec keys.lua --quiet --set runs={runs}")
    work = "`report` when each run has 5 keys of its own, {} runs"
    tenfold(work, lambda runs: f"$EXP --db keys-{runs}.db report e --output {runs}.html", 200)
    large, small = (Path(f"{runs}.html").stat().st_size / 1e6 for runs in (2000, 200))
    print_ratio("The size of that page", [(large, small)], "MB")


def importing() -> None:
    def cost(rows: int) -> Cost:
        with Path("table.csv").open("w") as table:
            # A variable with another value in each row takes the most memory.
            table.write("n,loss\n")
            table.writelines(f"{n},0.{n * 7919 % 9_999_991:07}\n" for n in range(rows))
        return measure("rm -f table.db*; $EXP --db table.db import table.csv --name e --vars n")

    small, large = cost(100_000), cost(1_000_000)
    print_ratio("Importing a table, 1,000,000 to 100,000 rows", [(large.seconds, small.seconds)], "s")
    size = Path("table.csv").stat().st_size / 1e6
    print_row(f"The memory for those 1,000,000 rows, {size:.0f} MB (target: 150 MB)", f"{large.megabytes:.0f} MB")


def resume() -> None:
    def megabytes(runs: int) -> float:
        sweep = f"$EXP --db grid.db exec grid.lua --quiet --set runs={runs}"
        measure(sweep)
        return measure(sweep).megabytes

    Path("grid.lua").write_text(GRID)
    small, large = megabytes(20_000), megabytes(200_000)
    each = (large - small) * 2**20 / 180_000
    work = "The memory for each point that is done, from 20,000 to 200,000 points (target: 50 B)"
    print_row(work, f"{each:.0f} B ({large:.3g} MB less {small:.3g} MB)")


WORK = {"metrics": metrics, "loops": loops, "report": report, "import": importing, "resume": resume}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("work", nargs="*", help="what to measure; the default is everything")
    options = parser.parse_args()
    if unknown := set(options.work) - set(WORK):
        parser.error(f"there is no work named {min(unknown)}; choose from {', '.join(WORK)}")
    os.environ.update(EXP=str(options.exp.resolve()))
    print("| Work | Result |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in options.work or WORK:
            WORK[name]()


if __name__ == "__main__":
    main()
