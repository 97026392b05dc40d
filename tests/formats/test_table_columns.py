"""Every column of a table is used, named as unused, or refused. Times are worked out by hand from BPR's curve."""

import pytest
from helpers import cli_here, fork, write
from pytest import approx

import simroute
from simroute import InputError

ROAD = "from,to,time_min,capacity,length_km\nA,B,10,1800,10\n"
TRIPS = "origin,destination,flow\nA,B,1000\n"
PARTS = "origin,destination,period,mode,flow\nA,B,AM,car,1500\nA,B,PM,car,900\nA,B,AM,walk,70\nA,B,AM,taxi,300\n"


def load(folder, links=ROAD, demand=TRIPS, **options):
    net, trips = write(folder, l_csv=links, d_csv=demand)
    return simroute.load(net=net, demand=trips, **options)


def mean_s(scenario):
    return simroute.solve(scenario, penetration=0, gap=1e-12).classes.loc["all", "mean_time_s"]


def bpr_s(minutes, flow=1000):
    return approx(60 * minutes * (1 + 0.15 * (flow / 1800) ** 4))


def two_roads(column, short, long):
    return f"from,to,time_min,capacity,length_km,{column}\nA,B,10,1800,10,{short}\nA,B,20,1800,20,{long}\n"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time (mins),speed (km/h),capacity", "20,60,1800"),
        ("free_flow_time_secs,speed,capacity (veh/hr)", "1200,60,1800"),
        ("Travel time in minutes,Capacity (pcu/h)", "20,1800"),
        ("FreeFlowTimeSec,capacity [vehicles per hour]", "1200,1800"),
        ("speed (km/hr),capacity_vph", "30,1800"),
        ("time_min,capacity (veh/h/lane),lanes", "20,900,2"),
        ("time_min,link_capacity,lanes", "20,1800,2"),
        ("time_min,capacity", '20,"1,800"'),
    ],
)
def test_the_usual_spellings_of_units(tmp_path, header, row):
    assert mean_s(load(tmp_path, f"from,to,length (km),{header}\nA,B,10,{row}\n")) == bpr_s(20)


def test_the_parameters_of_the_curve_by_other_names(tmp_path):
    links = "from,to,length_km,time_min,capacity,bpr_alpha,bpr_beta\nA,B,10,10,1000,1.0,2\n"
    assert mean_s(load(tmp_path, links)) == approx(1200)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time (Minuten),speed,capacity", "20,60,1800", "'Minuten' is not a time unit.*--time-unit"),
        ("time_ticks,speed,capacity", "20,60,1800", "column 'time_ticks': this may be the links' time"),
        ("time (AM),time (PM),capacity", "20,30,1800", "two columns may be the time"),
        ("time_min,capacity (veh/day)", "20,18000", "'veh/day' is not a capacity unit. Give it in veh/h"),
        ("time_min,capacity,grade (degrees)", "20,1800,3", "Give it in percent"),
        ("time_min,capacity,lanes", "20,1800,2", "one lane's or the whole link's"),
        ("time_min,capacity,preload", "20,1800,500", "line 2, column 'preload': '500' is traffic"),
        ("time_min,capacity,VDF_penalty1", "20,1800,2", "Add it to the link's time"),
        ("time_min,capacity,vdf_plf", "20,1800,0.8", "Put it into the capacity"),
        ("time_min,capacity,status", "20,1800,Closed", "in a column closed"),
        ("time_min,capacity,direction", "20,1800,2", r"'2' is neither 1 \(as listed\)"),
        ("time_min,capacity,modes", "20,1800,pkw", "not known whether 'pkw' includes cars"),
    ],
)
def test_what_would_change_the_result_and_cannot_be_read_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"from,to,length_km,{header}\nA,B,10,{row}\n")


def test_an_option_names_a_unit_but_does_not_overrule_one(tmp_path):
    assert mean_s(load(tmp_path, ROAD.replace("time_min", "time (Minuten)"), time_unit="min")) == bpr_s(10)
    with pytest.raises(InputError, match="column 'time_min': --time-unit says s"):
        load(tmp_path, time_unit="s")


def test_the_unused_columns_of_all_tables_are_named_in_one_note(tmp_path):
    links = "from,to,time_min,capacity,length_km,speed,toll,lanes,direction,preload\nA,B,10,3600,10,5,2,2,NB,0\n"
    (note,) = load(tmp_path, links, "o,d,flow,remark\nA,B,1,\n").warnings
    assert note.replace(f"{tmp_path}/", "") == (
        "These columns are not used: 'speed', 'toll', 'lanes', 'direction' in l.csv; 'remark' in d.csv."
    )


