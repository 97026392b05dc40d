"""The least squares that scales the demand toward the counts, and holds it near the prior.

This is the generalised least squares of Cascetta (1984). A cell's factor is the product of one for the whole demand and
one each for its origin, its destination, its period, its pair and itself. So a count also informs the trips that share
an end with those that pass it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints

# The standard deviation of each factor's logarithm: of the whole demand's, and of every other.
WHOLE_SPREAD, PART_SPREAD = 1.0, 0.5
# Both are this many times as wide where there is no prior.
WITHOUT_PRIOR = 2.0
# A count that is missed by more standard deviations than this pulls no harder, lest it spoil the others.
OUTLYING = 3.0
# Going over a bottleneck's limit weighs this many times as much as missing a count.
OVERLOADING = 10.0
# Without a prior, fewer trips are likelier. Each costs what this deviation of a typical count would pull on it.
PARSIMONY = 0.5
MOST_FOLDS = 10


def deviations(vehicles: Floats, others: Floats) -> Floats:
    """Return how far apart two counts are, in standard deviations of a Poisson count (Anscombe, 1948), like GEH."""
    return 2 * (np.sqrt(vehicles + 3 / 8) - np.sqrt(others + 3 / 8))


@dataclass(frozen=True, eq=False)
class Prior:
    """The demand to start from, as cells: the trips of one pair in one period.

    Attributes
    ----------
    groupings
        For each way to divide the cells that has factors of its own: each cell's group.
    is_known
        False where the matrix only lists its pairs.
    """

    trips: Floats
    groupings: Sequence[Ints]
    is_known: bool = True

    @cached_property
    def design(self) -> Any:
        """A sparse matrix of cells by factors, which turns standard normal numbers into the logarithms of factors."""
        from scipy.sparse import csr_array, hstack

        cells = np.arange(len(self.trips))
        spreads = [(np.zeros_like(cells), WHOLE_SPREAD)]
        for grouping in self.groupings:
            _, first, group = np.unique(grouping, return_index=True, return_inverse=True)
            # A grouping that repeats another would only widen that one's spread.
            if not any(np.array_equal(first[group], earlier) for earlier, _ in spreads):
                spreads.append((first[group], PART_SPREAD))
        blocks = [csr_array((np.full(len(cells), spread), (cells, group))) for group, spread in spreads]
        design = hstack(blocks, "csc") * (1.0 if self.is_known else WITHOUT_PRIOR)
        return design[:, np.diff(design.indptr) > 0].tocsr()


@dataclass(frozen=True, eq=False)
class Estimation:
    """The demand that best explains some counts, on routes that stay as they are.

    Attributes
    ----------
    shares
        A sparse matrix of counts by cells: how often one trip of the cell passes the count.
    background
        The vehicles of each count that belong to no cell.
    loads, limits
        A sparse matrix of bottlenecks by cells, like `shares`, and the trips that each bottleneck can take.
    route_error
        How many times the variance of a count the shares may be wrong by, as on routes that have yet to change.
    """

    prior: Prior
    shares: Any
    background: Floats
    counted: Floats
    loads: Any = None
    limits: Floats = field(default_factory=lambda: np.zeros(0))
    route_error: float = 0.0

    def expected(self, trips: Floats) -> Floats:
        """Return the counts that these trips would give."""
        return np.asarray(self.shares @ trips + self.background)

    @cached_property
    def trips(self) -> Floats:
        """The fitted trips of each cell."""
        return self._fitted(np.ones(len(self.counted), bool))

    def cross_validated(self, place: Ints) -> Floats:
        """Predict each count from a fit that has seen no count of the same `place`."""
        places = np.unique(place, return_inverse=True)[1]
        fold = np.random.default_rng(0).permutation(places.max() + 1)[places] % MOST_FOLDS
        predicted = np.zeros(len(self.counted))
        for number in np.unique(fold).tolist():
            predicted[fold == number] = self.expected(self._fitted(fold != number))[fold == number]
        return predicted

    def _fitted(self, is_given: Flags) -> Floats:
        from scipy.optimize import minimize
        from scipy.sparse import csr_array

        design, shares = self.prior.design, self.shares.tocsr()[is_given]
        counted, background, by_factor, by_cell = self.counted[is_given], self.background[is_given], design.T, shares.T

        loads = csr_array((0, shares.shape[1])) if self.loads is None else self.loads
        by_load, price = loads.T, 0.0 if self.prior.is_known else PARSIMONY / np.sqrt(counted.mean() + 1)

        def trips_of(normals: Floats) -> Floats:
            return np.asarray(self.prior.trips * np.exp(np.minimum(design @ normals, 30)))

        def cost(normals: Floats) -> tuple[float, Floats]:
            trips = trips_of(normals)
            expected, load = shares @ trips + background, loads @ trips
            missed, over = deviations(expected, counted), deviations(load, self.limits).clip(0)
            softened = np.sqrt(1 + (missed / OUTLYING) ** 2)
            total = OUTLYING**2 * (softened - 1).sum() + OVERLOADING * over @ over / 2 + price * trips.sum()
            per_trip = by_cell @ (missed / softened / np.sqrt(expected + 3 / 8)) + price
            per_trip += by_load @ (OVERLOADING * over / np.sqrt(load + 3 / 8))
            held = (1 + self.route_error) * normals
            return float(total + held @ normals / 2), by_factor @ (per_trip * trips) + held

        found = minimize(cost, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 2000})
        return trips_of(found.x)
