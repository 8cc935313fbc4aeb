"""Times exp beside xargs and exp 0.1.2, turn by turn, and prints median ratios.

Usage: speed.py EXP PEER [--million] [--released EXP], with the paths of a release build and of exp 0.1.2.
With --only-code, --only-metrics or --only-derived it measures only what keeping code, reading logs or a derived column
costs, and needs no PEER. Neither does --only-read, which times `exp read` beside `grep -c`, nor --only-per-case,
which times storing results per case beside parsing them in Python, nor --only-persistent.
"""

import argparse
import json
import os
import pty
import random
import resource
import select
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

ROUNDS = 7
ECHO_SWEEP = """
local held = {}
for at = 1, math.tointeger(exp.args.megabytes) do held[at] = tostring(at):rep((1 << 20) // #tostring(at)) end
exp.experiment("e"):sweep { over = { n = exp.range(1, 2000) }, jobs = 2, cmd = { exp.args.program, '{"n": {n}}' } }
"""
METRICS_SWEEP = """
exp.experiment("e", { maximize = exp.args.rate and "m3" }):sweep {
  over = { a = exp.range(1, math.tointeger(exp.args.runs) // 1000), b = exp.range(1, 100), c = exp.range(1, 10) },
  rate = exp.args.rate,
  fn = function()
    local output = {}
    for at = 0, 9 do output["m" .. at] = math.random() end
    return output
  end,
}
"""
CODE_SWEEP = """
local options = { over = { n = exp.range(1, math.tointeger(exp.args.runs)) }, jobs = 2 }
options.cmd = { "/bin/echo", '{"n": {n}}' }
if exp.args.code == "false" then options.code = false end
exp.experiment(exp.args.name):sweep(options)
"""
PARSE_REPORTS = """
import glob, json
for path in glob.glob("report-*.jsonl"):
    with open(path) as lines:
        for line in lines:
            json.loads(line)
"""
WORKER = """
import json, sys
for line in sys.stdin:
    request = json.loads(line)
    print(json.dumps({"run_id": request["run_id"], "n": request["vars"]["n"]}), flush=True)
"""
ONE_SHOT = """
import json, sys
print(json.dumps({"n": int(sys.argv[1])}))
"""
FILES_PER_FOLDER = 50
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
        cells.append(f"{ratio:.{2 if ratio > 0.1 else 3}f} ({one:.3g} {unit} to {other:.3g} {unit})")
    print("|", " | ".join(cells), "|", flush=True)


def report_seconds(work: str, pairs: list[tuple[float, float]]) -> None:
    one, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(one / other for one, other in pairs)
    print(f"| {work} | {ratio:.2f} ({one:.3g} s to {other:.3g} s) | |", flush=True)


def own_processor_seconds(script: str) -> float:
    """Counts the processor time of the program that a script ends in with `exec`, without that of its children."""
    with subprocess.Popen(["sh", "-ec", script], stdout=subprocess.DEVNULL) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, script)
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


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
    report("2,000 runs of `echo`, 2 jobs, to `xargs -P2` (target: 1.05)", echoes("/bin/echo", 0), xargs)
    Path("numbers").write_text("".join(f"{n}\n" for n in range(2000)))
    ours = echoes("/bin/echo", 0).replace("; ", "; exec ")
    theirs = """exec xargs -P2 -I@ echo '{"n": @}' <numbers"""
    pairs = [(own_processor_seconds(ours), own_processor_seconds(theirs)) for _ in range(ROUNDS)]
    report_seconds("exp's own processor time in that sweep, to that of `xargs` (target: 1.2)", pairs)
    holding = f"{xargs}; $EXP exec hold.lua --set megabytes=300"
    report(
        "The same with a bare name and 300 MB held in Lua, to `xargs` and filling 300 MB", echoes("echo", 300), holding
    )


