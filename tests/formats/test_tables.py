"""Link and demand tables, with the faults that real ones have."""

import gzip
import json

import h5py
import numpy as np
import pytest
from helpers import load_tables, selfish_flows, write
from pytest import approx

import simroute
from simroute import InputError

LINKS = "from,to,time,capacity,length\nZürich,b,100.5,1000,2000\nZürich,b,120.25,1500,2500\nb,Zürich,90,800,2000\n"
DEMAND = "origin,destination,flow\nZürich,b,2400.5\nb,Zürich,300\n"
TNTP_NET = """<NUMBER OF ZONES> 3
<NUMBER OF NODES> 4
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 4
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
 1 2 1000 1 1 0.15 4 0 0 1 ;
 2 3 1000 1 1 0.15 4 0 0 1 ;
 1.00000 4 1000 5 5 0.15 4 0 0 0.00000 ;
 4 3 1000 5 5 0.15 4 0 0 1 ;
"""
TNTP_TRIPS = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 130\n<END OF METADATA>\nOrigin 1\n 2 : 30; 3 : 100;\n"

RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "wide digits": lambda text: text.replace(".5", "\uff0e\uff15"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "header": lambda text: text.split("\n", 1)[0].upper().replace(",", " , ") + "\n" + text.split("\n", 1)[1],
    "title": lambda text: "Peak hour, 2026\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "thousands": lambda text: text.replace("2400.5", '"2,400.5"').replace("1500", '"1,500"'),
}


def load_tntp(folder, net=TNTP_NET, trips=TNTP_TRIPS, **options):
    net, trips = write(folder, net_tntp=net, trips_tntp=trips)
    return simroute.load(net=net, demand=trips, **options)


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_table_gives_the_same_result(tmp_path, form):
    clean = simroute.solve(load_tables(tmp_path, LINKS, DEMAND)).links
    assert simroute.solve(load_tables(tmp_path, RESAVED[form](LINKS), RESAVED[form](DEMAND))).links.equals(clean)


def test_parallel_links_share_the_flow_at_equal_times(tmp_path):
    links = simroute.solve(load_tables(tmp_path, LINKS, DEMAND), penetration=0).links
    assert links["time_s"][0] == approx(links["time_s"][1])
    assert links["flow"][:2].sum() == approx(2400.5)
    assert len(simroute.solve(load_tables(tmp_path, LINKS, DEMAND), penetration=0, max_routes=2).routes) == 3


def test_zones_carry_no_through_traffic(tmp_path):
    assert selfish_flows(load_tntp(tmp_path)) == [30, 0, 100, 100]
    assert selfish_flows(load_tntp(tmp_path).with_settings(max_routes=2)) == [30, 0, 100, 100]
    assert selfish_flows(load_tntp(tmp_path, TNTP_NET.replace("NODE> 4", "NODE> 1"))) == [130, 100, 0, 0]


def test_a_tntp_body_may_hold_more_than_its_header_states_but_not_less(tmp_path):
    scenario = load_tntp(tmp_path, TNTP_NET.replace("LINKS> 4", "LINKS> 3"), TNTP_TRIPS.replace("130", "7"))
    assert (len(scenario.network), scenario.demand.total) == (4, 130)
    with pytest.raises(InputError, match=r"<NUMBER OF LINKS> is 4, but the body has 3. Is the file cut short"):
        load_tntp(tmp_path, TNTP_NET[: TNTP_NET.index(" 4 3 1000")])
    with pytest.raises(InputError, match=r"is 130.0, but the body sums to 30.0. Is the file cut short"):
        load_tntp(tmp_path, trips=TNTP_TRIPS.replace(" 3 : 100;", ""))


def test_units_are_stated_or_assumed_aloud(tmp_path):
    assumed = load_tntp(tmp_path)
    assert any("assuming time in minutes" in warning for warning in assumed.warnings)
    stated = simroute.load(
        net=write(tmp_path, l_csv="from,to,Time (h),capacity,length_km\n1,2,0.5,9,40\n"),
        demand=write(tmp_path, d_csv="o,d,flow\n1,2,1"),
    )
    assert (stated.network.curves.free_s[0], stated.network.length_m[0], stated.warnings) == (1800, 40000, ())
    absurd = load_tntp(tmp_path, time_unit="s", length_unit="mi")
    assert simroute.solve(absurd).classes["mean_fuel_g"].isna().all()
    with pytest.raises(InputError, match="believable speeds"):
        simroute.solve(absurd, objective="energy")


@pytest.mark.parametrize(("power", "expected"), [(0, [0, 1000]), (0.5, [1000 / 9, 8000 / 9]), (1, [250, 750])])
def test_low_powers_with_a_fleet(tmp_path, power, expected):
    # Marginal cost 100 (1 + (1 + p) z^p) on the first link, against 150 on the second.
    links = f"from,to,time,capacity,b,power\na,b,100,1000,1,{power}\na,b,150,1000,0,{power}\nb,c,0,0,0.15,4\n"
    solution = simroute.solve(load_tables(tmp_path, links, "o,d,flow\na,c,1000"), penetration=1)
    assert solution.links["flow"].tolist() == approx([*expected, 1000], abs=1e-3)


RING = "from,to,time,capacity\nz9,x,1,9\nx,40,1,9\n40,z9,1,9\n"


