"""Counts as users have them."""

import pytest
from helpers import flow, fork, load_tables, write

import simroute
from simroute.importing.counts import read_counts

pytestmark = pytest.mark.sumo

LOOPS = "".join(
    f'<inductionLoop id="{name}" lane="{lane}" pos="{pos}" period="900" file="loops.xml"/>'
    for name, lane, pos in (("a", "in_0", 5), ("b", "in_1", 5), ("c", "up_0", 5), ("d", "up_0", 90))
)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    options = '<begin value="25200"/><end value="28800"/>'
    return simroute.load(
        fork(tmp_path_factory.mktemp("town"), flow(60, 27000, begin=25200), options=options, additional=LOOPS)
    )


def read(town, folder, **files):
    counts = read_counts(write(folder, **files), town)
    names = [town.network.link_ids[link] for link in counts.link]
    return list(zip(names, counts.begin_s.tolist(), counts.end_s.tolist(), counts.counted.tolist(), strict=True))


def interval(content, begin=25200, end=26100):
    return f'<interval id="x" begin="{begin}" end="{end}">{content}</interval>'


def loops(**seen):
    rows = (f'<interval begin="25200" end="26100" id="{name}" nVehContrib="{n}"/>' for name, n in seen.items())
    return f"<detector>{''.join(rows)}</detector>"


@pytest.mark.parametrize(
    "text",
    [
        "edge,count,begin,end\nup,1200,25200,26100\n",
        "\ufeffLink ID;Start;End;Vehicles\r\nup;07:00;07:15;1200\r\n",
        "edge\tfrom\tto\tvolume\nup\t7:00:00 AM\t7:15:00 AM\t1 200\n",
        "road,begin (min),end (min),Flow (veh/h)\nup,420,435,4800\nTotal,,,4800\n",
        "edge_id,interval_begin,interval_end,veh/h\nup,25200,26100,4800\n",
        "<meandata>" + interval('<edge id="up " entered="1200"/>') + "</meandata>",
        "<meandata>"
        + interval('<edge id="up" entered="1100" departed="100" left="7"/><edge id=":a_0" entered="9"/>')
        + "</meandata>",
        "<meandata>"
        + interval('<edge id="up"><lane id="up_0" entered="700"/><lane id="up_1" entered="500"/></edge>')
        + "</meandata>",
        loops(c=1190, d=1210),
    ],
)
def test_every_form_of_one_count_reads_alike(town, tmp_path, text):
    assert read(town, tmp_path, counts_txt=text) == [("up", 25200, 26100, 1200)]


def test_turn_counts_several_periods_and_several_files(town, tmp_path):
    turn = '<edgeRelation from="in" to="up" count="{}"/>'
    found = read(
        town,
        tmp_path,
        turns_xml=f"<data>{interval(turn.format(5))}{interval(turn.format(8), 26100, 27000)}</data>",
        turns_csv="from,to,count\nin,down,3\n",
        loops_xml=loops(a=10, b=20),
    )
    assert found == [
        ("in>up", 25200, 26100, 5),
        ("in>up", 26100, 27000, 8),
        ("in>down", 25200, 27000, 3),
        ("in", 25200, 26100, 30),
    ]


def test_loops_that_miss_a_lane_are_no_count_of_the_road(town, tmp_path, caplog):
    assert read(town, tmp_path, loops_xml=loops(a=10, c=4)) == [("up", 25200, 26100, 4)]
    assert "The loops on in miss a lane" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edge,count\nup,5\nupp,7\n", r"counts.csv, line 3: the network has no edge 'upp'. Did you mean 'up'"),
        ("edge,count\nup,-5\n", r"line 2, column 'count': -5 must not be negative"),
        ("edge,count\nup,\n", r"line 2, column 'count': the value is missing"),
        ("edge,count\nup,5\nup,6\n", r"line 3: 'up' has a count for the same period already \(.*line 2\)"),
        ("edge,count,begin,end\nup,5,0,3600\n", r"line 2: its period, 0 to 3,600 s, reaches outside the scenario"),
        (
            "edge,count,begin,end\nup,5,07:00,09:00\n",
            r"reaches outside the scenario, which runs from 25,200 s to 28,800",
        ),
        ("edge,count,begin,end\nup,5,06:00,07:00\n", r"Give the periods in the simulation's time"),
        ("edge,count,begin,end\nup,5,07:30,07:00\n", r"must end after it begins"),
        ("edge,count,begin\nup,5,07:30\n", r"no end column"),
        ("edge,flow,begin,end\nup,5,07:00,07:15\n", r"may be vehicles, or vehicles an hour"),
        ("edge,count (veh/day)\nup,5000\n", r"give vehicles with their begin and end, or vehicles an hour"),
        ("from,to,count\nup,down,5\n", r"no car can turn from edge 'up' to 'down'"),
        ("name,count\nup,5\n", r"no edge column"),
        ("<data>" + interval('<edge id="up" speed="3"/>') + "</data>", r"line 1, edge 'up': it has no count"),
        ("<routes/>", r"there are no counts"),
        (loops(z=3), r"interval 'z': no file defines this loop"),
    ],
)
def test_a_wrong_count_is_refused_with_its_place_and_cause(town, tmp_path, text, message):
    with pytest.raises(simroute.InputError, match=message):
        read(town, tmp_path, counts_csv=text)


def test_an_hours_count_of_ten_minutes_of_demand_is_refused(tmp_path):
    with pytest.raises(simroute.InputError, match=r"with departures from 0 to 585 s.* a demand that lasts as long"):
        read(simroute.load(fork(tmp_path, flow(40, 600))), tmp_path, c_csv="edge,begin,end,count\nup,0,3600,780\n")


def test_a_link_of_a_table_is_named_by_its_id_or_its_nodes(tmp_path):
    table = load_tables(tmp_path, "id,from,to,time,capacity\n7,1,2,60,900\n8,2,3,60,900\n", "from,to,flow\n1,3,100\n")
    found = read(table, tmp_path, ids_csv="link,flow\n7.0,500\n", nodes_csv="from_node,to_node,count\n2,3,400\n")
    assert found == [("7", 0, 3600, 500), ("8", 0, 3600, 400)]
