"""GMNS folders, read as the specification says."""

import math
from itertools import permutations

import pytest
from helpers import write
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

import simroute
from simroute import InputError

HEADER = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\n"
B = "b,2,3,true,1,60,1800,1,auto\n"
LINKS = HEADER + "a,1,2,true,1,60,1800,1,auto\n" + B + "c,2,4,true,3,60,1800,1,auto\nd,4,3,true,3,60,1800,1,auto\n"
NODES = "node_id,x_coord,y_coord,zone_id,node_type\n"
TOWN = {
    "link_csv": LINKS,
    "node_csv": NODES + "1,0,0,1,\n2,1000,0,,\n3,2000,0,2,\n4,1000,3000,,\n",
    "config_csv": "dataset_name,long_length,speed\ntiny,km,kph\n",
    "demand_csv": "o_zone_id,d_zone_id,volume\n1,2,10\n",
}
MOVEMENTS = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"
WHOLE = TOWN | {
    "node_csv": NODES + "1,0,0,1,centroid\n2,1000,0,,\n3,2000,0,2,\n4,1000,3000,2,\n",
    "movement_csv": MOVEMENTS + "1,2,a,b,600,auto\n2,2,a,c,0,all\n",
    "link_tod_csv": "link_id,time_day,lanes,free_speed\nb,01111100_0700_0900,2,30\n",
}
SHORT, LONG = ("a|b", 120), ("a|c|d", 420)


def town(folder, options=None, **files):
    write(folder, **TOWN | files)
    return simroute.load(folder, **options or {})


def solved(scenario):
    return simroute.solve(scenario, penetration=0, gap=1e-12)


def route(scenario):
    ((links, time_s),) = solved(scenario).routes[["links", "time_s"]].values
    return links, round(time_s, 1)


def notes(scenario):
    return "\n".join(scenario.warnings)


@pytest.mark.parametrize(
    ("row", "option"), [("leagues,kph", {"length_unit": "km"}), ("km,knots", {"speed_unit": "kph"})]
)
def test_an_unknown_unit_is_refused_where_it_stands_unless_an_option_replaces_it(tmp_path, row, option):
    config = f"long_length,speed\n{row}\n"
    with pytest.raises(simroute.InputError, match=r"config\.csv, line 2.*is not a (length|speed) unit"):
        town(tmp_path, config_csv=config)
    assert route(town(tmp_path, option, config_csv=config)) == SHORT


def test_a_clean_folder_needs_no_note(tmp_path):
    scenario = town(tmp_path, movement_csv=MOVEMENTS, link_tod_csv="link_id\n", use_group_csv="use_group,uses\n")
    assert (route(scenario), scenario.warnings) == (SHORT, ())


@pytest.mark.parametrize(
    ("uses", "expected"),
    [
        *((uses, SHORT) for uses in ("ALL", "bus, SOV", "walk;auto", "motorised", "Private traffic")),
        *((uses, LONG) for uses in ("truck", "hov2, hov3+", "heavy", "circular")),
    ],
)
def test_allowed_uses_and_nested_groups(tmp_path, uses, expected):
    groups = 'use_group,uses\nmotorised,"heavy, private traffic"\nprivate traffic,"sov,hov2"\nheavy,"truck,bus"\ncircular,circular\n'
    scenario = town(tmp_path, link_csv=LINKS.replace(B, B.replace("auto", f'"{uses}"')), use_group_csv=groups)
    assert route(scenario) == expected
    assert ("exclude cars: b." in notes(scenario)) == (expected == LONG)


@pytest.mark.parametrize("row", ["b,2,3,NaN,1,60,1800,NaN,NaN\n", "b,2,3,,1,60,1800,,\n"])
def test_missing_values(tmp_path, row):
    nodes = TOWN["node_csv"].replace(",,", ",NaN,NaN").replace("3000", "NaN")
    assert route(town(tmp_path, link_csv=LINKS.replace(B, row), node_csv=nodes)) == SHORT


@pytest.mark.parametrize(("row", "cause"), [("1800,0,", "no lanes"), ("0,1,", "a capacity of 0")])
def test_a_link_without_lanes_or_capacity_is_closed(tmp_path, row, cause):
    scenario = town(tmp_path, link_csv=LINKS.replace(B, B.replace("1800,1,", row)))
    assert route(scenario) == LONG
    assert f"1 links with {cause}: b." in notes(scenario)