def reading() -> None:
    measure(sweep(100_000))
    copy_for_peer("100000.db", "peer.db")
    for form, target in ("csv", " (target: 0.12)"), ("table", ""):
        peer = f"$PEER --db peer.db compare e --sort-by m3 --format {form}"
        report(f"`compare --sort-by --format {form}`, 100,000 runs, to exp 0.1.2{target}", compare(100_000, form), peer)
    describe = "$EXP --db 100000.db describe e"
    report("`describe`, 100,000 runs, to our CSV `compare` (target: 0.3)", describe, compare(100_000))
    measure("""cp 100000.db goal.db; echo 'exp.experiment("e", { maximize = "m3" })' | $EXP --db goal.db exec -""")
    report("The same with a goal, which needs a verdict", "$EXP --db goal.db describe e", compare(100_000))
    report("`exec` with nothing to do, 100,000 runs, to our CSV `compare`", sweep(100_000), compare(100_000))


def formulas(exp: Path) -> None:
    os.environ.update(EXP=str(exp))
    Path("metrics.lua").write_text(METRICS_SWEEP)
    measure(f"{sweep(100_000)}; cp 100000.db derived.db; $EXP --db derived.db var set e --derived 'd=m1 / m2^2 + a'")
    ours = "$EXP --db derived.db compare e --sort-by d --format csv"
    pairs = [(processor_seconds(ours), processor_seconds(compare(100_000))) for _ in range(3 * ROUNDS)]
    print("| Work | Time | Memory |\n|---|---|---|")
    report("CSV `compare` by a formula, 100,000 runs, to one by an output (target: 1.50)", ours, compare(100_000))
    report_seconds("The same in processor time", pairs)


def write_reports(cases: int) -> None:
    """Writes ten reports of JSON Lines: five repeats of two variants."""
    draws = random.Random(0)
    for variant in "ab":
        for rep in range(1, 6):
            with Path(f"report-{variant}-{rep}.jsonl").open("w") as lines:
                for case in range(cases):
                    scores = {"correct": draws.random() < 0.7, "score": draws.random(), "tokens": draws.randrange(900)}
                    print(json.dumps({"id": f"q{case}", "topic": f"t{case % 20}", **scores}), file=lines)


def per_case(exp: Path, cases: int) -> None:
    os.environ.update(EXP=str(exp), PYTHON=sys.executable)
    write_reports(cases)
    Path("parse.py").write_text(PARSE_REPORTS)

    def storing(source: str, command: str) -> str:
        options = f"--independent v=a,b --repeats 5 --maximize score --per-case {source} -q"
        return f"rm -rf cases; $EXP --db cases/e.db sweep e {options} -- {command}"

    from_files = storing("{run_dir}/r.jsonl", "cp report-{v}-{rep}.jsonl {run_dir}/r.jsonl")
    from_stdout = storing("stdout", "cat report-{v}-{rep}.jsonl")
    print("| Work | Time | Memory |\n|---|---|---|")
    work = f"Storing 10 runs of {cases:,} cases from files, to Python's `json` (target: 3, and 150 MB)"
    report(work, from_files, "$PYTHON parse.py")
    report("The same from stdout, which is kept as the log too", from_stdout, "$PYTHON parse.py")
    report("`stats` on them, to storing them from files (target: 1)", "$EXP --db cases/e.db stats e", from_files)


