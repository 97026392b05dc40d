"""The fewest vehicles that must follow the fleet to bring about the system optimum (after Sharon et al., AAAI 2018).

At the optimum a human can stay only on a route that is both quickest and of least marginal cost. A linear program
finds the most that can, while humans and CAVs together make up the optimum's link flows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simroute.errors import SimrouteError
from simroute.model.basics.arrays import Floats
from simroute.model.routing.routes import RouteSet
from simroute.notes import Progress, no_progress
from simroute.planning.static.optimal_paths import OptimalPaths, Stretch, optimal_paths
from simroute.planning.static.problem import Equilibrium, Problem

# The program's two classes: the humans, and the CAVs.
STAYING, RECRUITED = range(2)
# Less than this share of a pair is the linear program's rounding.
NEGLIGIBLE = 1e-9

Mix = list[tuple[tuple[int, ...], float]]
"""Routes, each with its probability."""


@dataclass
class _Origin:
    """One origin's part of the program. Mappings are by junction.

    Attributes
    ----------
    demand, may_stay
        veh/h that pass no later junction, and those of them whose last stretch a human would take.
    staying, flows
        The columns of the humans among them; and by class, the column of each stretch that it may take.
    """

    paths: OptimalPaths
    demand: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    may_stay: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    staying: dict[int, int] = field(default_factory=dict)
    flows: tuple[dict[int, dict[int, Stretch]], ...] = field(default_factory=lambda: ({}, {}))


class _Program:
    """The linear program that maximises the humans. Link rows come first, then each class's balance per junction."""

    def __init__(self, link_flow: Floats) -> None:
        self.totals: list[float] = link_flow.tolist()
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.values: list[float] = []
        self.gain: list[float] = []
        self.most: list[float] = []

    def row(self, total: float) -> int:
        self.totals.append(total)
        return len(self.totals) - 1

    def column(self, adds: Sequence[int], takes: Sequence[int], gain: float = 0.0, most: float = np.inf) -> int:
        self.rows += [*adds, *takes]
        self.values += [1.0] * len(adds) + [-1.0] * len(takes)
        self.columns += [len(self.gain)] * (len(adds) + len(takes))
        self.gain.append(gain)
        self.most.append(most)
        return len(self.gain) - 1

    def add(self, paths: OptimalPaths, flow: Sequence[float]) -> _Origin:
        origin = _Origin(paths)
        for pair, last in paths.last.items():
            origin.demand[last.junction] += flow[pair]
            origin.may_stay[last.junction] += flow[pair] * last.is_quickest
            for link in last.links:
                self.totals[link] -= flow[pair]
        rows = {junction: (self.row(0.0), self.row(origin.demand[junction])) for junction in paths.into}
        for junction, stretches in paths.into.items():
            here = rows[junction]
            origin.staying[junction] = self.column([here[RECRUITED]], [here[STAYING]], 1.0, origin.may_stay[junction])
            for kind in (STAYING, RECRUITED):
                origin.flows[kind][junction] = {
                    self.column([here[kind], *s.links], [rows[s.junction][kind]] if s.junction in rows else []): s
                    for s in stretches
                    if kind == RECRUITED or s.is_quickest
                }
        return origin

    def solve(self, free_links: Sequence[int]) -> list[float]:
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        if not self.gain:
            return []
        matrix = csr_array((self.values, (self.rows, self.columns)), (len(self.totals), len(self.gain)))
        binding = np.diff(matrix.indptr) > 0
        binding[list(free_links)] = False
        bounds = np.column_stack([np.zeros(len(self.most)), self.most])
        totals = np.maximum(self.totals, 0)[binding]
        result = linprog(-np.array(self.gain), A_eq=matrix[binding], b_eq=totals, bounds=bounds, method="highs")
        if not result.success:
            raise SimrouteError(f"the linear program for the least share was not solved: {result.message}")
        return list(result.x.tolist())


def least_share(
    problem: Problem, optimum: Equilibrium, progress: Progress = no_progress
) -> tuple[Floats, RouteSet, RouteSet]:
    """Return each pair's share of CAVs, the humans' routes and the CAVs', given the system `optimum` as one class."""
    (routes,), (link_flow,), network = optimum.routes.values(), optimum.flows.values(), problem.network
    cost, flow = network.curves.time(optimum.total_flow) + network.surcharge_s, problem.demand.flow.tolist()
    program, origins = _Program(link_flow), []
    for paths in optimal_paths(problem, routes, cost, optimum.link_costs[0]):
        origins.append(program.add(paths, flow))
        progress("Finding the least share", 0.3 * (max(paths.last) + 1) / len(flow))
    # Where the time does not depend on the flow, any flow is as good as the optimum's.
    curves = network.curves
    constant = (curves.bpr_s == 0) & (curves.queue_s == 0) & ~curves.polynomial_s.any(axis=1)
    solution = program.solve(np.flatnonzero(constant).tolist())
    progress("Finding the least share", 0.9)

    share = np.ones(len(flow))
    mixes: tuple[list[Mix], ...] = ([], [])
    for origin in origins:
        stay = {junction: solution[column] for junction, column in origin.staying.items()}
        ending = (stay, {junction: origin.demand[junction] - humans for junction, humans in stay.items()})
        to_junction = [_decomposed(origin, kind, ending[kind], solution) for kind in (STAYING, RECRUITED)]
        for pair, last in origin.paths.last.items():
            humans, cavs = (mix.get(last.junction, [((), 1.0)]) for mix in to_junction)
            if last.is_quickest and humans:
                recruited = cavs and last.junction in stay
                share[pair] = 1 - stay[last.junction] / origin.may_stay[last.junction] if recruited else 0.0
            # A class that has no vehicles on a pair still needs a route for it.
            for kind, mix in enumerate((humans or cavs, cavs or humans)):
                found = [((*links, *last.links), probability) for links, probability in mix]
                mixes[kind].append(found or [(tuple(routes.links_of(routes.first_route[pair]).tolist()), 1.0)])
    share = np.where(share < NEGLIGIBLE, 0.0, np.where(share > 1 - NEGLIGIBLE, 1.0, share))
    return share, _route_set(mixes[STAYING]), _route_set(mixes[RECRUITED])


def _decomposed(origin: _Origin, kind: int, ending: dict[int, float], remaining: list[float]) -> dict[int, Mix]:
    """Decompose one class's `remaining` flows on the stretches into routes to each junction, the fullest first."""
    mixes = {}
    for end, vehicles in ending.items():
        found: Mix = []
        while vehicles > NEGLIGIBLE * origin.demand[end] > 0:
            passed, columns, links = [end], [], tuple[int, ...]()
            while passed[-1] != origin.paths.origin:
                stretches = {c: s for c, s in origin.flows[kind][passed[-1]].items() if s.junction not in passed}
                if not stretches:
                    break
                columns.append(max(stretches, key=remaining.__getitem__))
                passed.append(stretches[columns[-1]].junction)
                links = stretches[columns[-1]].links + links
            taken = min([vehicles, *(remaining[column] for column in columns)])
            if passed[-1] != origin.paths.origin or taken <= NEGLIGIBLE * origin.demand[end]:
                break
            for column in columns:
                remaining[column] -= taken
            found.append((links, taken))
            vehicles -= taken
        total = sum(taken for _, taken in found)
        mixes[end] = [(links, taken / total) for links, taken in found]
    return mixes


def _route_set(mixes: Sequence[Mix]) -> RouteSet:
    routes = RouteSet.from_lists([[links for links, _ in mix] for mix in mixes])
    return replace(routes, probability=np.array([probability for mix in mixes for _, probability in mix]))