def test_a_zone_that_closures_cut_off_has_no_route(tmp_path):
    with pytest.raises(InputError, match="no route: 1 → 2"):
        town(tmp_path, link_csv=LINKS.replace("auto", "walk", 1))


def test_a_missing_capacity_must_be_given(tmp_path):
    links = HEADER + "a,1,3,true,1,60,NaN,2,\nb,1,3,true,1,60,700,2,\n"
    with pytest.raises(InputError, match=r"line 2: the capacity is missing.*--lane-capacity"):
        town(tmp_path, link_csv=links)
    chosen = town(tmp_path, {"lane_capacity": 900}, link_csv=links)
    assert (chosen.network.curves.capacity.tolist(), chosen.warnings) == ([1800, 1400], ())


def test_vdf_columns_hold_where_they_are_filled(tmp_path):
    links = HEADER.replace("\n", ",VDF_fftt1,VDF_cap1\n") + "a,1,3,1,1,60,700,2,,5,99\nb,1,3,1,1,60,700,2,,NaN,\n"
    curves = town(tmp_path, link_csv=links).network.curves
    assert (curves.free_s.tolist(), curves.capacity.tolist()) == (approx([300, 60]), [99, 1400])


def test_a_link_table_alone_is_read_as_in_its_folder(tmp_path):
    links = HEADER + "a,1,2,true,10,60,1000,2,auto\nw,1,2,true,1,30,1000,1,bike\n"
    net, demand = write(tmp_path, l_csv=links, d_csv="o_zone_id,d_zone_id,volume\n1,2,2000\n")
    assert route(simroute.load(net=net, demand=demand, length_unit="km")) == ("a", 690)
    write(tmp_path, **TOWN)
    assert route(simroute.load(net=tmp_path / "link.csv")) == SHORT
    copy = write(tmp_path, future_csv=LINKS)
    assert route(simroute.load(net=copy, demand=tmp_path / "demand.csv")) == SHORT


def parallel(columns, first, second):
    """Two links from zone 1 to zone 2, for 1,500 veh/h."""
    links = f"link_id,from_node_id,to_node_id,length,free_speed,capacity,{columns}\na,1,3,10,60,{first}\nb,1,3,12,60,{second}\n"
    return {"link_csv": links, "demand_csv": "o_zone_id,d_zone_id,volume\n1,2,1500\n"}


@pytest.mark.parametrize("period", ["", "1", "2"])
def test_vdf_columns_with_and_without_a_period(tmp_path, period):
    columns = ",".join(f"VDF_{name}{period}" for name in ("fftt", "cap", "alpha", "beta", "preload", "toll"))
    files = parallel(columns, "2000,10,1000,1,1,0,6", "2000,15,1500,1,1,0,0")
    # 10 + x / 100 = 15 + (1500 - x) / 100, and with the toll 16 + x / 100.
    assert solved(town(tmp_path, **files)).links["flow"].tolist() == approx([1000, 500])
    assert solved(town(tmp_path, {"toll_weight": 1}, **files)).links["flow"].tolist() == approx([700, 800])


def test_the_vdf_columns_of_one_period_are_chosen(tmp_path):
    files = parallel("VDF_cap1,VDF_cap2", "9,100,300", "9,200,400")
    with pytest.raises(InputError, match="VDF columns: choose a period with --period, from: 1, 2"):
        town(tmp_path, **files)
    assert town(tmp_path, {"period": "2"}, **files).network.curves.capacity.tolist() == [300, 400]
    files["demand_csv"] = "o_zone_id,d_zone_id,period,volume\n1,2,AM,5\n1,2,PM,7\n"
    assert town(tmp_path, {"period": "PM,2"}, **files).demand.total == 7


