"""Times exp beside xargs and exp 0.1.2, turn by turn, and prints median ratios.

Usage: speed.py EXP PEER [--million], with the paths of a release build and of exp 0.1.2.
"""

import argparse
import os
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 7
ECHO_SWEEP = """
local held = {}
for at = 1, math.tointeger(exp.args.megabytes) do held[at] = tostring(at):rep((1 << 20) // #tostring(at)) end
exp.experiment("e"):sweep { over = { n = exp.range(1, 2000) }, jobs = 2, cmd = { exp.args.program, '{"n": {n}}' } }
"""
METRICS_SWEEP = """
exp.experiment("e"):sweep {
  over = { a = exp.range(1, math.tointeger(exp.args.runs) // 1000), b = exp.range(1, 100), c = exp.range(1, 10) },
  fn = function()
    local output = {}
    for at = 0, 9 do output["m" .. at] = math.random() end
    return output
  end,
}
"""
SHARED_COLUMNS = {
    "experiments": "id, name, description, template, status, created_at",
    "variables": "id, exp_id, name, role, val_list",
    "runs": "id, exp_id, status, started_at, finished_at, output",
    "run_variables": "run_id, var_name, value",
}


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(script: str) -> Cost:
    started = time.perf_counter()
    # GNU time reports the peak, since a child of this process would start out as large as Python is.
    subprocess.run(["time", "-f%M", "-opeak", "sh", "-ec", script], stdout=subprocess.DEVNULL, check=True)
    return Cost(time.perf_counter() - started, int(Path("peak").read_text()) / 1024)


def report(work: str, ours: str, against: str, rounds: int = ROUNDS) -> None:
    pairs = [(measure(ours), measure(against)) for _ in range(rounds)]
    cells = [work]
    for field, unit in ("seconds", "s"), ("megabytes", "MB"):
        figures = [(getattr(one, field), getattr(other, field)) for one, other in pairs]
        one, other = (statistics.median(side) for side in zip(*figures, strict=True))
        ratio = statistics.median(one / other for one, other in figures)
        cells.append(f"{ratio:.2f} ({one:.3g} {unit} to {other:.3g} {unit})")
    print("|", " | ".join(cells), "|", flush=True)


def copy_for_peer(source: str, target: str) -> None:
    measure(f"$PEER --db {target} list 2>&1")
    with closing(sqlite3.connect(target)) as database, database:
        database.execute("ATTACH ? AS source", [source])
        for table, columns in SHARED_COLUMNS.items():
            database.execute(f"INSERT INTO {table} ({columns}) SELECT {columns} FROM source.{table}")


def sweep(runs: int) -> str:
    return f"$EXP --db {runs}.db exec metrics.lua --quiet --set runs={runs}"


def compare(runs: int, form: str = "csv") -> str:
    return f"$EXP --db {runs}.db compare e --sort-by m3 --format {form}"


def launching() -> None:
    def echoes(program: str, megabytes: int) -> str:
        return f"rm -f echo.db; $EXP --db echo.db exec echo.lua -q --set program={program} --set megabytes={megabytes}"

    xargs = """seq 2000 | xargs -P2 -I@ echo '{"n": @}'"""
    report("2,000 runs of `echo`, 2 jobs, to `xargs -P2`", echoes("/bin/echo", 0), xargs)
    holding = f"{xargs}; $EXP exec hold.lua --set megabytes=300"
    report(
        "The same with a bare name and 300 MB held in Lua, to `xargs` and filling 300 MB", echoes("echo", 300), holding
    )


def reading() -> None:
    measure(sweep(100_000))
    copy_for_peer("100000.db", "peer.db")
    for form in "csv", "table":
        peer = f"$PEER --db peer.db compare e --sort-by m3 --format {form}"
        report(f"`compare --sort-by --format {form}`, 100,000 runs, to exp 0.1.2", compare(100_000, form), peer)
    report("`describe`, 100,000 runs, to our CSV `compare`", "$EXP --db 100000.db describe e", compare(100_000))
    report("`exec` with nothing to do, 100,000 runs, to our CSV `compare`", sweep(100_000), compare(100_000))


def by_hand() -> None:
    def loop(exp: str) -> str:
        return f"for n in $(seq 200); do {exp} run record $({exp} run start e --n=$n) --output '{{\"m\": 1}}'; done"

    measure("$EXP --db small.db create e; $PEER --db peer-small.db create e")
    for size, ours, peer in ("a new database", "small.db", "peer-small.db"), ("100,000 runs", "100000.db", "peer.db"):
        work = f"200 of `run start` and `run record`, {size}, to exp 0.1.2"
        report(work, loop(f"$EXP --db {ours}"), loop(f"$PEER --db {peer}"))


def scaling(small: int) -> None:
    large, sizes = small * 10, f"{small * 10:,} runs to {small:,}"
    report(f"A sweep of `fn`, {sizes}", f"rm -f {large}.db; {sweep(large)}", f"rm -f {small}.db; {sweep(small)}", 3)
    report(f"CSV `compare`, {sizes}", compare(large), compare(small), 3)
    report(f"`exec` with nothing to do, {sizes}", sweep(large), sweep(small), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("peer", type=Path)
    parser.add_argument("--million", action="store_true", help="scale up to a million runs, not 100,000")
    options = parser.parse_args()
    os.environ.update(EXP=str(options.exp.resolve()), PEER=str(options.peer.resolve()))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("echo.lua").write_text(ECHO_SWEEP)
        Path("hold.lua").write_text(ECHO_SWEEP.split("exp.experiment")[0])
        Path("metrics.lua").write_text(METRICS_SWEEP)
        print("| Work | Time | Memory |\n|---|---|---|")
        launching()
        reading()
        by_hand()
        scaling(100_000 if options.million else 10_000)


if __name__ == "__main__":
    main()
