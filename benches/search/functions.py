"""Test functions with a known minimum. Those whose minimum would lie at the centre are shifted."""

import math

from task import Space, Vars, cube, exact, vector


def branin(v: Vars) -> float:
    x, y = vector(v)
    valley = y - 5.1 / (4 * math.pi**2) * x**2 + 5 / math.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10


# Each well has a depth, a steepness along every axis, and a centre.
Wells = list[tuple[float, list[float], list[float]]]
HARTMANN3_WELLS: Wells = [
    (1.0, [3, 10, 30], [0.3689, 0.1170, 0.2673]),
    (1.2, [0.1, 10, 35], [0.4699, 0.4387, 0.7470]),
    (3.0, [3, 10, 30], [0.1091, 0.8732, 0.5547]),
    (3.2, [0.1, 10, 35], [0.0381, 0.5743, 0.8828]),
]
HARTMANN6_WELLS: Wells = [
    (1.0, [10, 3, 17, 3.5, 1.7, 8], [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886]),
    (1.2, [0.05, 10, 17, 0.1, 8, 14], [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991]),
    (3.0, [3, 3.5, 1.7, 10, 17, 8], [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650]),
    (3.2, [17, 8, 0.05, 10, 0.1, 14], [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381]),
]


def in_wells(wells: Wells, v: Vars) -> float:
    total = 0.0
    for depth, steepness, centre in wells:
        total -= depth * math.exp(-sum(s * (x - c) ** 2 for s, x, c in zip(steepness, vector(v), centre, strict=True)))
    return total


def rosenbrock(v: Vars) -> float:
    x = vector(v)
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))


# The best log10 of the learning rate, and the loss that remains there.
OPTIMIZERS = {"sgd": (-1.0, 0.15), "adam": (-3.0, 0.0), "rmsprop": (-3.5, 0.3)}
ACTIVATIONS = {"relu": 0.1, "tanh": 0.4, "gelu": 0.0, "sigmoid": 0.8}
MIXED_SPACE: Space = {
    "activation": ("choice", list(ACTIVATIONS)),
    "dropout": ("uniform", 0, 0.8),
    "layers": ("int", 1, 12),
    "optimizer": ("choice", list(OPTIMIZERS)),
    "rate": ("loguniform", 1e-6, 1),
}


def mixed(v: Vars) -> float:
    """Shaped like a network: the best rate depends on the optimizer, the best dropout on the depth."""
    best_rate, floor = OPTIMIZERS[v["optimizer"]]
    rate = math.log(1 + (math.log10(v["rate"]) - best_rate) ** 2)
    dropout = 4 * (v["dropout"] - 0.05 * v["layers"]) ** 2
    depth = 0.04 * (v["layers"] - 5) ** 2
    return float(floor + ACTIVATIONS[v["activation"]] + rate + dropout + depth)


def ackley(v: Vars) -> float:
    x = [value - 1.7 * i + 4 for i, value in enumerate(vector(v), 1)]
    radius = math.sqrt(sum(value**2 for value in x) / len(x))
    ripple = sum(math.cos(2 * math.pi * value) for value in x) / len(x)
    return 20 + math.e - 20 * math.exp(-0.2 * radius) - math.exp(ripple)


def styblinski_tang(x: list[float]) -> float:
    return sum((value**4 - 16 * value**2 + 5 * value) / 2 + 39.16616570377142 for value in x)


def rastrigin(v: Vars) -> float:
    x = [value - 0.7 * i for i, value in enumerate(vector(v), 1)]
    return sum(value**2 + 10 - 10 * math.cos(2 * math.pi * value) for value in x)


def schwefel(v: Vars) -> float:
    return sum(418.9828872724338 - x * math.sin(math.sqrt(abs(x))) for x in vector(v))


def levy(v: Vars) -> float:
    w = [1 + (x - 1) / 4 for x in vector(v)]
    middle = sum((x - 1) ** 2 * (1 + 10 * math.sin(math.pi * x + 1) ** 2) for x in w[:-1])
    return math.sin(math.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + math.sin(2 * math.pi * w[-1]) ** 2)


def michalewicz(v: Vars) -> float:
    return -sum(math.sin(x) * math.sin(i * x**2 / math.pi) ** 20 for i, x in enumerate(vector(v), 1))


