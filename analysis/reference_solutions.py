"""The paper's two networks, solved by its own procedure with SciPy's SLSQP and none of simroute's solver.

It writes braess.csv and ema.csv for the tests, and prints how far simroute is from them.
"""

import logging
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from common import RESULTS, print_table
from scipy.optimize import minimize

import simroute

MILE, ROUTES_PER_PAIR = 1609.344, 3
# Equation (3), in mph and grams per mile, and the speed above which it is held.
FUEL_POLYNOMIAL, TOP_MPH = (2.57e-7, -5.20e-5, 3.92e-3, -1.4e-1, 6.80), 90.0
MOST_TURNS, SETTLED = 400, 1e-7
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Network:
    """Each pair's shortest routes at free flow. A class's variables are its shares of them."""

    def __init__(self, name: str) -> None:
        scenario = simroute.load(name)
        self.links, demand = scenario.network, scenario.demand
        self.time_s, routes, pair = self.links.curves.time, [], []
        for number, ends in enumerate(zip(demand.origin, demand.destination, strict=True)):
            shortest_first = sorted(self._routes(*ends, ()), key=lambda route: self.links.curves.free_s[route].sum())
            routes += shortest_first[:ROUTES_PER_PAIR]
            pair += [number] * len(shortest_first[:ROUTES_PER_PAIR])
        self.of_pair = (np.arange(len(demand))[:, None] == pair).astype(float)
        self.loads = np.array([np.bincount(route, minlength=len(self.links)) for route in routes]).T * demand.flow[pair]
        self.total = demand.total

    def _routes(self, node: int, goal: int, visited: tuple[int, ...]) -> Iterator[list[int]]:
        for link in np.flatnonzero(self.links.tail == node).tolist():
            if (head := self.links.head[link]) == goal:
                yield [link]
            elif head not in visited:
                yield from ([link, *rest] for rest in self._routes(head, goal, (*visited, node)))

    def fuel_g(self, flow: np.ndarray) -> np.ndarray:
        miles, hours = self.links.length_m / MILE, np.maximum(self.time_s(flow), 1e-9) / 3600
        return miles * np.exp(np.polyval(FUEL_POLYNOMIAL, np.minimum(miles / hours, TOP_MPH)))

    def beckmann(self, class_flow: np.ndarray, others: np.ndarray) -> np.ndarray:
        times = [self.time_s(others + class_flow * (point + 1) / 2) for point in GAUSS_POINTS]
        return class_flow * (GAUSS_WEIGHTS @ times) / 2

    def respond(self, cost: Callable[[np.ndarray], np.ndarray], share: float, start: np.ndarray) -> np.ndarray:
        """The route shares with the least `cost`, which is by link, of a class that has this share of the demand."""
        loads, scale, step = share * self.loads, cost(share * self.loads @ start).sum() / 1e3, 1e-2

        def with_slope(shares: np.ndarray) -> tuple[float, np.ndarray]:
            flow = loads @ shares
            return cost(flow).sum() / scale, (cost(flow + step) - cost(flow - step)) @ loads / (2 * step * scale)

        whole = {"type": "eq", "fun": lambda shares: self.of_pair @ shares - 1, "jac": lambda _: self.of_pair}
        limits = {"bounds": [(0, 1)] * len(start), "constraints": whole, "options": {"ftol": 1e-12, "maxiter": 500}}
        return minimize(with_slope, start, jac=True, method="SLSQP", **limits).x

    def equilibrium(self, rate: float, per_vehicle: Callable, shares: np.ndarray) -> np.ndarray:
        """The humans' shares and the fleet's, after they have responded to each other until the flows settle."""
        humans, fleet = shares
        for _ in range(MOST_TURNS):
            before = self.loads @ np.column_stack([(1 - rate) * humans, rate * fleet])
            if rate < 1:
                humans = self.respond(
                    lambda class_flow, cavs=before[:, 1]: self.beckmann(class_flow, cavs), 1 - rate, humans
                )
            driven = (1 - rate) * self.loads @ humans
            if rate > 0:
                fleet = self.respond(
                    lambda class_flow, others=driven: class_flow * per_vehicle(class_flow + others), rate, fleet
                )
            if abs(np.column_stack([driven, rate * self.loads @ fleet]) - before).max() < SETTLED * self.total:
                break
        return np.array([humans, fleet])


def solutions(name: str) -> pd.DataFrame:
    network, rows = Network(name), []
    even = np.tile((1 / network.of_pair.sum(axis=1)) @ network.of_pair, (2, 1))
    for rate in np.arange(11) / 10:
        shares = even
        # Fuel has several local optima, and is descended from the solution for time.
        for objective, per_vehicle in (("time", network.time_s), ("energy", network.fuel_g)):
            shares = network.equilibrium(rate, per_vehicle, shares)
            flows = dict(zip(("human", "cav"), shares @ network.loads.T, strict=True))
            flows["all"] = total = (1 - rate) * flows["human"] + rate * flows["cav"]
            for label in ["human"] * int(rate < 1) + ["cav"] * int(rate > 0) + ["all"]:
                means = [
                    flows[label] @ per_link(total) / network.total for per_link in (network.time_s, network.fuel_g)
                ]
                rows.append((objective, rate, label, *np.round(means, 3)))
    return pd.DataFrame(rows, columns=["objective", "penetration", "class", "mean_time_s", "mean_fuel_g"])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    (RESULTS / "reference").mkdir(parents=True, exist_ok=True)
    differences = []
    for name in ("braess", "ema"):
        theirs = solutions(name)
        theirs.to_csv(RESULTS / f"reference/{name}.csv", index=False)
        ours = pd.concat(simroute.sweep(name, objective=objective).table for objective in ("time", "energy"))
        both = theirs.merge(ours, on=["objective", "penetration", "class"])
        apart = {key: (both[f"{key}_y"] / both[f"{key}_x"] - 1).abs().max() for key in ("mean_time_s", "mean_fuel_g")}
        differences.append({"network": name, "rows": len(both)} | {key: f"{most:.0e}" for key, most in apart.items()})
    print_table(differences)
