"""What other programs put into link tables, TNTP files and OMX matrices."""

import h5py
import numpy as np
import pytest
from helpers import load_tables, selfish_flows, write
from pytest import approx
from test_tables import RING, TNTP_TRIPS, load_tntp

import simroute
from simroute import InputError


def notes(scenario):
    return "\n".join(scenario.warnings)


def test_aequilibraes_directions(tmp_path):
    links = "link_id,a_node,b_node,direction,time,capacity,grade\na,1,2,0,10,9,2\nb,2,1,1,30,9,0\nc,1,3,-1,5,9,1\n"
    scenario = load_tables(tmp_path, links, "o,d,flow\n2,1,1\n3,1,2\n")
    assert simroute.solve(scenario).links[["link", "from", "to", "flow"]].values.tolist() == [
        ["a", "1", "2", 0],
        ["a:reverse", "2", "1", 1],
        ["b", "2", "1", 0],
        ["c", "3", "1", 2],
    ]
    assert scenario.network.grade_percent.tolist() == [2, -2, 0, -1]


def test_aequilibraes_modes_centroids_and_values_per_direction(tmp_path):
    links = "a_node,b_node,direction,modes,distance,speed_ab,speed_ba,capacity_ab,capacity_ba\n"
    links += "1,2,1,wb,9,5,,9,\n1,2,0,ct,1000,60,30,900,700\n1,3,1,c,100,60,,9,\n3,2,1,c,100,60,,9,\n"
    files = {
        "l_csv": links,
        "d_csv": "o,d,flow\n1,2,1\n",
        "n_csv": "node_id,x,y,is_centroid\n1,0,0,1\n2,9,0,0\n3,5,5,1",
    }
    net, demand, nodes = write(tmp_path, **files)
    scenario = simroute.load(net=net, demand=demand, nodes=nodes)
    network = scenario.network
    assert network.link_ids == ("2", "2:reverse", "3", "4")
    assert (network.curves.free_s[:2], network.curves.capacity[:2]) == (approx([60, 120]), approx([900, 700]))
    assert selfish_flows(scenario) == [1, 0, 0, 0]


CASED = "from,to,time,capacity\n{},work,10,9999\nhome,work,13,9999\n"


@pytest.mark.parametrize("slip", ["HOME", "home.", "\uff48\uff4f\uff4d\uff45"])
def test_a_slip_in_an_id_of_the_links_is_refused(tmp_path, slip):
    with pytest.raises(InputError, match=f"'{slip}' is a dead end. Spell them alike"):
        load_tables(tmp_path, CASED.format(slip), "o,d,flow\nhome,work,5\n")


def test_the_demand_and_the_nodes_find_an_id_in_another_case(tmp_path):
    nodes = write(tmp_path, n_csv="node,x,y\nhome,0,0\nWork,900,0\n")
    scenario = load_tables(tmp_path, CASED.format("home"), "o,d,flow\nHome,work,2\nhome,WORK,3\n", nodes=nodes)
    assert scenario.network.coordinates[scenario.network.head].tolist() == [[900, 0]] * 2
    assert (selfish_flows(scenario), scenario.demand.pair_name(0)) == ([5, 0], "home → work")
    assert "letter case" in notes(scenario)


def test_nodes_that_are_both_in_use_stay_apart(tmp_path):
    scenario = load_tables(tmp_path, CASED.format("HOME"), "o,d,flow\nhome,work,5\nHOME,work,1\n")
    assert selfish_flows(scenario) == [1, 5]
    assert "'HOME' and 'home' differ only in letter case or form, and stay apart" in notes(scenario)


def test_counts_with_a_row_of_totals(tmp_path):
    counts = write(tmp_path, c_csv="link,flow\n1,4\n2,5\n3,0\nTotal,9\n")
    assert load_tables(tmp_path, RING, "o,d,flow\nx,40,1\n", human_counts=counts).human_flows.tolist() == [4, 5, 0]