def test_gmns_plus_has_its_centroids_first_and_its_lengths_in_miles_too(tmp_path):
    ends = [(1, 4, 1), (4, 5, 10), (5, 3, 1), (4, 2, 1), (2, 5, 1)]
    links = "from_node_id,to_node_id,length,vdf_length_mi,capacity,free_speed,vdf_free_speed_mph,vdf_alpha\n"
    links += "".join(f"{a},{b},{805 * minutes},{minutes / 2},2000,48.3,30,0\n" for a, b, minutes in ends)
    write(tmp_path, link_csv=links, node_csv="node_id,zone_id\n1,1\n2,2\n3,3\n4,\n5,\n", demand_csv="o,d,volume\n1,3,9")
    scenario = simroute.load(tmp_path)
    assert (route(scenario), scenario.network.length_m[0], scenario.fuel_known) == (("1|2|3", 720), 804.672, True)


def test_lengths_without_a_config_need_their_unit(tmp_path):
    write(tmp_path, link_csv=HEADER + "a,1,3,true,80,48,1800,1,\n", demand_csv="o,d,volume\n1,3,1\n")
    with pytest.raises(InputError, match=r"units are not stated\. Set --length-unit"):
        simroute.load(tmp_path)
    assert route(simroute.load(tmp_path, length_unit="m")) == ("a", 6)


def test_a_zone_with_several_nodes_uses_them_all(tmp_path):
    files = {"link_csv": HEADER + "a,1,3,1,10,60,1000,1,\nb,2,3,1,10,60,1000,1,\n"}
    files |= {"demand_csv": "o_zone_id,d_zone_id,volume\n1,2,2000\n"}
    for kind in ("", "centroid"):
        result = solved(town(tmp_path, **files, node_csv=NODES + f"1,0,0,1,{kind}\n2,9,9,1,{kind}\n3,9,0,2,\n"))
        own = result.links[["link", "from", "to", "flow"]].values.tolist()[:2]
        assert own == [["a", "1", "3", approx(1000)], ["b", "2", "3", approx(1000)]]
        routes = result.routes[["origin", "destination", "probability", "time_s"]].values.tolist()
        assert routes == [["1", "2", approx(0.5), approx(690)]] * 2


def test_a_zone_is_no_short_cut_between_its_nodes(tmp_path):
    nodes = NODES + "1,0,0,1,\n2,1,0,via,\n3,2,0,2,\n4,1,3,via,\n"
    links, demand = LINKS.replace(B, ""), TOWN["demand_csv"] + "via,2,0\n"
    assert route(town(tmp_path, link_csv=links, node_csv=nodes, demand_csv=demand)) == LONG


def test_a_zone_starts_at_its_centroid(tmp_path):
    nodes = NODES + "4,1,3,1,intersection\n2,1,0,1,intersection\n1,0,0,1,centroid\n3,2,0,2,Centroid\n"
    assert route(town(tmp_path, node_csv=nodes)) == SHORT


def short_cut(mark="", kind="", first=4):
    """A road between two junctions, and a centroid that touches both."""
    x, y = first, first + 1
    connectors = "".join(
        f"c{n},{a},{b},0.1,60,9999,{kind}\n" for n, (a, b) in enumerate([(1, x), (y, 2), (x, 3), (3, y)])
    )
    return {
        "link_csv": f"link_id,from_node_id,to_node_id,length,free_speed,capacity,facility_type\nroad,{x},{y},10,60,1000,\n"
        + connectors,
        "node_csv": NODES + "".join(f"{n},{n},0,{n},{mark}\n" for n in (1, 2, 3)) + f"{x},0,1,,\n{y},1,1,,\n",
    }


@pytest.mark.parametrize("how", [{"mark": "centroid"}, {"kind": "Centroid connector"}, {"first": 1000}, {}], ids=str)
def test_centroids_carry_no_through_traffic(tmp_path, how):
    assert route(town(tmp_path, **short_cut(**how))) == ("c0|road|c1", 612)
    assert route(town(tmp_path, {"through_centroids": True}, **short_cut(**how))) == ("c0|c2|c3|c1", 24)


def test_zone_nodes_that_may_be_centroids_must_be_marked(tmp_path):
    files = short_cut() | {"node_csv": "node_id,zone_id\n1,A\n2,B\n3,C\n4,\n5,\n", "demand_csv": "o,d,volume\nA,B,1"}
    with pytest.raises(InputError, match=r"may be centroids.*--through-centroids"):
        town(tmp_path, **files)
    assert route(town(tmp_path, {"through_centroids": True}, **files)) == ("c0|c2|c3|c1", 24)


