"""Tables that leave out their quiet cells, against plain arrays."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import simroute
from simroute.evidence.turn_times import Delays, TurnTimes
from simroute.kernels.timed_search import LEAST_BOUNDED_NODES, Clock, TimedSearch, route_costs
from simroute.model.basics.tables import DENSE_CELLS, TimedTable, busy_rows, tallied
from simroute.model.routing.routes import RouteSet

ROWS = 12


def some_table(random, steps, in_blocks):
    """And the array that it stands for."""
    level, rows = random.integers(1, 9, ROWS).astype(np.float32), np.flatnonzero(random.random(ROWS) < 0.4)
    array = np.repeat(level[:, None], steps, axis=1)
    array[rows] += (random.random((len(rows), steps)) < 0.1) * random.integers(1, 50, (len(rows), steps))
    if not in_blocks:
        return TimedTable.of_rows(level, rows, array[rows]), array
    early, late = np.array_split(rows, 2)
    return TimedTable.of_blocks(level, steps).with_rows(early, array[early]).with_rows(late, array[late]), array


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("steps", [2, 16, 17, 50])
def test_a_table_is_the_array_that_it_stands_for(steps, in_blocks):
    clock = Clock(100.0, 10.0, steps)
    for random in map(np.random.default_rng, range(20)):
        (first, a), (second, b) = (some_table(random, steps, in_blocks) for _ in range(2))
        column = random.random((ROWS, 1))
        table, array = np.maximum(2 * first - second, column) + 1, np.maximum(2 * a - b, column) + 1
        assert np.array_equal(table.dense(), array) and np.array_equal(table.least(), array.min(axis=1))
        assert np.array_equal(TimedTable.stacked([first, second]).dense(), np.vstack([a, b]))
        row, at_s = random.integers(ROWS, size=30), random.uniform(50, 150 + 10 * steps, 30)
        found_s = route_costs(clock, table, table, RouteSet.of_routes(np.arange(31), row), np.arange(30), at_s)[0]
        assert found_s == approx(
            [np.interp(t, clock.moments_s, array[n]) for n, t in zip(row, at_s, strict=True)], 1e-4
        )


def test_a_tally_loses_nothing_of_its_quiet_rows():
    random = np.random.default_rng(1)
    row, step, weights = random.integers(ROWS, size=200), random.integers(9, size=200), random.random(200)
    table, array = tallied(row, step, weights, np.array([2, 7]), (ROWS, 9)), np.zeros((ROWS, 9))
    np.add.at(array, (row, step), weights)
    assert table.sums() == approx(array.sum(axis=1)) and table.dense()[[2, 7]] == approx(array[[2, 7]])


def test_a_large_quiet_network_takes_a_small_part_of_its_cells():
    rows, clock, random = 200_000, Clock(0.0, 216.0, 400), np.random.default_rng(1)
    row = np.append(random.integers(rows, size=20_000), np.full(5000, 77))
    begin_s = random.uniform(0, 86_000, len(row))
    passages = Delays(row, begin_s, np.full(len(row), 7.0), 0 * row, row < 0, row < 0)
    times = TurnTimes.of(passages, np.full(rows, 10.0), np.ones(rows, bool), clock)
    assert times.optimistic_s.cells.size < rows * clock.steps / 100
    assert set(times.optimistic_s[row, clock.place(begin_s).round().astype(int)]) == {17}
    count, _ = passages.tally(clock, rows)
    assert count.cells.size <= DENSE_CELLS and 77 in count.cell_rows
    assert len(busy_rows(np.zeros(1000, int), clock.steps)) == 1000


def test_searches_whose_bounds_stop_short_still_find_the_cheapest_routes():
    side, random = 70, np.random.default_rng(1)
    assert side**2 > 2 * LEAST_BOUNDED_NODES
    node = np.arange(side**2).reshape(side, side)
    pairs = np.hstack([[node[:-1].ravel(), node[1:].ravel()], [node[:, :-1].ravel(), node[:, 1:].ravel()]])
    tail, head = np.hstack([pairs, pairs[::-1]])
    network = simroute.Network.from_links(tail, head, simroute.TimeCurves.bpr(np.ones(len(tail)), 1000.0))
    # The bounds are of the first column, and everyone drives in the last.
    cost = np.cumsum(random.integers(1, 20, (len(tail), 2)), axis=1).astype(np.float32)
    ends = np.column_stack([np.zeros(200, int), random.integers(side**2, size=200), random.integers(100, size=200)])
    routes = TimedSearch(network).cheapest(Clock(0.0, 1.0, 2), cost, cost, ends, np.full(200, 5.0))
    least = dijkstra(csr_array((cost[:, 1], (network.tail, network.head))), indices=ends[:, 1])
    assert routes.totals(cost[:, 1].astype(float)) == approx(least[np.arange(200), ends[:, 2]], abs=0.01)
