"""Small stochastic simulations. Their noise is skewed, and differs from point to point."""

import heapq
import math
import random

from task import Space, Vars, simulated, vector


def inventory(v: Vars, rng: random.Random) -> float:
    """The daily cost of ordering `batch` units whenever the stock, with what is on its way, falls below `reorder`."""
    stock, cost = float(v["reorder"]), 0.0
    orders: list[int] = []
    for day in range(100):
        stock += v["batch"] * orders.count(day)
        orders = [due for due in orders if due > day]
        stock -= rng.expovariate(1 / 20)
        cost += 0.5 * stock if stock > 0 else -5 * stock
        while stock + v["batch"] * len(orders) < v["reorder"]:
            orders.append(day + rng.randint(1, 4))
            cost += 60
    return cost / 100


def staffing(v: Vars, rng: random.Random) -> float:
    """Wages plus the cost of waiting, for three desks that every customer passes in turn."""
    times = [0.0]
    for _ in range(150):
        times.append(times[-1] + rng.expovariate(1))
    started, wages = sum(times), 0.0
    for desk, work in enumerate((2.0, 4.0, 1.0), 1):
        clerks, speed = v[f"clerks{desk}"], v[f"speed{desk}"]
        wages += clerks * (0.6 + 0.4 * speed**2)
        free_at = [0.0] * clerks
        for index, arrival in enumerate(sorted(times)):
            times[index] = max(arrival, free_at[0]) + rng.expovariate(speed / work)
            heapq.heapreplace(free_at, times[index])
    return wages + (sum(times) - started) / len(times)


def newsvendor(v: Vars, rng: random.Random) -> float:
    """The daily loss of stocking five goods that spoil, where a third of those who find none take the next."""
    loss = 0.0
    for _ in range(20):
        turned_away = 0.0
        for index, stocked in enumerate(vector(v)):
            demand = rng.lognormvariate(2.5 + 0.3 * index, 0.4) + turned_away / 3
            turned_away = max(0, demand - stocked)
            loss += stocked - (3.5 - 0.4 * index) * min(demand, stocked)
    return loss / 20


def controller(v: Vars, rng: random.Random) -> float:
    """The error and effort of a PID controller that holds a cart in gusts, with a noisy, filtered sensor."""
    place, speed, seen, summed, gust, cost = 1.0, 0.0, 1.0, 0.0, 0.0, 0.0
    for _ in range(200):
        change = v["filter"] * (place + rng.gauss(0, 0.05) - seen)
        seen += change
        summed += 0.1 * seen
        force = max(-5, min(5, -v["p"] * seen - v["i"] * summed - v["d"] * change / 0.1))
        gust = 0.95 * gust + rng.gauss(0, 0.2)
        speed += 0.1 * (force + gust - 0.3 * speed)
        place += 0.1 * speed
        cost += place**2 + 0.05 * force**2
    return math.log(cost / 200)


DESKS: Space = {f"clerks{desk}": ("int", 1, 10) for desk in (1, 2, 3)}
SPEEDS: Space = {f"speed{desk}": ("uniform", 0.5, 3) for desk in (1, 2, 3)}
GAINS: Space = {gain: ("loguniform", 0.01, 30) for gain in "pid"}

INVENTORY = simulated("inventory", {"reorder": ("int", 0, 300), "batch": ("int", 10, 300)}, inventory)
STAFFING = simulated("queues", DESKS | SPEEDS, staffing)
NEWSVENDOR = simulated("newsvendor", {f"x{i}": ("int", 0, 80) for i in range(1, 6)}, newsvendor)
CONTROLLER = simulated("controller", GAINS | {"filter": ("uniform", 0.05, 1)}, controller)