@pytest.mark.parametrize(
    "column", [("closed", 1, 0), ("enabled", "no", ""), ("modes", "walk", "car"), ("access", "no", "yes")], ids=str
)
def test_closed_links_are_not_driven(tmp_path, column):
    assert mean_s(load(tmp_path, two_roads(*column))) == bpr_s(20)


@pytest.mark.parametrize("column", [("oneway", 0, 0), ("oneway", -1, "yes"), ("two_way", 1, 0), ("Dir", 0, 1)], ids=str)
def test_a_road_that_is_listed_the_other_way_round(tmp_path, column):
    assert mean_s(load(tmp_path, two_roads(*column).replace("A,B,10", "B,A,10"))) == bpr_s(10)


def test_a_two_way_road_that_is_listed_both_ways_is_not_doubled(tmp_path):
    links = "u,v,time_min,capacity,length_km,oneway\nA,B,10,1800,10,False\nB,A,10,1800,10,False\n"
    assert mean_s(load(tmp_path, links)) == bpr_s(10)


@pytest.mark.parametrize(
    ("period", "mode", "flow"), [("AM", "car", 1500), ("pm", None, 900), ("AM", "car, taxi", 1800)]
)
def test_a_period_and_a_mode_are_chosen(tmp_path, period, mode, flow):
    assert mean_s(load(tmp_path, demand=PARTS, period=period, mode=mode)) == bpr_s(10, flow)


@pytest.mark.parametrize(
    ("demand", "options", "message"),
    [
        (PARTS, {}, "column 'period': choose a period with --period, from: AM, PM"),
        (PARTS, {"period": "night"}, "choose a period with --period, from: AM, PM"),
        (PARTS, {"period": "AM"}, "choose a mode with --mode, from: car, walk, taxi"),
        (PARTS, {"period": "AM", "mode": "car,taxy"}, "no table has the mode 'taxy'"),
        (PARTS, {"period": "AM", "mode": "walk"}, "'walk' is no mode that drives"),
        (TRIPS, {"period": "1"}, "no table has the period '1'"),
        ("o,d,Zeit,flow\nA,B,früh,1\nA,B,spät,1\n", {}, "line 3, column 'Zeit': the pair has a row for 'früh'"),
        ("o,d,flow (veh/day)\nA,B,1\n", {}, "Give it in veh/h"),
    ],
)
def test_parts_of_a_demand_are_never_added_unasked(tmp_path, demand, options, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, demand=demand, **options)


def test_links_by_period(tmp_path):
    assert mean_s(load(tmp_path, two_roads("period", "AM", "PM"), period="PM")) == bpr_s(20)


@pytest.mark.sumo
def test_a_period_is_chosen_on_a_sumo_network_too(tmp_path):
    demand = write(tmp_path, d_csv="o,d,period,flow\nin,out,AM,30\nin,out,PM,50\n")
    assert simroute.load(fork(tmp_path, ""), demand=demand, period="PM").demand.total == approx(50)


def test_ids_with_thousands_separators_stay_apart(tmp_path):
    links = 'from,to,time_min,capacity,length_km\n1,2,10.5,"1,800",10\n2,"1,000",10,"1,800",10\n"1,000","1,001",5,"1,800",5\n'
    for last in ('"1,001"', "1001", "1\u00a0001"):
        assert mean_s(load(tmp_path, links, f"o,d,flow\n1,{last},900\n")) == bpr_s(25.5, 900)


@pytest.mark.parametrize(
    ("node", "message"), [("1.0", "'1.0' and '1' may be one node or two"), ("#N/A", "the value is missing")]
)
def test_an_id_that_a_spreadsheet_may_have_changed(tmp_path, node, message):
    with pytest.raises(InputError, match=f"line 3, column 'from': {message}"):
        load(tmp_path, f"from,to,time_min,capacity\n1,2,1,9\n{node},2,1,9\n", "o,d,flow\n1,2,1\n")


@pytest.mark.parametrize("delimiter", ";\t")
def test_ids_do_not_choose_the_decimal_mark(tmp_path, delimiter):
    links = "from;to;time_min;capacity;length_km\n1.1;2.1;10;1800;10\n"
    with pytest.raises(InputError, match=r"'2\.500' may be a decimal or have a thousands separator"):
        load(tmp_path, links, "o;d;flow\n1.1;2.1;2.500\n".replace(";", delimiter))


