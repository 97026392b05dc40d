"""A policy's search against SciPy's, on random roads."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from simroute.microsim.policies.roads import Itinerary


@pytest.mark.parametrize("seed", range(30))
def test_the_cheapest_route_through_a_via_edge_costs_what_scipy_finds_and_is_drivable(seed):
    random = np.random.default_rng(seed)
    turns, costs = random.random((12, 12)) < 0.2, random.uniform(1, 9, 12)
    onward = {str(edge): [str(other) for other in np.flatnonzero(turns[edge])] for edge in range(12)}
    least = floyd_warshall(turns * costs)
    itinerary = Itinerary(onward, ["0"], ["1"], ["2", "3"])
    route = itinerary.cheapest(lambda edge: costs[int(edge)])
    found = math.inf if route is None else sum(costs[int(edge)] for _, edge in pairwise(route))
    assert found == pytest.approx(least[0, 1] + least[1, 2:4].min())
    assert route is None or itinerary.fault(route, onward) is None
