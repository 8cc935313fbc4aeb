"""Benchmark functions for the search, all to be minimised. objectives.lua holds the same ones."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Vars = Mapping[str, Any]
Domain = tuple[str, float, float] | tuple[str, list[str]]


@dataclass(frozen=True)
class Objective:
    name: str
    minimum: float
    space: dict[str, Domain]
    value: Callable[[Vars], float]


def cube(count: int, low: float, high: float) -> dict[str, Domain]:
    return {f"x{i}": ("uniform", low, high) for i in range(1, count + 1)}


def vector(v: Vars, count: int) -> list[float]:
    return [v[f"x{i}"] for i in range(1, count + 1)]


def branin(v: Vars) -> float:
    x, y = vector(v, 2)
    valley = y - 5.1 / (4 * math.pi**2) * x**2 + 5 / math.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10


# Each well has a depth, a steepness along every axis, and a centre.
HARTMANN_WELLS = [
    (1.0, [10, 3, 17, 3.5, 1.7, 8], [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886]),
    (1.2, [0.05, 10, 17, 0.1, 8, 14], [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991]),
    (3.0, [3, 3.5, 1.7, 10, 17, 8], [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650]),
    (3.2, [17, 8, 0.05, 10, 0.1, 14], [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381]),
]


def hartmann6(v: Vars) -> float:
    x = vector(v, 6)
    total = 0.0
    for depth, steepness, centre in HARTMANN_WELLS:
        distance = sum(steepness[i] * (x[i] - centre[i]) ** 2 for i in range(6))
        total -= depth * math.exp(-distance)
    return total


def rosenbrock4(v: Vars) -> float:
    x = vector(v, 4)
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(3))


# The best log10 of the learning rate, and the loss that remains there.
OPTIMIZERS = {"sgd": (-1.0, 0.15), "adam": (-3.0, 0.0), "rmsprop": (-3.5, 0.3)}
ACTIVATIONS = {"relu": 0.1, "tanh": 0.4, "gelu": 0.0, "sigmoid": 0.8}


def mixed(v: Vars) -> float:
    """Shaped like a network: the best rate depends on the optimizer, the best dropout on the depth."""
    best_rate, floor = OPTIMIZERS[v["optimizer"]]
    rate = math.log(1 + (math.log10(v["rate"]) - best_rate) ** 2)
    dropout = 4 * (v["dropout"] - 0.05 * v["layers"]) ** 2
    depth = 0.04 * (v["layers"] - 5) ** 2
    return float(floor + ACTIVATIONS[v["activation"]] + rate + dropout + depth)


def ackley5(v: Vars) -> float:
    """Many local minima. Shifted, so that trying the centre gains nothing."""
    x = [value - 1.7 * i + 4 for i, value in enumerate(vector(v, 5), 1)]
    radius = math.sqrt(sum(value**2 for value in x) / 5)
    ripple = sum(math.cos(2 * math.pi * value) for value in x) / 5
    return 20 + math.e - 20 * math.exp(-0.2 * radius) - math.exp(ripple)


def sparse16(v: Vars) -> float:
    """Styblinski-Tang in three variables, among thirteen that do nothing."""
    return float(sum(x**4 - 16 * x**2 + 5 * x for x in (v["x3"], v["x8"], v["x14"])) / 2)


def plateaus5(v: Vars) -> float:
    """Flat steps, with no slope to follow."""
    return sum(math.floor(2 * abs(x - 0.9 * i + 2)) for i, x in enumerate(vector(v, 5), 1))


def failing4(v: Vars) -> float:
    """NaN on about two fifths of the space, which begin just past the minimum."""
    x = vector(v, 4)
    if x[0] + x[1] > 1.1:
        return math.nan
    return (x[0] - 0.65) ** 2 + 3 * (x[1] - 0.4) ** 2 + (x[2] - x[0]) ** 2 + abs(x[3] - 0.2)


MIXED_SPACE: dict[str, Domain] = {
    "activation": ("choice", list(ACTIVATIONS)),
    "dropout": ("uniform", 0, 0.8),
    "layers": ("int", 1, 12),
    "optimizer": ("choice", list(OPTIMIZERS)),
    "rate": ("loguniform", 1e-6, 1),
}

OBJECTIVES = [
    Objective("branin", 0.397887357729738, {"x1": ("uniform", -5, 10), "x2": ("uniform", 0, 15)}, branin),
    Objective("hartmann6", -3.322368011415515, cube(6, 0, 1), hartmann6),
    Objective("rosenbrock4", 0, cube(4, -2, 2), rosenbrock4),
    Objective("mixed", 0, MIXED_SPACE, mixed),
    Objective("ackley5", 0, cube(5, -15, 15), ackley5),
    Objective("sparse16", -117.49849711131426, cube(16, -5, 5), sparse16),
    Objective("plateaus5", 0, cube(5, -5, 5), plateaus5),
    Objective("failing4", 0, cube(4, 0, 1), failing4),
]