def processor_seconds(script: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    measure(script)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def by_hand() -> None:
    def loop(exp: str) -> str:
        return f"for n in $(seq 200); do {exp} run record $({exp} run start e --n=$n) --output '{{\"m\": 1}}'; done"

    measure("$EXP --db small.db create e; $PEER --db peer-small.db create e")
    for size, ours, peer in ("a new database", "small.db", "peer-small.db"), ("100,000 runs", "100000.db", "peer.db"):
        work = f"200 of `run start` and `run record`, {size}, to exp 0.1.2 (target: 1.0)"
        report(work, loop(f"$EXP --db {ours}"), loop(f"$PEER --db {peer}"))


def processor_cost(*command: str) -> Cost:
    """Counts processor time, which other work on the machine changes less than it does the clock's."""
    # grep stops at its first match if it writes to /dev/null.
    subprocess.run(["time", "-f%U %S %M", "-opeak", *command], stdout=subprocess.PIPE, check=True)
    user, system, kilobytes = map(float, Path("peak").read_text().split())
    return Cost(user + system, kilobytes / 1024)


def log_block(kind: str) -> str:
    """Makes about 1 MB of a log whose numbers vary."""
    draw = random.Random(1).random
    lines = []
    for at in range(10_000):
        if kind == "every line" or at % 10 == 0:
            text = f"epoch {at}/10000 batch took {at % 97}ms  loss={draw():.4f} val_acc={draw():.4f} lr=1e-4 [ok]"
        else:
            text = f"worker {at % 8} has fetched shard {at} from /data/train/part-{at:05}.bin and goes on"
        lines.append(f"2026-01-31 12:00:{at % 60:02} INFO {text}\n")
    return "".join(lines)


def beside_grep(exp: Path, megabytes: int) -> None:
    print("| `exp read` | Speed | Processor time, to `grep -c` | Memory, to that for a tenth |\n|---|---|---|---|")
    for kind in "every line", "every tenth line":
        block = log_block(kind).encode()
        for name, size in ("small.log", megabytes * 1e5), ("large.log", megabytes * 1e6):
            with Path(name).open("wb") as file:
                file.writelines([block] * round(size / len(block)))
        small = processor_cost(str(exp), "read", "small.log")
        commands = (str(exp), "read", "large.log"), ("grep", "-c", "loss=", "large.log")
        rounds = [[processor_cost(*command) for command in commands] for _ in range(3)]
        ours, grep = (statistics.median(cost.seconds for cost in side) for side in zip(*rounds, strict=True))
        peak = max(read.megabytes for read, _ in rounds)
        cells = [
            f"{megabytes:,} MB with a step on {kind}",
            f"{Path('large.log').stat().st_size / 1e6 / ours:.0f} MB/s",
            f"{ours / max(grep, 0.01):.0f} ({ours:.3g} s to {grep:.3g} s)",
            f"{peak / small.megabytes:.2f} ({peak:.3g} MB to {small.megabytes:.3g} MB)",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def metrics(exp: Path) -> None:
    os.environ.update(EXP=str(exp))
    print("| Work | Time | Memory |\n|---|---|---|")
    line = "2026-01-31 12:00:00 INFO epoch 3/10 batch took 12ms  loss=0.3141 val_acc=0.9265 lr=1e-4 [ok]"

    def log(megabytes: int) -> str:
        printing = f"yes '{line}' | head -c {megabytes}M"
        return f'rm -f log.db*; $EXP --db log.db sweep e --quiet --metrics log -- "{printing}"'

    report("Following a log of 1 GB on stdout, to one of 100 MB", log(1000), log(100), 3)
    Path("curve.awk").write_text('BEGIN { srand(n); while (++i <= 1000) print "step=" i, "acc=" rand() }')
    measure("$EXP sweep e -q -j2 --metrics log --independent n=$(seq -s, 10000) -- awk -v n={n} -f curve.awk")
    best, last = (f"$EXP compare e --sort-by '{column}' --format csv" for column in ("max(acc)", "acc"))
    report("`compare` by `max(KEY)`, 10,000 runs of 1,000 steps, to one by the last value", best, last)


def persistent(exp: Path, cases: int) -> None:
    def cases_per_second(program: str, count: int, is_persistent: bool) -> float:
        Path("program.py").write_text(program)
        Path("cases.jsonl").write_text("".join(f'{{"id": {n}, "n": {n}}}\n' for n in range(count)))
        flags, arguments = (["--persistent"], []) if is_persistent else ([], ["{n}"])
        with tempfile.TemporaryDirectory() as folder:
            command = str(exp), "--db", f"{folder}/e.db", "sweep", "e", "--quiet", "--cases=cases.jsonl", *flags
            return count / seconds(*command, "--", sys.executable, "program.py", *arguments)

    # The slower side gets fewer cases, so that both take about as long.
    pairs = [
        (cases_per_second(WORKER, cases, True), cases_per_second(ONE_SHOT, max(cases // 50, 1), False))
        for _ in range(ROUNDS)
    ]
    print("| Work | Result |\n|---|---|")
    report_ratio(
        f"Cases a second of a persistent Python, {cases:,} cases, to a Python for each (target: 20)", pairs, "/s"
    )


def scaling(small: int) -> None:
    large, sizes = small * 10, f"{small * 10:,} runs to {small:,}"
    report(f"A sweep of `fn`, {sizes}", f"rm -f {large}.db; {sweep(large)}", f"rm -f {small}.db; {sweep(small)}", 3)
    report(f"CSV `compare`, {sizes}", compare(large), compare(small), 3)
    report(f"`exec` with nothing to do, {sizes}", sweep(large), sweep(small), 3)


def functions() -> None:
    ours, released = (
        f"rm -f fn.db; {exp} --db fn.db exec metrics.lua --quiet --set runs=50000" for exp in ("$EXP", "$RELEASED")
    )
    report("A sweep of `fn`, 50,000 runs, to the first release (target: 0.75)", ours, released)


@contextmanager
def running(*command: str, stdout: int, stderr: int = subprocess.DEVNULL) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, env={**os.environ, "TERM": "xterm"}) as it:
        try:
            yield it
        finally:
            it.terminate()


def refresh_of_watch(*exp: str) -> float:
    """The processor seconds of one redraw in a terminal, after the first."""
    screen, terminal = pty.openpty()
    with running(*exp, "watch", "e", stdout=terminal, stderr=terminal) as watch:

        def await_redraws(count: int) -> float:
            while count > 0:
                if not select.select([screen], [], [], 120)[0]:
                    raise TimeoutError("exp watch has stopped drawing")
                count -= os.read(screen, 1 << 16).count(b" done, ")
            return int(Path(f"/proc/{watch.pid}/schedstat").read_text().split()[0]) / 1e9

        first = await_redraws(1)
        return (await_redraws(40) - first) / 40


@contextmanager
def folders_of_runs(database: str, count: int) -> Iterator[None]:
    """Gives some runs a folder with one file, for a while."""
    with closing(sqlite3.connect(database)) as connection:
        ids = connection.execute("SELECT id FROM runs LIMIT ?", (count,)).fetchall()
    for (run,) in ids:
        folder = Path(f"{database}-runs", run)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "weights").touch()
    try:
        yield
    finally:
        shutil.rmtree(f"{database}-runs")


def glancing(runs: int) -> None:
    """Looks at a large experiment, first at rest and then while a sweep adds 20 runs a second."""
    exp, whole = (os.environ["EXP"], "--db", f"{runs}.db"), compare(runs)
    status, size = f"$EXP --db {runs}.db status e", f"{runs:,} runs"
    report(f"`compare --sort-by --limit 20`, {size}, to no limit (target: 60 MB)", f"{whole} --limit 20", whole, 3)
    report(f"`status`, {size}, to CSV `compare` (target: 0.10)", status, whole, 3)
    report("`list`, likewise", f"$EXP --db {runs}.db list", whole, 3)
    with folders_of_runs(f"{runs}.db", runs // 10):
        report("`status` when a tenth of the runs have folders, likewise", status, whole, 3)
    edit = f"$EXP --db {runs}.db run rm $($EXP --db {runs}.db run start e)"
    report("The first `status` after a run was deleted, likewise", f"{edit}; {status}", whole, 3)
    subprocess.run(
        [*exp, "exec", "metrics.lua", "--detach", f"--set=runs={runs * 11 // 10}", "--set=rate=20/s"], check=True
    )
    try:
        measure(status)
        report("`status` during a sweep, likewise", status, whole, 3)
        refresh, against = refresh_of_watch(*exp), measure(whole).seconds
        print(f"| A refresh of `watch`, likewise | {refresh / against:.3f} ({refresh:.3g} s to {against:.3g} s) | |")
    finally:
        measure(f"$EXP --db {runs}.db stop e")


def beside_peers(exp: Path, peer: Path, released: Path | None, million: bool) -> None:
    os.environ.update(EXP=str(exp), PEER=str(peer), RELEASED=str(released))
    Path("echo.lua").write_text(ECHO_SWEEP)
    Path("hold.lua").write_text(ECHO_SWEEP.split("exp.experiment")[0])
    Path("metrics.lua").write_text(METRICS_SWEEP)
    print("| Work | Time | Memory |\n|---|---|---|")
    launching()
    reading()
    by_hand()
    if released:
        functions()
    scaling(100_000 if million else 10_000)
    glancing(1_000_000 if million else 100_000)


def seconds(*command: str) -> float:
    """Times a command with no shell around it, which would count for much beside `git status`."""
    started = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


@dataclass(frozen=True)
class Tracker:
    """A binary with a database of its own, and whether its sweeps leave code tracking on."""

    exp: Path
    database: Path
    code: bool = True

    def sweep(self, name: str, runs: int) -> float:
        settings = [f"--set=name={name}", f"--set=runs={runs}", f"--set=code={str(self.code).lower()}"]
        return seconds(str(self.exp), "--db", str(self.database), "exec", "sweep.lua", "--quiet", *settings)

    def microseconds_per_run(self, name: str, runs: int) -> float:
        """Leaves out what a sweep pays once, by taking off the time of a sweep of one run."""
        fixed = self.sweep(f"{name}-one", 1)
        return (self.sweep(f"{name}-many", runs + 1) - fixed) / runs * 1e6

    def kilobytes(self) -> float:
        return sum(file.stat().st_size for file in self.database.parent.glob(f"{self.database.name}*")) / 1024


def source_file(number: int) -> Path:
    folder = number // FILES_PER_FOLDER
    return Path(f"package{folder // 20}", f"part{folder}", f"module{number}.py")


def make_repository(files: int) -> None:
    for number in range(files):
        path = source_file(number)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"def scale{at}(x):\n    return x * {number} + {at}\n" for at in range(10)))
    Path("sweep.lua").write_text(CODE_SWEEP)
    # A file that is about as new as an index of it cannot be trusted by its times, and is read at every look.
    time.sleep(3)
    # Otherwise git would go on packing in the background while the rounds are timed.
    git = ["git", "-c", "gc.auto=0", "-c", "maintenance.auto=false", "-c", "user.name=exp", "-c", "user.email=exp@test"]
    for arguments in ["init", "--quiet"], ["add", "--all"], ["commit", "--quiet", "--no-gpg-sign", "--message=Start"]:
        subprocess.run([*git, *arguments], check=True)
    os.sync()


def report_ratio(work: str, pairs: list[tuple[float, float]], unit: str) -> None:
    one, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratios = [one / other for one, other in pairs]
    figures = f"{one:.1f} {unit} to {other:.1f} {unit}; rounds from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {work} | {statistics.median(ratios):.2f} ({figures}) |", flush=True)


def idle_cost(tracked: Tracker, untracked: Tracker, rounds: int) -> None:
    pairs = []
    for _ in range(rounds):
        added = tracked.sweep("e", 1) - untracked.sweep("e", 1)
        pairs.append((added * 1000, seconds("git", "status") * 1000))
    report_ratio("What code adds to an `exec` with nothing to do, to `git status` (target: 3)", pairs, "ms")


def run_cost(tracked: Tracker, others: dict[str, Tracker], runs: int, rounds: int) -> None:
    costs: dict[Tracker, list[float]] = {tracker: [] for tracker in [tracked, *others.values()]}
    for turn in range(rounds):
        # The order alternates, so that no side always follows the same other.
        for tracker in reversed(costs) if turn % 2 else costs:
            costs[tracker].append(tracker.microseconds_per_run(f"round{turn}", runs))
    for name, other in others.items():
        pairs = list(zip(costs[tracked], costs[other], strict=True))
        report_ratio(f"Each of {runs:,} runs of `echo`, to {name} (target: 1.03)", pairs, "µs")


def growth(tracked: Tracker) -> None:
    before = tracked.kilobytes()
    with source_file(0).open("a") as file:
        file.write("EDITED = True\n")
    tracked.sweep("e", 2)
    grown = tracked.kilobytes() - before
    print(f"| The database's growth for one edited file and one more run | {grown:,.0f} KB (from {before:,.0f} KB) |")


def keeping_code(exp: Path, released: Path | None, files: int, runs: int, rounds: int) -> None:
    folder = Path.cwd()
    tracked = Tracker(exp, folder / "tracked.db")
    untracked = Tracker(exp, folder / "untracked.db", code=False)
    others = {"`code = false`": untracked}
    if released:
        others["the first release, which keeps no code"] = Tracker(released, folder / "released.db")
    Path("repository").mkdir()
    with chdir("repository"):
        make_repository(files)
        seconds("git", "status")
        for tracker in tracked, *others.values():
            tracker.sweep("e", 1)
        print(f"| In a repository of {files:,} files | Result |\n|---|---|")
        # These rounds are short, so more of them are affordable and needed.
        idle_cost(tracked, untracked, 3 * rounds)
        growth(tracked)
        run_cost(tracked, others, runs, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("peer", type=Path, nargs="?")
    parser.add_argument("--million", action="store_true", help="scale up to a million runs, not 100,000")
    parser.add_argument("--only-metrics", action="store_true", help="measure only long logs and many steps")
    parser.add_argument("--only-read", type=int, metavar="MB", help="measure only `exp read`, on logs of this size")
    parser.add_argument("--only-derived", action="store_true", help="measure only a derived column")
    parser.add_argument("--only-per-case", type=int, metavar="N", help="measure only 10 runs of this many cases")
    parser.add_argument("--only-persistent", type=int, metavar="CASES", help="measure only a persistent command")
    parser.add_argument("--released", type=Path, help="the first release, to compare the cost per run with")
    code = parser.add_argument_group("the cost of keeping code")
    code.add_argument("--only-code", action="store_true", help="measure nothing else")
    code.add_argument("--files", type=int, default=20_000, help="source files in the repository")
    code.add_argument("--runs", type=int, default=3000, help="runs in a sweep")
    code.add_argument("--rounds", type=int, default=21, help="sweeps of each kind")
    options = parser.parse_args()
    if not (options.peer or any(value for name, value in vars(options).items() if name.startswith("only_"))):
        parser.error("give the path of exp 0.1.2, or one of the flags that begin with --only")
    if min(options.files, options.runs, options.rounds) < 1:
        parser.error("--files, --runs and --rounds must be at least 1")
    exp = options.exp.resolve()
    peer = options.peer and options.peer.resolve()
    released = options.released and options.released.resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if options.only_read:
            return beside_grep(exp, options.only_read)
        if options.only_persistent:
            return persistent(exp, options.only_persistent)
        if options.only_metrics:
            return metrics(exp)
        if options.only_per_case:
            return per_case(exp, options.only_per_case)
        if options.only_derived:
            return formulas(exp)
        if not options.only_code:
            beside_peers(exp, peer, released, options.million)
            print()
        keeping_code(exp, released, options.files, options.runs, options.rounds)


if __name__ == "__main__":
    main()
