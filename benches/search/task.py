"""What a benchmark task is: a space, a program that is run at its points, and the truth by which a search is judged."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Vars = Mapping[str, Any]
Outputs = dict[str, float]
Domain = tuple[str, float, float] | tuple[str, list[str]]
Space = dict[str, Domain]


@dataclass(frozen=True)
class Task:
    """Every goal is minimised, and a point is feasible where no constraint is above 0."""

    name: str
    space: Space
    truth: Callable[[Vars], Outputs]
    runs: int = 100
    noisy_run: Callable[[Vars, random.Random], Outputs] | None = None
    # Where it is not known, the lowest loss that any search reached stands in.
    minimum: float | None = None
    goals: tuple[str, ...] = ("loss",)
    constraints: tuple[str, ...] = ()
    # The corner from which the hypervolume of a front is measured.
    reference: tuple[float, ...] = ()

    def run(self, point: Vars, rng: random.Random) -> Outputs:
        return self.noisy_run(point, rng) if self.noisy_run else self.truth(point)

    def is_feasible(self, outputs: Outputs) -> bool:
        return all(outputs[key] <= 0 for key in self.constraints)


def exact(
    name: str, space: Space, loss: Callable[[Vars], float], minimum: float | None = None, runs: int = 100
) -> Task:
    return Task(name, space, lambda v: {"loss": float(loss(v))}, runs, minimum=minimum)


def with_noise(task: Task, sd: float) -> Task:
    def run(v: Vars, rng: random.Random) -> Outputs:
        return {"loss": task.truth(v)["loss"] + rng.gauss(0, sd)}

    return Task(f"{task.name}, noise {sd:g}", task.space, task.truth, task.runs, run, task.minimum)


def simulated(name: str, space: Space, simulate: Callable[[Vars, random.Random], float]) -> Task:
    """Makes a task of a simulation, whose truth is its mean over 400 fixed seeds."""

    def truth(v: Vars) -> Outputs:
        return {"loss": sum(simulate(v, random.Random(f"truth {seed}")) for seed in range(400)) / 400}

    return Task(name, space, truth, noisy_run=lambda v, rng: {"loss": simulate(v, rng)})


def cube(count: int, low: float, high: float) -> Space:
    return {f"x{i}": ("uniform", low, high) for i in range(1, count + 1)}


def vector(v: Vars) -> list[float]:
    return [v[f"x{i}"] for i in range(1, len(v) + 1)]
