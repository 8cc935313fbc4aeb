"""Runs a task with Optuna, and takes its best trials as what it recommends."""

import json
import random
from pathlib import Path

import optuna
from task import Outputs, Task, Vars

SAMPLERS = {"default": optuna.samplers.TPESampler, "GPSampler": optuna.samplers.GPSampler}


def suggested(task: Task, trial: optuna.Trial) -> Vars:
    for name, domain in task.space.items():
        if len(domain) == 2:
            trial.suggest_categorical(name, domain[1])
        elif domain[0] == "int":
            trial.suggest_int(name, int(domain[1]), int(domain[2]))
        else:
            trial.suggest_float(name, domain[1], domain[2], log=domain[0] == "loguniform")
    return dict(trial.params)


def create_study(sampler: str, task: Task, seed: int) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(directions=["minimize"] * len(task.goals), sampler=SAMPLERS[sampler](seed=seed))


def extend(study: optuna.Study, task: Task, runs: int, rng: random.Random) -> None:
    def objective(trial: optuna.Trial) -> list[float]:
        outputs = task.run(suggested(task, trial), rng)
        for key in task.constraints:
            trial.set_constraint(key, outputs[key])
        return [outputs[goal] for goal in task.goals]

    study.optimize(objective, n_trials=runs)


def search(sampler: str, task: Task, seed: int, cache: Path) -> list[Outputs]:
    """Returns the truth at each recommended point. These searches are slow, so each is kept in `cache`."""
    kept = cache / f"{optuna.__version__} {sampler} {task.name} {seed}.json"
    if not kept.exists():
        study = create_study(sampler, task, seed)
        extend(study, task, task.runs, random.Random(seed))
        best = study.best_trials[: None if len(task.goals) > 1 else 1]
        kept.write_text(json.dumps([task.truth(trial.params) for trial in best]))
    found: list[Outputs] = json.loads(kept.read_text())
    return found