@pytest.mark.parametrize(
    ("links", "seconds", "capacity"),
    [
        ('from,to,time_min,capacity,bus lines\nA,B,1.250,"2,500","12,14"\n', 75, 2500),
        ("link;from;to;time_min;capacity\n1.1;A;B;1,5;1.800\n", 90, 1800),
        ("from;to;time_min;capacity;closed\nA;B;1,250;1.800;0\nA;B;1,5;9;1\n", 75, 1800),
    ],
)
def test_the_numeric_columns_choose_the_decimal_mark(tmp_path, links, seconds, capacity):
    curves = load(tmp_path, links).network.curves
    assert (curves.free_s.tolist(), curves.capacity.tolist()) == ([seconds], [capacity])


@pytest.mark.parametrize(
    ("header", "row"),
    [("length,speed", "80,50"), ("length_m,speed", "800,13.9"), ("length,time", "800,60"), ("length_km,time", "80,1")],
)
def test_times_never_rest_on_a_unit_that_is_in_doubt(tmp_path, header, row):
    with pytest.raises(InputError, match="Set --length-unit and --"):
        load(tmp_path, f"from,to,capacity,{header}\nA,B,1800,{row}\n")


@pytest.mark.parametrize("links", [ROAD.replace("length_km", "length"), ROAD + "A,B,30,1800,\n"])
def test_fuel_is_not_reported_from_lengths_that_are_in_doubt(tmp_path, links):
    result = simroute.solve(load(tmp_path, links), penetration=0)
    assert result.classes.loc["all", "mean_time_s"] == bpr_s(10)
    assert result.classes["mean_fuel_g"].isna().all() and "no fuel is reported" in result.warnings[0]


def test_zones_of_a_table_of_nodes(tmp_path):
    nodes = write(tmp_path, n_csv="node,x,y,zone_id\n1,0,0,2\n2,1,0,1\n")
    links = "from,to,time_min,capacity\n1,2,10,1800\n2,1,20,1800\n"
    assert mean_s(load(tmp_path, links, "o,d,flow\n1,2,1000\n", nodes=nodes)) == bpr_s(20)


def test_a_pair_has_one_penetration(tmp_path):
    write(tmp_path, l_csv=ROAD, d_csv=TRIPS, p_csv="o,d,penetration\nA,B,0.2\nA,B,0.7\n")
    text = "[network]\nfile = 'l.csv'\n[demand]\nfile = 'd.csv'\npenetration = 'p.csv'\n"
    with pytest.raises(InputError, match="line 3: the pair is listed before"):
        simroute.load(write(tmp_path, s_toml=text))


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ("1,1000\n", "1 links have no count: 2"),
        ("1,1000\n2,0\n", "at 0% CAVs the counts hold 50% of the driving"),
        ("1,3000\n2,3000\n", "at 0% CAVs the counts hold 300% of the driving"),
    ],
)
def test_counts_must_carry_the_humans_trips(tmp_path, counts, message):
    links = "from,to,time_min,capacity,b\nA,x,10,1800,0\nx,B,10,1800,0\n"
    with pytest.raises(InputError, match=message):
        mean_s(load(tmp_path, links, human_counts=write(tmp_path, c_csv=f"link,flow\n{counts}")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '<meandata>\n<interval begin="0" end="3600">\n<edge id="1" entered="850"/>\n</interval>\n</meandata>',
            "this is XML, where a CSV with the columns link, flow, time is needed",
        ),
        ("link,flow,time\n1,900,11\n", "as seconds, these are far below the free-flow times"),
    ],
)
def test_observations_that_cannot_be_read_as_they_are(tmp_path, content, message):
    write(tmp_path, l_csv=ROAD, d_csv=TRIPS, seen_txt=content)
    done = cli_here("calibrate", "--net", "l.csv", "--demand", "d.csv", "--observations", "seen.txt", cwd=tmp_path)
    assert done.returncode == 2 and message in " ".join(done.stderr.split())


def test_observations_are_in_the_scenarios_encoding(tmp_path):
    links = "link,from,to,time_min,capacity\nRøa,A,B,10,1800\n"
    seen = write(tmp_path, seen_csv="link,flow,time_s,lane\nRøa,900,700,1\n".encode("cp1252"))
    result = simroute.calibrate(load(tmp_path, links, encoding="cp1252"), observations=seen, penetration=0)
    assert any("not used: 'lane'" in note for note in result.warnings)