def test_an_unknown_zone_is_named_even_if_a_node_has_its_id(tmp_path):
    for files, unknown in (({}, "3"), (short_cut(), "4"), (short_cut(first=1000), "1000")):
        with pytest.raises(InputError, match=f"line 3: the network has no zone '{unknown}'"):
            town(tmp_path, **files, demand_csv=f"{TOWN['demand_csv']}1,{unknown},1\n")
    assert route(town(tmp_path, demand_csv="from_node,to_node,volume\n1,2,10\n")) == ("a", 60)
    assert route(town(tmp_path, demand_csv="o,d,volume\n4,3,10\n")) == ("d", 180)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,2,a,b,600,\n2,2,a,c,0,\n3,4,c,d,NaN,\n", LONG),
        ("1,2,a,b,45,\n2,2,a,b,20,\n3,2,a,c,0,\n", ("a|a>b|b", 140)),
        ("1,2,a,c,,\n", LONG),
        ("1,2,a,b,0,bus\n2,2,a,c,0,\n", LONG),
        ("1,4,c,d,0,\n", SHORT),
    ],
    ids=["dear", "least of its lanes", "not listed", "buses only", "junction not listed"],
)
def test_turn_penalties_and_bans(tmp_path, rows, expected):
    scenario = town(tmp_path, movement_csv=MOVEMENTS + rows)
    assert route(scenario) == expected
    own = solved(scenario).links[["link", "from", "to"]].values.tolist()[:4]
    assert own == [row.split(",")[:3] for row in LINKS.splitlines()[1:]]


def test_a_ban_is_got_round_by_turning_back_on_a_two_way_link(tmp_path):
    links = HEADER + "a,1,2,true,1,60,1800,1,\n" + B + "c,2,4,false,3,60,1800,1,\n"
    rows = MOVEMENTS + "1,2,a,c,0,\n2,2,c,b,0,\n"
    assert route(town(tmp_path, link_csv=links, movement_csv=rows)) == ("a|c|c:reverse|b", 480)


def test_movements_need_not_list_connectors(tmp_path):
    files = short_cut(mark="centroid") | {"demand_csv": "o,d,volume\n1,3,10\n"}
    assert route(town(tmp_path, **files, movement_csv=MOVEMENTS + "1,4,c0,road,5,\n"))[1] == 12


@pytest.mark.slow
@given(data=st.data())
def test_routes_are_the_quickest_that_the_movements_allow(tmp_path, data):
    ends = data.draw(st.lists(st.sampled_from(list(permutations(range(5), 2))), min_size=7, max_size=14))
    minutes = [data.draw(st.integers(1, 9)) for _ in ends]
    meeting = [(a, b) for a, (_, node) in enumerate(ends) for b, (start, _) in enumerate(ends) if node == start]
    listed = {turn: s for turn in meeting if (s := data.draw(st.sampled_from([None, None, 0, 0, 200]))) is not None}
    zone = [data.draw(st.sampled_from("AB ")).strip() for _ in range(5)]
    # Bellman-Ford on the links themselves.
    turns = {(a, b): listed.get((a, b), math.inf if any(a == c for c, _ in listed) else 0) for a, b in meeting}
    reached = [60 * own if zone[start] == "A" else math.inf for (start, _), own in zip(ends, minutes, strict=True)]
    for (a, b), penalty in list(turns.items()) * len(ends):
        reached[b] = min(reached[b], reached[a] + penalty + 60 * minutes[b])
    best = min((s for s, (_, end) in zip(reached, ends, strict=True) if zone[end] == "B"), default=math.inf)
    assume(best < math.inf)
    scenario = town(
        tmp_path,
        link_csv=HEADER + "".join(f"{n},{a},{b},1,{minutes[n]},60,1800,1,\n" for n, (a, b) in enumerate(ends)),
        node_csv=NODES + "".join(f"{node},{node},{node**2},{zone[node]},\n" for node in range(5)),
        movement_csv=MOVEMENTS + "".join(f"{a}-{b},{ends[a][1]},{a},{b},{s},\n" for (a, b), s in listed.items()),
        demand_csv="o,d,volume\nA,B,1\n",
    )
    assert solved(scenario).classes.loc["all", "mean_time_s"] == approx(best)


