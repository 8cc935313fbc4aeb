"""Sets `exp importance` beside Optuna's evaluators, on random points of functions whose shares are known.

Usage: importance.py EXP, with the path of a release build. Needs: pip install optuna scikit-learn
"""

import json
import math
import random
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import optuna

SEEDS = range(10)
# Each function is on the unit cube, and is beside its Shapley effects.
FUNCTIONS: dict[str, tuple[Callable[[list[float]], float], list[float]]] = {
    "3a + 2b + c, and two idle": (lambda x: 3 * x[0] + 2 * x[1] + x[2], [9 / 14, 4 / 14, 1 / 14, 0, 0]),
    "ab + c/4, centred": (lambda x: (x[0] - 0.5) * (x[1] - 0.5) + x[2] / 4, [2 / 7, 2 / 7, 3 / 7]),
    "Ishigami": (lambda x: ishigami(*(math.pi * (2 * each - 1) for each in x)), [0.4357, 0.4424, 0.1218]),
}
SCRIPT = """
local e = exp.experiment("e")
for _, row in ipairs(exp.json.decode(io.read("a"))) do
  e:start(row.vars):record { y = row.y }
end
print(exp.json.encode(e:importance { minimize = "y" }.variables))
"""
Trials = list[tuple[dict[str, float], float]]


def ishigami(a: float, b: float, c: float) -> float:
    return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)


def by_exp(trials: Trials) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shares.lua").write_text(SCRIPT)
        given = json.dumps([{"vars": point, "y": y} for point, y in trials])
        command = [str(Path(sys.argv[1]).resolve()), "--db", "e.db", "exec", "shares.lua", "--quiet"]
        said = subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout
    return {each["name"]: each["share"] for each in json.loads(said)}


def by_optuna(trials: Trials, evaluator: optuna.importance.BaseImportanceEvaluator | None) -> dict[str, float]:
    study = optuna.create_study()
    for point, y in trials:
        ranges: dict[str, Any] = dict.fromkeys(point, optuna.distributions.FloatDistribution(0, 1))
        study.add_trial(optuna.trial.create_trial(params=point, distributions=ranges, value=y))
    return dict(optuna.importance.get_param_importances(study, evaluator=evaluator))


def main() -> None:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("| Function | Runs | Optuna's default | fANOVA | exp |\n|---|---|---|---|---|")
    for name, (function, truth) in FUNCTIONS.items():
        for runs in (50, 200):
            errors = []
            for seed in SEEDS:
                rng = random.Random(seed)
                points = [[rng.random() for _ in truth] for _ in range(runs)]
                trials = [({f"x{at}": x for at, x in enumerate(point)}, function(point)) for point in points]
                fanova = optuna.importance.FanovaImportanceEvaluator(seed=seed)
                found = by_optuna(trials, None), by_optuna(trials, fanova), by_exp(trials)
                errors.append([max(abs(of[f"x{at}"] - share) for at, share in enumerate(truth)) for of in found])
            means = " | ".join(f"{statistics.mean(column):.2f}" for column in zip(*errors, strict=True))
            print(f"| {name} | {runs} | {means} |", flush=True)


if __name__ == "__main__":
    main()
