"""Sets e:search beside Optuna's default sampler and random search: median regret, and the time to suggest a point.

Usage: search.py EXP, with the path of a release build. Needs: pip install optuna
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import optuna
from objectives import OBJECTIVES, Objective

SEEDS = range(20)
TRIALS = 100
TARGETED = ("branin", "hartmann6", "rosenbrock4")


def exp_regret(database: Path, objective: Objective, seed: int, trials: int) -> float:
    settings = [f"--set=objective={objective.name}", f"--set=seed={seed}", f"--set=trials={trials}"]
    script = Path(__file__).with_suffix(".lua")
    command = [sys.argv[1], "--db", str(database), "exec", str(script), "--quiet", *settings]
    return float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def for_optuna(objective: Objective) -> Callable[[optuna.Trial], float]:
    def value(trial: optuna.Trial) -> float:
        point: dict[str, object] = {}
        for name, domain in objective.space.items():
            if len(domain) == 2:
                point[name] = trial.suggest_categorical(name, domain[1])
            elif domain[0] == "int":
                point[name] = trial.suggest_int(name, int(domain[1]), int(domain[2]))
            else:
                point[name] = trial.suggest_float(name, domain[1], domain[2], log=domain[0] == "loguniform")
        return objective.value(point)

    return value


def optuna_regret(objective: Objective, sampler: optuna.samplers.BaseSampler) -> float:
    study = optuna.create_study(sampler=sampler)
    study.optimize(for_optuna(objective), n_trials=TRIALS)
    return float(study.best_value - objective.minimum)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def time_late_trials(database: Path, objective: Objective) -> None:
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(for_optuna(objective), n_trials=1000)
    exp_regret(database, objective, 0, 1000)
    theirs = seconds(lambda: study.optimize(for_optuna(objective), n_trials=50)) / 50
    ours = seconds(lambda: exp_regret(database, objective, 0, 1050)) / 50
    print(
        f"A trial after 1,000, on {objective.name}: {ours / theirs:.2f} ({ours * 1e3:.1f} ms to {theirs * 1e3:.1f} ms)"
    )


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ratios = []
    print(f"| Function | Random | Optuna {optuna.__version__} | exp |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder, "search.db")
        for objective in OBJECTIVES:
            random, theirs = (
                statistics.median(optuna_regret(objective, sampler(seed=seed)) for seed in SEEDS)
                for sampler in (optuna.samplers.RandomSampler, optuna.samplers.TPESampler)
            )
            ours = statistics.median(exp_regret(database, objective, seed, TRIALS) for seed in SEEDS)
            print(f"| {objective.name} | {random:.3g} | {theirs:.3g} | {ours:.3g} |", flush=True)
            ratios += [ours / theirs] if objective.name in TARGETED else []
        print(
            f"Ratio to Optuna on {TARGETED}: geometric mean {math.prod(ratios) ** (1 / 3):.2g}, worst {max(ratios):.2g}"
        )
        for objective in OBJECTIVES[:4]:
            time_late_trials(database, objective)


if __name__ == "__main__":
    main()