@pytest.mark.parametrize(
    "demand",
    [
        ",40,z9,x\nx,5,0,0\nz9,0,0,7\n40,0,0,0\n",
        "Trips\nfrom\\to;x;40;z9;Total\nz9;7;;;7\nx;;5;;5\nTotal;7;5;0;12\n",
        "X,40,Z9,zone,Remarks\n7,0,0,z9,checked\n0,5,0,x,\n0,0,0,40,\n",
        "o,d,flow\nz9,x,7\nx,40,5\nTotal,,12\n",
        "o,d,flow\nz9,x,3\nx,40.0,5\nz9,x,4\nx,x,99\n",
    ],
)
def test_zone_ids_order_duplicates_and_intrazonal_cells(tmp_path, demand):
    assert selfish_flows(load_tables(tmp_path, RING, demand)) == [7, 5, 0]


def test_a_list_without_a_header_is_not_taken_for_a_matrix(tmp_path):
    with pytest.raises(InputError, match="neither a header"):
        load_tables(tmp_path, "from,to,time,capacity\n1,2,1,9\n2,3,1,9\n3,1,1,9\n", "1,2,3\n2,3,1\n2,1,3\n3,1,2\n")


def test_omx_is_neither_transposed_nor_renumbered(tmp_path):
    with h5py.File(tmp_path / "d.omx", "w") as file:
        file["data/car"], file["data/truck"] = [[0, 0, 0], [5, 0, 0], [0, 7, 0]], np.ones((3, 3))
        file["lookup/zone"] = [b"40", b"x", b"z9"]
    files = {"net": write(tmp_path, l_csv=RING), "demand": tmp_path / "d.omx"}
    assert selfish_flows(simroute.load(**files, matrix="car")) == [7, 5, 0]
    with pytest.raises(InputError, match=r"--matrix.*car, truck"):
        simroute.load(**files)


def test_gmns_lanes_directions_zones_and_geojson(tmp_path):
    links = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\nr,1,2,false,1,60,900,2,\nw,1,2,1,1,5,9,1,walk\n"
    write(
        tmp_path,
        link_csv=links,
        config_csv="long_length,speed\nkm,kph\n",
        demand_csv="o_zone_id,d_zone_id,volume\nB,A,1800\n",
    )
    write(tmp_path, node_csv="node_id,x_coord,y_coord,zone_id\n1,8.0,50.0,A\n2,8.0,50.009,B\n")
    solution = simroute.solve(tmp_path, penetration=0, out=tmp_path / "out")
    assert solution.links[["link", "flow", "time_s"]].values.tolist() == [
        ["r", 0, approx(60)],
        ["r:reverse", 1800, approx(69)],
    ]
    feature = json.loads((tmp_path / "out/links.geojson").read_text())["features"][1]
    assert (feature["geometry"]["coordinates"], feature["properties"]["flow"]) == ([[8, 50.009], [8, 50]], 1800)


def test_a_pair_with_no_path_is_listed(tmp_path):
    files = "from,to,time,capacity\na,b,1,9\n", "o,d,flow\na,b,1\nb,a,4\n"
    with pytest.raises(InputError, match=r"b → a \(4\).*--skip-unreachable"):
        load_tables(tmp_path, *files)
    assert load_tables(tmp_path, *files, skip_unreachable=True).demand.total == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.5", "-1", "links.csv, line 2, column 'time': -1 must not be negative"),
        ("100.5", "NaN", "line 2, column 'time': 'NaN' is not a finite"),
        ("1500", "inf", "line 3, column 'capacity': 'inf' is not a finite"),
        ("1500", "0", "line 3, column 'capacity': must be above zero"),
        ("100.5", "100,5", "line 2: more values than the header"),
        (",800,2000\n", ",8", "line 4: fewer values than the header has. Is the file cut short"),
        ("1500", "", "line 3, column 'capacity': the value is missing"),
        ("capacity", "kapazität", "no capacity column"),
        (LINKS, "", "links.csv: the file is empty"),
        (LINKS, "from;to;time;capacity\nZürich;b;1;1.500\n", "'1.500' may be a decimal or have a thousands separator"),
        ("Zürich", "Zurich", "demand.csv, line 2: the network has no zone 'Zürich'. Did you mean 'Zurich'"),
    ],
)
def test_bad_tables_name_the_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_tables(tmp_path, LINKS.replace(old, new), DEMAND)


@pytest.mark.parametrize(
    ("net", "trips"), [(TNTP_NET[:-16], TNTP_TRIPS), (TNTP_NET, TNTP_TRIPS[:-3]), (TNTP_NET, TNTP_TRIPS[:-6])]
)
def test_truncated_tntp(tmp_path, net, trips):
    with pytest.raises(InputError, match=r"line \d+.*cut short"):
        load_tntp(tmp_path, net, trips)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[netwrok]\nfile = 'x'", "netwrok: unknown key. Did you mean 'network'"),
        ("[network]\nfile = 'x'\n[demand]\nscael = 2", "demand.scael: unknown key. Did you mean 'scale'"),
        (
            "[network]\nfile = 'x'\n[[fleets]]\nname = 'a'\nshares = 2",
            r"fleets\[1\].shares: unknown key. Did you mean 'share'",
        ),
        ("[network]\nfile = 'x'\n[settings]\npenetraton = 1", "Did you mean 'penetration'"),
        ("gap = 1\n[network]\nfile = 'x'", r"belongs under \[settings\]"),
        ("[network]\nlinks = [{from = 1, to = 2, lenght = 3}]", "Did you mean 'length'"),
        ("[network]\nfile = 'x'\n[settings]\npenetration = 50", r"Did you mean 0.5 or 50%"),
        ("format_version = 99", "Upgrade simroute"),
        ("[network\n", "line 1"),
    ],
)
def test_bad_scenario_files(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        simroute.load(write(tmp_path, s_toml=text))
