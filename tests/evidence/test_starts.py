"""The wait to enter, where a later turn chooses the lane."""

import numpy as np
import pytest
from helpers import elements, plain_sumo, write
from pytest import approx

import simroute
from simroute.evidence.starts import LEFT, OPEN, RIGHT, Starts
from simroute.sumo_programs import netconvert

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


@pytest.mark.parametrize(("lane", "sides"), [("best", [LEFT, RIGHT]), ("free", [OPEN, OPEN])])
def test_only_the_best_lane_looks_ahead(tmp_path, lane, sides):
    scenario = simroute.load(town(tmp_path / lane, lane))
    starts, link = Starts.of(scenario), scenario.network.link_index
    turns = [link[name] for last in ("mid>short", "mid>long") for name in ("in>on", "on>mid", last)]
    *taken, none = starts.taken(np.array([0, 3, 6, 6]), np.array(turns))
    assert starts.side[taken].tolist() == sides and none == -1
