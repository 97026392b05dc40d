"""What is read or written in bulk is what it would be cell by cell."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall

import simroute
from simroute.formats.csv_input import find_table
from simroute.formats.csv_output import table_text
from simroute.formats.numbers import decimal_mark
from simroute.model.roads.graph import FreeFlowGraph
from simroute.model.routing.routes import BLOCK_ROUTES, RouteSet

CELLS = st.sampled_from(["1", "2.50", "1.234", "1.234.567", "-3e2", "a", "b", "total", "x_1", ""])


def read(text):
    try:
        table = find_table(Path("t.csv"), text, {}, lambda row: "a" in row)
        return table.rows, list(table.lines), table.numbers("b", signed=True).tolist()
    except simroute.InputError as error:
        return str(error)


@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=4), st.sampled_from(",;\t"))
def test_a_plain_table_is_read_as_one_with_a_comment_under_it(rows, delimiter):
    text = "title\n" + "".join(delimiter.join(row) + "\n" for row in [["a", "b"], *rows])
    assert read(text) == read(text + "# the end\n")


@pytest.mark.parametrize(
    ("cells", "mark"),
    [
        (["1.234"], None),
        (["1.234", "2.5"], "."),
        (["1.234.567", "3"], ","),
        (["1.234.567", "2.5"], None),
        (["0,125"], ","),
    ],
)
def test_the_decimal_mark_is_what_all_cells_agree_on(cells, mark):
    assert decimal_mark(cells) == mark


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
