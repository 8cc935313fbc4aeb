"""Test problems with several goals, or with constraints."""

import math

from functions import BRANIN, HARTMANN6, RIDGE, camel
from task import Outputs, Space, Task, Vars, cube, vector

TWO, THREE = ("a", "b"), ("a", "b", "c")


def zdt(v: Vars, bend: float) -> Outputs:
    """The best of the other variables is moved off the edge of the space, where a sampler finds it for free."""
    first, *others = vector(v)
    distance = 1 + 9 * sum(abs(x - 0.3) for x in others) / len(others)
    return {"a": first, "b": distance * (1 - (first / distance) ** bend)}


def dtlz2(v: Vars) -> Outputs:
    up, around, *others = vector(v)
    radius = 1 + sum((x - 0.6) ** 2 for x in others)
    up, around = up * math.pi / 2, around * math.pi / 2
    flat = radius * math.cos(up)
    return {"a": flat * math.cos(around), "b": flat * math.sin(around), "c": radius * math.sin(up)}


def shares(v: Vars) -> Outputs:
    """Three parts of a whole, which the other variables inflate."""
    first, second, *others = vector(v)
    whole = 1 + 4 * sum((x - 0.35) ** 2 for x in others)
    return {"a": whole * first * second, "b": whole * first * (1 - second), "c": whole * (1 - first)}


def branin_currin(v: Vars) -> Outputs:
    x, y = vector(v)
    ratio = (2300 * x**3 + 1900 * x**2 + 2092 * x + 60) / (100 * x**3 + 500 * x**2 + 4 * x + 20)
    currin = (1 - math.exp(-0.5 / max(y, 1e-9))) * ratio
    return {"a": BRANIN.truth({"x1": 15 * x - 5, "x2": 15 * y})["loss"], "b": currin}


def fonseca_fleming(v: Vars) -> Outputs:
    shift = 1 / math.sqrt(len(v))
    a, b = (1 - math.exp(-sum((x + sign * shift) ** 2 for x in vector(v))) for sign in (-1, 1))
    return {"a": a, "b": b}


def three_towns(v: Vars) -> Outputs:
    towns = [(0.2, 0.2, 0.3, 0.8), (0.9, 0.3, 0.4, 0.5), (0.4, 0.8, 0.7, 0.6)]
    return {goal: math.dist(vector(v), town) ** 2 for goal, town in zip(THREE, towns, strict=True)}


def gramacy(v: Vars) -> Outputs:
    x, y = vector(v)
    wave = 1.5 - x - 2 * y - 0.5 * math.sin(2 * math.pi * (x**2 - 2 * y))
    return {"loss": x + y, "wave": wave, "disc": x**2 + y**2 - 1.5}


def spring(v: Vars) -> Outputs:
    """The weight of a coil spring, of which under 1% of the designs hold."""
    wire, coil, turns = v["wire"], v["coil"], v["turns"]
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    return {
        "loss": (turns + 2) * coil * wire**2,
        "deflection": 1 - coil**3 * turns / (71785 * wire**4),
        "shear": shear,
        "surge": 1 - 140.45 * wire / (coil**2 * turns),
    }


def hartmann_in_ball(v: Vars) -> Outputs:
    return HARTMANN6.truth(v) | {"radius": math.hypot(*vector(v)) - 0.9}


def ridge_on_budget(v: Vars) -> Outputs:
    return RIDGE.truth(v) | {"spent": sum(vector(v)) - 3}


def camel_on_islands(v: Vars) -> Outputs:
    return {"loss": camel(v), "water": 0.6 - math.sin(3 * v["x1"]) * math.sin(3 * v["x2"])}


def truss(v: Vars) -> Outputs:
    """The volume of a truss of three bars, and the stress in the one that bears most."""
    outer, middle = vector(v)
    stress = (math.sqrt(2) * outer + middle) / (math.sqrt(2) * outer**2 + 2 * outer * middle)
    return {"loss": 2 * math.sqrt(2) * outer + middle, "stress": stress - 1}


def can(v: Vars) -> Outputs:
    """The metal in a can that must hold a litre, and not buckle."""
    radius, height, wall, lid = vector(v)
    metal = 2 * math.pi * radius * (height * wall + radius * lid)
    return {
        "loss": metal,
        "short": 1 - math.pi * radius**2 * height,
        "wall": radius * height / 4 - wall,
        "lid": radius**2 - lid,
    }


SPRING_SPACE: Space = {"wire": ("uniform", 0.05, 0.2), "coil": ("uniform", 0.25, 1.3), "turns": ("uniform", 2, 15)}

ZDT1 = Task("ZDT1", cube(5, 0, 1), lambda v: zdt(v, 0.5), goals=TWO, reference=(1.1, 2))
ZDT2 = Task("ZDT2", cube(4, 0, 1), lambda v: zdt(v, 2), goals=TWO, reference=(1.1, 2))
DTLZ2 = Task("DTLZ2", cube(6, 0, 1), dtlz2, goals=THREE, reference=(1.2, 1.2, 1.2))
BRANIN_CURRIN = Task("Branin and Currin", cube(2, 0, 1), branin_currin, goals=TWO, reference=(18, 6))
FONSECA_FLEMING = Task("Fonseca-Fleming", cube(3, -2, 2), fonseca_fleming, goals=TWO, reference=(1, 1))
THREE_TOWNS = Task("three towns", cube(4, 0, 1), three_towns, goals=THREE, reference=(1, 1, 1))
SHARES = Task("shares", cube(5, 0, 1), shares, goals=THREE, reference=(1.1, 1.1, 1.1))
GRAMACY = Task("Gramacy", cube(2, 0, 1), gramacy, 50, constraints=("wave", "disc"))
SPRING = Task("spring", SPRING_SPACE, spring, 50, constraints=("deflection", "shear", "surge"))
HARTMANN_IN_BALL = Task("Hartmann 6 in a ball", HARTMANN6.space, hartmann_in_ball, 50, constraints=("radius",))
RIDGE_ON_BUDGET = Task("ridge on a budget", RIDGE.space, ridge_on_budget, 50, constraints=("spent",))
CAMEL_ON_ISLANDS = Task("camel on islands", cube(2, -2, 2), camel_on_islands, 50, constraints=("water",))
TRUSS = Task("truss", cube(2, 0.01, 1), truss, 50, constraints=("stress",))
CAN = Task("can", cube(4, 0.1, 2), can, 50, constraints=("short", "wall", "lid"))