def tntp(*rows):
    tags = f"<NUMBER OF NODES> 3\n<NUMBER OF LINKS> {len(rows)}\n<END OF METADATA>\n"
    return tags + "".join("\t" + row.replace(",", "\t") + "\t;\n" for row in rows)


GOOD = ("1,2,1000,5,10,0.15,4,50,0,1", "2,3,1000,5,10,0.15,4,50,0,1")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("1,3,1000,5,,0.15,4,50,0,1", *GOOD), "line 4, column 'free_flow_time': the value is missing"),
        ((*GOOD, "1,3,1000,5,10,,4,50,0,1"), "line 6, column 'b': the value is missing"),
        (("1,2,,5,10,0.15,4,50,0,1", "2,3,,5,10,0.15,4,50,0,1"), "line 4, column 'capacity': the value is missing"),
        (("1,3,1000,5,0.15,4,50,0,1", *GOOD), "line 4: 9 values, not 10"),
    ],
)
def test_an_empty_tntp_cell_shifts_no_column(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        load_tntp(tmp_path, tntp(*rows))


def test_an_empty_tntp_cell_that_is_not_needed(tmp_path):
    scenario = load_tntp(tmp_path, tntp("1,2,1000,5,10,0.15,4,,7,1", GOOD[1]), toll_weight=1, time_unit="s")
    assert scenario.network.surcharge_s.tolist() == [7, 0]


@pytest.mark.parametrize("values", ["0,5,1", "0,0,", "1000,5,inf", "0,0,Infinity"])
def test_tntp_links_that_nobody_can_pass_are_closed(tmp_path, values):
    scenario = load_tntp(tmp_path, tntp(f"1,3,{values},0.15,4,0,0,1", *GOOD), TNTP_TRIPS)
    assert (scenario.network.link_ids, selfish_flows(scenario)) == (("2", "3"), [130, 100])
    assert "left out 1 links" in notes(scenario) and "Using the body" not in notes(scenario)


def load_omx(folder, values, lookups, **attributes):
    with h5py.File(folder / "d.omx", "w") as file:
        file["data/car"] = values
        file["data/car"].attrs.update(attributes)
        for name, (zones, own) in lookups.items():
            file[f"lookup/{name}"] = [zone.encode() for zone in zones.split()]
            file[f"lookup/{name}"].attrs.update(own)
    return simroute.load(net=write(folder, l_csv=RING), demand=folder / "d.omx")


@pytest.mark.parametrize(
    "marker", [99999.9, *(pytest.param(marker, marks=pytest.mark.slow) for marker in ([-1.0], np.nan))]
)
def test_omx_missing_values_are_no_trips(tmp_path, marker):
    values = np.array([[0, 7], [np.ravel(marker)[0], 0]], np.float32)
    scenario = load_omx(tmp_path, values, {"zone": ("z9 x", {})}, NA=marker)
    assert selfish_flows(scenario) == [7, 0, 0]
    assert "1 cells hold the matrix's marker" in notes(scenario)


@pytest.mark.slow
def test_omx_without_a_marker_has_no_missing_values(tmp_path):
    with pytest.raises(InputError, match=r"cell x → z9: -1.0 is not a finite flow.*NA"):
        load_omx(tmp_path, [[0, 7], [-1, 0]], {"zone": ("z9 x", {})})


@pytest.mark.slow
@pytest.mark.parametrize(("row", "column"), [({"dim": 0}, {"dim": 1}), ({"DIM": [b"row"]}, {"DIM": [b"col"]})])
def test_omx_rows_and_columns_with_lookups_of_their_own(tmp_path, row, column):
    square = load_omx(tmp_path, [[7, 0], [0, 5]], {"to": ("x 40", column), "from": ("z9 x", row)})
    oblong = load_omx(tmp_path, [[7, 2]], {"to": ("x 40", column), "from": ("z9", row)})
    assert (selfish_flows(square), selfish_flows(oblong)) == ([7, 5, 0], [9, 2, 0])
