"""The tasks that are reported, and the others on which the sampler's constants are chosen."""

import functions as f
import learners
import simulations
import tradeoffs as t
from task import Task, with_noise

SEEDS = {"real": 20, "noisy": 20, "smooth": 10, "rugged": 10, "constrained": 10, "fronts": 5}

REPORTED: dict[str, list[Task]] = {
    "real": [learners.SVC, learners.FOREST, learners.BOOSTING, learners.NETWORK],
    "noisy": [
        simulations.INVENTORY,
        simulations.STAFFING,
        with_noise(f.BRANIN, 1),
        with_noise(f.MIXED, 0.1),
        with_noise(f.HARTMANN6, 0.1),
        with_noise(f.BOWL, 0.1),
    ],
    "smooth": [f.BRANIN, f.MIXED, f.BOWL, f.FAILING],
    "rugged": [f.HARTMANN6, f.ROSENBROCK, f.BEALE, f.ACKLEY, f.RASTRIGIN, f.SCHWEFEL, f.SPARSE, f.PLATEAUS],
    "constrained": [learners.SMALL_TREE, t.GRAMACY, t.SPRING, t.HARTMANN_IN_BALL],
    "fronts": [learners.TREE_FRONT, t.BRANIN_CURRIN, t.ZDT1, t.DTLZ2],
}

FOR_TUNING: dict[str, list[Task]] = {
    "real": [learners.SVR, learners.SGD, learners.NEIGHBOURS, learners.TREE],
    "noisy": [
        simulations.NEWSVENDOR,
        simulations.CONTROLLER,
        with_noise(f.CAMEL, 0.2),
        with_noise(f.HARTMANN3, 0.3),
        with_noise(f.RIDGE, 0.1),
        with_noise(f.LEVY, 1),
    ],
    "smooth": [f.HARTMANN3, f.CAMEL, f.RIDGE],
    "rugged": [f.LEVY, f.MICHALEWICZ, f.GOLDSTEIN_PRICE, f.DIXON_PRICE, f.GRIEWANK, f.STYBLINSKI_TANG],
    "constrained": [t.RIDGE_ON_BUDGET, t.CAMEL_ON_ISLANDS, t.TRUSS, t.CAN],
    "fronts": [t.ZDT2, t.FONSECA_FLEMING, t.THREE_TOWNS, t.SHARES],
}