def beale(v: Vars) -> float:
    x, y = vector(v)
    return (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2


def goldstein_price(v: Vars) -> float:
    x, y = vector(v)
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))


def camel(v: Vars) -> float:
    x, y = vector(v)
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def dixon_price(v: Vars) -> float:
    x = vector(v)
    return (x[0] - 1) ** 2 + sum((i + 1) * (2 * x[i] ** 2 - x[i - 1]) ** 2 for i in range(1, len(x)))


def griewank(v: Vars) -> float:
    x = [value - 3 * i for i, value in enumerate(vector(v), 1)]
    return 1 + sum(value**2 for value in x) / 4000 - math.prod(math.cos(c / math.sqrt(i)) for i, c in enumerate(x, 1))


def bowl(v: Vars) -> float:
    """Each variable matters 0.7 times as much as the one before it."""
    return sum(4 * 0.7**i * (x - (0.37 * (i + 2)) % 1) ** 2 for i, x in enumerate(vector(v)))


def ridge(v: Vars) -> float:
    """Each variable is best close to the one before it, and the loss levels off far from there."""
    x = [0.3, *vector(v)]
    return sum(math.log1p(10 * (x[i] - x[i - 1] - 0.05) ** 2) / i for i in range(1, len(x)))


def plateaus(v: Vars) -> float:
    return sum(math.floor(2 * abs(x - 0.9 * i + 2)) for i, x in enumerate(vector(v), 1))


def failing(v: Vars) -> float:
    """NaN on about two fifths of the space, which begin just past the minimum."""
    x = vector(v)
    if x[0] + x[1] > 1.1:
        return math.nan
    return (x[0] - 0.65) ** 2 + 3 * (x[1] - 0.4) ** 2 + (x[2] - x[0]) ** 2 + abs(x[3] - 0.2)


BRANIN = exact("Branin", {"x1": ("uniform", -5, 10), "x2": ("uniform", 0, 15)}, branin, 0.397887357729738)
HARTMANN3 = exact("Hartmann 3", cube(3, 0, 1), lambda v: in_wells(HARTMANN3_WELLS, v), -3.862779787332663)
HARTMANN6 = exact("Hartmann 6", cube(6, 0, 1), lambda v: in_wells(HARTMANN6_WELLS, v), -3.322368011415515)
MIXED = exact("mixed", MIXED_SPACE, mixed, 0)
BOWL = exact("bowl", cube(15, 0, 1), bowl, 0)
RIDGE = exact("ridge", cube(9, 0, 1), ridge, 0)
CAMEL = exact("six-hump camel", cube(2, -2, 2), camel, -1.031628453489877)
FAILING = exact("failing", cube(4, 0, 1), failing, 0)
ROSENBROCK = exact("Rosenbrock", cube(4, -2, 2), rosenbrock, 0)
ACKLEY = exact("Ackley", cube(5, -15, 15), ackley, 0)
SPARSE = exact("sparse Styblinski-Tang", cube(15, -5, 5), lambda v: styblinski_tang([v["x3"], v["x8"], v["x14"]]), 0)
RASTRIGIN = exact("Rastrigin", cube(3, -5.12, 5.12), rastrigin, 0)
SCHWEFEL = exact("Schwefel", cube(2, -500, 500), schwefel, 0)
BEALE = exact("Beale", cube(2, -4.5, 4.5), beale, 0)
PLATEAUS = exact("plateaus", cube(5, -5, 5), plateaus, 0)
LEVY = exact("Levy", cube(4, -10, 10), levy, 0)
MICHALEWICZ = exact("Michalewicz", cube(5, 0, math.pi), michalewicz, -4.687658179088148)
GOLDSTEIN_PRICE = exact("Goldstein-Price", cube(2, -2, 2), goldstein_price, 3)
DIXON_PRICE = exact("Dixon-Price", cube(3, -10, 10), dixon_price, 0)
GRIEWANK = exact("Griewank", cube(2, -30, 30), griewank, 0)
STYBLINSKI_TANG = exact("Styblinski-Tang", cube(4, -5, 5), lambda v: styblinski_tang(vector(v)), 0)
