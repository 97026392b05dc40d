"""What is read or written in bulk is what it would be cell by cell."""

import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall

import simroute
from simroute.formats.csv_output import table_text
from simroute.formats.numbers import decimal_marks
from simroute.model.roads.graph import FreeFlowGraph
from simroute.model.routing.routes import BLOCK_ROUTES, RouteSet


@pytest.mark.parametrize(
    ("cells", "marks"),
    [
        (["1.234"], []),
        (["1.234", "2.5"], ["."]),
        (["1.234.567", "3"], [","]),
        (["1.234.567", "2.5"], [".", ","]),
        (["0,125"], [","]),
    ],
)
def test_the_decimal_marks_that_cells_prove(cells, marks):
    assert decimal_marks(cells) == marks


@pytest.mark.parametrize("odd", ["=1+1", 'a"b', "a;b", "a\nb", "-2+3"])
def test_one_odd_cell_in_a_long_table_stays_text(odd):
    names, numbers = ["-road"] * 4500 + [odd], [0.1] * 4500 + [math.nan]
    rows = list(csv.reader(io.StringIO(table_text({"name": names, "time": numbers}))))
    assert rows == [["name", "time"], *[["-road", "0.1"]] * 4500, ["'" * (odd[0] in "=-") + odd, ""]]


def test_totals_along_more_routes_than_one_block_has():
    random = np.random.default_rng(0)
    routes = [random.integers(0, 50, random.integers(0, 4)).tolist() for _ in range(2 * BLOCK_ROUTES + 1)]
    assert RouteSet.from_lists([routes]).totals(np.arange(50.0)).tolist() == [sum(route) for route in routes]


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)).filter(lambda ends: ends[0] != ends[1]), min_size=1))
def test_pairs_are_connected_where_a_route_exists(links):
    tails, heads = zip(*sorted(links), strict=True)
    network = simroute.Network.from_links(tails, heads, simroute.TimeCurves.bpr(*np.ones((2, len(links)))))
    arcs = np.zeros((len(network.node_ids),) * 2)
    arcs[network.tail, network.head] = 1
    connected = FreeFlowGraph(network).connected(*np.indices(arcs.shape).reshape(2, -1))
    assert connected.tolist() == np.isfinite(floyd_warshall(arcs)).ravel().tolist()
