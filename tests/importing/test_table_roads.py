"""SUMO networks built from link tables."""

import pytest
from helpers import elements, write
from pytest import approx

import simroute
from simroute import Demand, InputError, Network, Scenario, TimeCurves
from simroute.importing.tables.driving import build_roads


def crossing(flows, capacities=(4000,) * 4):
    network = Network.from_links("abxx", "xxcd", TimeCurves.bpr([50] * 4, capacities), length_m=1500)
    return Scenario(network, Demand.from_pairs(network, flows))


@pytest.mark.sumo
@pytest.mark.parametrize(
    ("flows", "capacities"),
    [
        ({("a", "c"): 3600}, (4000,) * 4),
        ({("a", "c"): 1800, ("b", "c"): 1800, ("a", "d"): 1800, ("b", "d"): 1800}, (4000,) * 4),
        ({("a", "c"): 1700, ("b", "c"): 1700, ("x", "c"): 830}, (6000, 3000, 4700, 1000)),
    ],
    ids=["through", "crossing", "uneven merge"],
)
def test_ninety_percent_of_capacity_flows_freely(flows, capacities):
    result = simroute.simulate(crossing(flows, capacities), penetration=0)
    trips = result.vehicles
    assert (trips["fate"] == "arrived").all() and result.summary["collisions"] == 0
    free_s = sum(flow * (50 if origin == "x" else 100) for (origin, _), flow in flows.items()) / sum(flows.values())
    # A standing queue would make the last quarter of an hour slower than the first.
    quarters = trips.groupby(trips["depart_s"] // 900)["time_s"].mean()
    assert quarters.max() < 1.1 * free_s and quarters.iloc[-1] < 1.04 * quarters.iloc[0]


@pytest.mark.sumo
@pytest.mark.parametrize("meso", [False, True])
def test_free_flow_times_are_the_tables(meso):
    row = simroute.simulate(crossing({("a", "c"): 60}), meso=meso).validation.iloc[-1]
    assert row["simulated_time_s"] == approx(100, rel=0.05)


@pytest.mark.sumo
def test_parallel_links_connectors_and_odd_ids(tmp_path):
    curves = TimeCurves.bpr([0, 100, 101, 0], [99999, 300, 300, 99999])
    ids = ["in <1>", "=a&b", 'b "2"', "out"]
    network = Network.from_links("zaab", "abby", curves, length_m=[0, 2000, 2500, 0], link_ids=ids)
    scenario = Scenario(network, Demand.from_pairs(network, {("z", "y"): 500}))
    links = simroute.calibrate(scenario, penetration=0, rounds=0).links.set_index("link")
    assert links["observed_flow"].tolist() == approx(links["predicted_flow"].tolist(), abs=2)
    assert links["observed_time_s"][ids[1:3]].tolist() == approx([100, 101], rel=0.05)
    simroute.export(scenario, out=tmp_path, measure=False)
    assert "'=a&b,link2.merge link2" in (tmp_path / "link_edges.csv").read_text()
    lengths = {lane.get("id"): float(lane.get("length")) for lane in elements(tmp_path / "network.net.xml", "lane")}
    assert lengths["link3.merge_0"] + lengths["link3_0"] == approx(2500)


@pytest.mark.sumo
def test_many_small_pairs_keep_their_total():
    nodes = [str(n) for n in range(21)]
    network = Network.from_links(nodes, nodes[1:] + nodes[:1], TimeCurves.bpr([10] * 21, 1800), length_m=150)
    demand = Demand.from_pairs(network, {(o, d): 0.3 for o in nodes for d in nodes})
    trips = simroute.simulate(Scenario(network, demand)).vehicles
    assert (len(trips), trips["vehicle"].nunique(), set(trips["fate"])) == (126, 126, {"arrived"})


@pytest.mark.sumo
def test_a_table_too_wide_to_drive_is_scaled_aloud(data, caplog):
    scenario = simroute.load("sioux-falls")
    world = build_roads(scenario)
    assert len(world.trips) == approx(360600 * world.hours, abs=1)
    assert f"SUMO drives {world.hours:.0%} of the demand" in caplog.text


@pytest.mark.sumo
@pytest.mark.parametrize("meso", [False, True])
def test_turns_and_zones_of_several_nodes_are_driven(tmp_path, meso):
    # From 1, the turn onto b is banned and that onto c costs 30 s. Zone C lies on the junction itself.
    ends = ["a,1,2", "e,5,2", "b,2,3", "c,2,4"]
    write(
        tmp_path,
        link_csv="link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes\n"
        + "".join(f"{link},1,60,900,2\n" for link in ends),
        node_csv="node_id,x_coord,y_coord,zone_id\n1,0,0,A\n5,0,900,E\n2,1000,0,C\n3,2000,0,B\n4,1000,-999,B\n",
        movement_csv="node_id,ib_link_id,ob_link_id,penalty\n2,a,c,30\n2,e,b,0\n2,e,c,9\n",
        config_csv="long_length,speed\nkm,kph\n",
        demand_csv="o_zone_id,d_zone_id,volume\nA,B,200\nE,B,100\nC,B,40\nA,C,20\nB,C,0\n",
    )
    scenario = simroute.load(tmp_path).with_settings(meso=meso)
    result = simroute.calibrate(scenario, penetration=0.5, rounds=0)
    links = result.links.set_index("link")
    assert links["observed_flow"].tolist() == approx(links["predicted_flow"].tolist(), abs=2)
    assert links["observed_flow"][["a", "a>c", "e>b"]].tolist() == approx([220, 200, 100])
    assert links["observed_time_s"][["a", "a>c", "c"]].tolist() == approx([60, 30, 60], abs=4)
    world = build_roads(scenario)
    assert world.queues.base_s == approx(scenario.network.curves.free_s, abs=0.5)
    assert world.queues.lane_storage.min() >= 1


@pytest.mark.sumo
def test_trips_start_at_any_node_of_their_zone(tmp_path):
    write(
        tmp_path,
        link_csv="link_id,from_node_id,to_node_id,length_km,free_speed,capacity\na,1,3,1,60,300\nb,2,3,1,60,300\n",
        node_csv="node_id,zone_id\n1,A\n2,A\n3,B\n",
        demand_csv="o_zone_id,d_zone_id,volume\nA,B,400\n",
    )
    links = simroute.calibrate(tmp_path, penetration=0, rounds=0).links.set_index("link")
    assert links["observed_flow"][["a", "b"]].tolist() == approx([200, 200], abs=1)
    assert links["observed_time_s"][["a", "b"]].tolist() == approx([60, 60], rel=0.05)


def test_braess_says_why_it_cannot_be_driven(braess):
    with pytest.raises(InputError, match=r"'1-2' takes no time when empty.*braess-roads"):
        simroute.simulate(braess)
