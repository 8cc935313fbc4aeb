"""Turns what searches recommend into one figure for each task."""

import math
import statistics
from collections.abc import Sequence

from task import Outputs, Task

# What each seed's search recommended: one point, a front, or nothing.
Searches = list[list[Outputs]]


def hypervolume(points: Sequence[Sequence[float]], reference: Sequence[float]) -> float:
    """The volume that the points dominate, up to `reference`, summed over slices along the first goal."""
    inside = sorted(tuple(p) for p in points if all(x < r for x, r in zip(p, reference, strict=True)))
    if not inside or len(reference) == 1:
        return reference[0] - inside[0][0] if inside else 0.0
    ends = [p[0] for p in inside[1:]] + [reference[0]]
    return sum(
        (end - inside[at][0]) * hypervolume([p[1:] for p in inside[: at + 1]], reference[1:])
        for at, end in enumerate(ends)
    )


def losses(task: Task, searches: Searches) -> list[float]:
    return [found[0]["loss"] if found and task.is_feasible(found[0]) else math.inf for found in searches]


def score(kind: str, task: Task, searches: Searches, minimum: float) -> float:
    """The mean hypervolume of fronts, and else the regret: its mean on real and noisy tasks, its median on others."""
    if kind == "fronts":
        fronts = ([[outputs[goal] for goal in task.goals] for outputs in found] for found in searches)
        return statistics.mean(hypervolume(front, task.reference) for front in fronts)
    average = statistics.mean if kind in ("real", "noisy") else statistics.median
    return max(0.0, average(losses(task, searches)) - minimum)


def lowest_known(task: Task, everyone: Sequence[Searches]) -> float:
    if task.minimum is not None or len(task.goals) > 1:
        return task.minimum or 0.0
    return min(loss for searches in everyone for loss in losses(task, searches))
