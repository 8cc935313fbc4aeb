"""How often the template `improve` keeps an edit, and what that costs: improve.py EXP [EXPERIMENTS]

Each experiment has a baseline of its own and one edit, which the real binary judges. The two versions draw their
noise independently, so pairing by seed cancels nothing but the drift.
"""

import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean

Draw = Callable[[random.Random], float]
REPEATS = 10


def normal(gain: float = 0, deviation: float = 1) -> Draw:
    return lambda chance: chance.gauss(gain, deviation)


def passes(chance: random.Random) -> float:
    return float(chance.random() < 0.5)


def skewed(chance: random.Random) -> float:
    return chance.lognormvariate(0, 1)


# Each with the noise before and after the edit, the drift, and its share of the experiments. The drift is added to every
# score after the baseline, and grows by a twentieth with each pair.
EDITS: dict[str, tuple[Draw, Draw, float, float]] = {
    "Changes nothing, under drift": (normal(), normal(), 3, 1),
    "Changes nothing; scores of 0 or 1": (passes, passes, 0, 0.25),
    "Changes nothing; log-normal scores": (skewed, skewed, 0, 0.25),
    "Triples the deviation, with no gain": (normal(), normal(deviation=3), 0, 0.25),
    "Loses 2 deviations": (normal(), normal(-2), 0, 0.1),
    "Gains 1 deviation, under drift": (normal(), normal(1), -3, 0.5),
    "Gains 2 deviations": (normal(), normal(2), 0, 0.1),
}


def judge(exp: str, name: str, seed: int) -> tuple[str, int]:
    """The verdict on one edit, and the runs that it took."""
    chance = random.Random(f"{name} {seed}")
    before, after, drift, _ = EDITS[name]
    with tempfile.TemporaryDirectory() as top:
        folder = Path(top, "project")
        folder.mkdir()
        for draw in (before, after):
            scores = ""
            for rep in range(1, 5 * REPEATS):
                score = draw(chance) + (drift * (1 + (rep - REPEATS) / 20) if rep > REPEATS else 0)
                scores += f"{rep}) echo '{{\"score\": {score}}}';;\n"
            Path(folder, "train.sh").write_text(f"# {chance.random()}\ncase $1 in\n{scores}esac\n")
            line = [exp, "exec", "improve", "--set=maximize=score", "--format=json", "--", "sh", "train.sh", "{rep}"]
            ended = json.loads(subprocess.run(line, cwd=folder, check=True, capture_output=True).stdout)
    return ended["answer"]["verdict"], ended["completed"]


def main() -> None:
    exp, experiments = str(Path(sys.argv[1]).resolve()), int(sys.argv[2]) if sys.argv[2:] else 2000
    print("| The edit | Tried | `keep` | `discard` | `unclear` | Mean runs |\n|---|---|---|---|---|---|")
    for name, (*_, share) in EDITS.items():
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(partial(judge, exp, name), range(int(experiments * share))))
        counts = Counter(verdict for verdict, _ in results)
        shares = " | ".join(f"{counts[verdict] / len(results):.1%}" for verdict in ("keep", "discard", "unclear"))
        print(f"| {name} | {len(results):,} | {shares} | {mean(runs for _, runs in results):.1f} |", flush=True)


if __name__ == "__main__":
    main()