@pytest.mark.parametrize(
    ("times", "when", "expected"),
    [
        ("11111111_0000_2359,", None, LONG),
        ("01111100_0700_0900,", "7:00", LONG),
        ("01111100_0700_0900,", "09:00", SHORT),
        ("01111100_0700_0900,", "Sat 08:00", SHORT),
        ("00000100_2200_0500,", "sat 01:00", LONG),
        ("00000100_2200_0500,", "fri 01:00", SHORT),
        (",peak", "monday 08:00", LONG),
        (",peak", "tue 08:00", SHORT),
    ],
)
def test_links_by_time_of_day(tmp_path, times, when, expected):
    files = {"link_TOD_csv": f"link_id,time_day,timeday_id,allowed_uses\nb,{times},bus\n"}
    files |= {"time_set_definitions_csv": "timeday_id,monday,tuesday,start_time,end_time\npeak,true,0,07:00,09:00\n"}
    scenario = town(tmp_path, {"time_of_day": when}, **files)
    assert route(scenario) == expected


def test_speeds_lanes_and_turns_by_time_of_day(tmp_path):
    files = {"link_tod_csv": "link_id;time_day;lanes;free_speed\nb;01111100_0700_0900;2;22,5\n"}
    files |= {"movement_csv": MOVEMENTS + "1,2,a,b,0,\n2,2,a,c,0,\n"}
    files |= {"movement_tod_csv": "mvmt_id,time_day,penalty\n1,11111111_0600_1000,7\n"}
    scenario = town(tmp_path, {"time_of_day": "08:00"}, **files)
    assert (route(scenario), scenario.network.curves.capacity[1]) == (("a|a>b|b", 227), 3600)


def test_finer_detail_than_a_link_is_named(tmp_path):
    files = {"segment_csv": "segment_id,l_lanes_added\n1,1\n", "lane_csv": "lane_id\n1\n"}
    scenario = town(tmp_path, **files, node_csv="node_id,zone_id,ctrl_type\n1,1,\n2,,signal\n3,2,\n")
    assert "Not read: lane.csv, segment.csv" in notes(scenario) and "'ctrl_type' in" in notes(scenario)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"movement_csv": MOVEMENTS + "1,2,a,x,0,\n"}, "line 2, column 'ob_link_id': there is no link 'x'"),
        ({"movement_csv": MOVEMENTS + "1,2,a,d,0,\n"}, "link 'd' does not start at node '2'"),
        ({"link_tod_csv": "link_id,time_day\nb,mornings\n"}, "line 2: needs a time_day such as"),
        ({"link_tod_csv": "link_id,timeday_id\nb,peak\n"}, "no timeday_id 'peak'"),
        ({"link_csv": LINKS.replace("true", "both", 1)}, "line 2, column 'directed': 'both' is neither true nor"),
        ({"link_csv": LINKS.replace("auto", "bus")}, r"only links whose allowed_uses \('bus'\) exclude cars"),
        ({"link_csv": LINKS.replace("auto", "pkw", 1)}, "not known whether 'pkw' includes cars"),
        ({"link_csv": LINKS.replace("true,1,", "true,NaN,", 1)}, "line 2, column 'length': the value is missing"),
        ({"link_csv": LINKS.replace("directed", "dir_flag").replace("true", "0")}, "may mean a two-way link"),
        ({"link_tod_csv": "link_id,time_day,lanes\nb,01111100_0700_0900,0\n"}, "Choose one, as in --time-of-day"),
        ({"link_tod_csv": "link_id,time_day,speed_mph\nb,11111111_0000_2400,9\n"}, "must name the same unit"),
        ({"movement_csv": "node_id,ib_link_id,ob_link_id,capacity\n2,a,b,300\n"}, "'300' cannot be applied"),
        ({"movement_csv": ""}, "movement.csv: the file is empty"),
        ({"segment_csv": "segment_id,link_id,capacity\n1,a,300\n"}, "'300' cannot be applied. Put it into link.csv"),
        ({"use_definition_csv": "use,pce\nbus,2\nauto,1.2\n"}, "line 3, column 'pce'"),
    ],
)
def test_faults_are_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        town(tmp_path, **files)
