"""The wait to enter, where a later turn chooses the lane."""

import subprocess
from collections import defaultdict
from itertools import pairwise
from random import Random

import numpy as np
import pytest
from helpers import elements, plain_sumo, write
from pytest import approx

import simroute
from simroute.evidence.best_lanes import BestLanes
from simroute.evidence.starts import Starts
from simroute.sumo_programs import netconvert, program

pytestmark = pytest.mark.sumo

# Two lanes lead from 'in' along 'on' and 'mid'. Only the left one goes on to the short way, and only the right one to the long.
SOURCES = {
    "s.nod.xml": """<nodes><node id="s" x="-200" y="0"/><node id="q" x="-100" y="0"/>
        <node id="r" x="0" y="0"/><node id="a" x="100" y="0"/>
        <node id="m" x="200" y="-100"/><node id="b" x="300" y="0"/><node id="t" x="400" y="0"/></nodes>""",
    "s.edg.xml": """<edges><edge id="in" from="s" to="q" numLanes="2"/><edge id="on" from="q" to="r" numLanes="2"/>
        <edge id="mid" from="r" to="a" numLanes="2"/>
        <edge id="short" from="a" to="b"/><edge id="long" from="a" to="m"/><edge id="long2" from="m" to="b"/>
        <edge id="out" from="b" to="t" numLanes="2"/></edges>""",
    "s.con.xml": """<connections><connection from="mid" to="short" fromLane="1" toLane="0"/>
        <connection from="mid" to="long" fromLane="0" toLane="0"/>
        <connection from="short" to="out" fromLane="0" toLane="1"/>
        <connection from="long2" to="out" fromLane="0" toLane="0"/></connections>""",
}
SHORT, LONG, VEHICLES = "in on mid short out", "in on mid long long2 out", 100


def town(folder, lane="best", astray=None):
    """One vehicle a second is more than a lane lets in."""
    folder.mkdir()
    (folder / "s.net.xml").write_bytes(netconvert({name: text.encode() for name, text in SOURCES.items()}))
    vehicles = "".join(
        f'<vehicle id="{n}" depart="{n}" departLane="{lane}"><route edges="{LONG if n == astray else SHORT}"/></vehicle>'
        for n in range(VEHICLES)
    )
    (folder / "s.rou.xml").write_text(f"<routes>{vehicles}</routes>")
    return write(folder, s_sumocfg='<configuration><n value="s.net.xml"/><r value="s.rou.xml"/></configuration>')


def trips_s(configuration):
    plain_sumo("-c", configuration, "--tripinfo-output", trips := configuration.with_name("trips.xml"))
    driven = sorted(elements(trips, "tripinfo"), key=lambda trip: int(trip.get("id")))
    return np.array([float(trip.get("duration")) + float(trip.get("departDelay")) for trip in driven])


def test_a_driver_can_pass_the_queue_that_waits_for_the_other_lane(tmp_path):
    usual_s = trips_s(scenario := town(tmp_path / "usual"))
    sample = range(10, VEHICLES, 20)
    gain_s = [max(usual_s[n] - trips_s(town(tmp_path / str(n), astray=n))[n], 0) for n in sample]
    found, true = simroute.audit(scenario).summary["baseline"], np.mean(gain_s) / usual_s.mean()
    assert true > 0.2 and not found["in_equilibrium"]
    # Five vehicles on one seed give the true share to a few points.
    assert (found["regret"], found["regret_at_most"]) == approx((true, true), abs=0.06)


@pytest.mark.parametrize(("lane", "lines"), [("best", 2), ("free", 1)])
def test_only_the_best_lane_looks_ahead(tmp_path, lane, lines):
    scenario = simroute.load(town(tmp_path / lane, lane))
    starts, link = Starts.of(scenario), scenario.network.link_index
    turns = [link[name] for last in ("mid>short", "mid>long") for name in ("in>on", "on>mid", last)]
    *taken, none = starts.taken(np.array([0, 3, 6, 6]), np.array(turns))
    assert len(set(starts.line[taken])) == lines and none == -1


@pytest.mark.parametrize("seed", [1, 3])
def test_sumo_lets_each_vehicle_enter_in_the_lanes_of_its_start(tmp_path, seed):
    """On random roads of one to three lanes. A crowd on each route fills all its best lanes."""
    options = f"--rand --rand.iterations 25 -L 3 --random-lanenumber --no-turnarounds --seed {seed} -o n.net.xml"
    subprocess.run([program("netgenerate"), *options.split()], cwd=tmp_path, check=True, capture_output=True)
    onward, random = defaultdict(set), Random(seed)
    for joined in elements(tmp_path / "n.net.xml", "connection"):
        if not joined.get("from").startswith(":"):
            onward[joined.get("from")].add(joined.get("to"))
    routes = [[random.choice(sorted(onward))] for _ in range(60)]
    for route in routes:
        while len(route) < 12 and (unused := sorted(onward[route[-1]] - set(route))):
            route.append(random.choice(unused))
    flows = "".join(
        f'<flow id="{n}" begin="{300 * n}" end="{300 * n + 1}" number="6" departLane="best" departPos="last">'
        f'<route edges="{" ".join(route)}"/></flow>'
        for n, route in enumerate(routes)
    )
    demand = write(tmp_path, n_rou_xml=f"<routes>{flows}</routes>")
    plain_sumo("-n", tmp_path / "n.net.xml", "-r", demand, "--tripinfo-output", tmp_path / "trips.xml")
    used = defaultdict(set)
    for trip in elements(tmp_path / "trips.xml", "tripinfo"):
        used[int(trip.get("id").partition(".")[0])].add(trip.get("departLane"))

    scenario = simroute.load(net=tmp_path / "n.net.xml", demand=demand)
    starts, link, lanes_of_line = Starts.of(scenario), scenario.network.link_index, defaultdict(set)
    best = BestLanes(scenario.network, scenario.world.queues)
    for n, route in enumerate(routes):
        turns = np.array([link[f"{a}>{b}"] for a, b in pairwise([*route, ""])])
        (start,) = starts.taken(np.array([0, len(turns)]), turns)
        ranks = best.possible(best.after_first(turns[0]))[start - np.searchsorted(starts.first, turns[0])]
        assert len(used[n]) == len(ranks)
        lanes_of_line[starts.line[start]].add(frozenset(used[n]))
    assert all(len(found) == 1 for found in lanes_of_line.values())
    assert sum(line >= len(scenario.network) for line in lanes_of_line) >= 5
