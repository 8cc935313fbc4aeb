"""Runs a task with `e:search`."""

import json
import random
import subprocess
from pathlib import Path

from task import Outputs, Task

# On a noisy task this share of the runs goes to `confirm`, so that the total is that of the peers.
CONFIRM_SHARE = 0.15
# A stored run has its variables as text.
TYPES = {"uniform": float, "loguniform": float, "int": int, "choice": str}


def search(exp: str, task: Task, seed: int, database: Path, runs: int | None = None) -> list[Outputs]:
    """Returns the truth at each point that exp recommends."""
    confirm = round(CONFIRM_SHARE * task.runs) if task.noisy_run else 0
    options = {
        "space": task.space,
        "minimize": task.goals,
        "constraints": [f"{key}<=0" for key in task.constraints],
        "trials": (runs or task.runs) - confirm,
        "confirm": confirm,
        "seed": seed,
    }
    command = [exp, "--db", str(database), "exec", str(Path(__file__).with_suffix(".lua")), "--quiet", "--no-code"]
    rng, found = random.Random(seed), []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdin and child.stdout
        print(json.dumps(options), file=child.stdin, flush=True)
        for line in child.stdout:
            ((kind, given),) = json.loads(line).items()
            point = {name: TYPES[domain[0]](given[name]) for name, domain in task.space.items()}
            if kind == "run":
                print(json.dumps(task.run(point, rng)), file=child.stdin, flush=True)
            else:
                found.append(task.truth(point))
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return found
