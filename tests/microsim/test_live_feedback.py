"""Replanning during a run."""

import pytest
from helpers import FORK_EDGES, FORK_NODES, flow, fork

import simroute
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo


@pytest.mark.parametrize("model", ["static", "dynamic"])
def test_live_feedback_helps_in_an_incident_and_turns_nobody_round(model):
    """One seed. analysis/live_feedback.py has the intervals, and the case without an incident."""
    planned, live = (
        simroute.simulate("city-incident", model=model, live=every).validation.set_index("class")
        for every in (None, 60)
    )
    assert live.loc["cav", "simulated_time_s"] < 0.9 * planned.loc["cav", "simulated_time_s"]
    assert live["rerouted"].sum() == live["changed_route"].sum() == 0


@pytest.mark.parametrize(
    ("stop", "settings"),
    [
        ('duration="900" parking="true"', {}),
        ('duration="150" parking="true"', {"model": "dynamic"}),
        ('duration="900" parking="true"', {"meso": True}),
        ('duration="900"', {"backend": "traci"}),
    ],
)
def test_cars_that_stand_beside_the_traffic_are_no_jam(tmp_path, stop, settings):
    """They stand off the short way, or on a lane of their own there. Some drive on during the run."""
    standing = "".join(
        f'<vehicle id="p{n}" depart="{2 * n}" type="van" departPos="{180 - 15 * n}"><route edges="up up2"/>'
        f'<stop lane="up_0" endPos="{200 - 15 * n}" {stop}/></vehicle>'
        for n in range(12)
    )
    path = fork(tmp_path, '<vType id="van" vClass="delivery"/>' + standing + flow(40, 400, begin=40))
    lanes = 'to="n" speed="14" numLanes="2"><lane index="0" allow="delivery"/></edge>'
    sources = {"f.nod.xml": FORK_NODES, "f.edg.xml": FORK_EDGES.replace('to="n" speed="14"/>', lanes)}
    (tmp_path / "fork.net.xml").write_bytes(netconvert({name: text.encode() for name, text in sources.items()}))
    for every in (None, 60):
        simroute.simulate(path, penetration=1, live=every, out=tmp_path / str(every), **settings)
    planned, live = (
        max((file.read_text("utf-8") for file in (tmp_path / name).glob("runs/*/dispatch.csv")), key=len)
        for name in ("None", "60")
    )
    assert planned.count("up2") > 30 and live == planned
    assert not any("not yet implemented" in log.read_text("utf-8") for log in tmp_path.glob("60/runs/*/sumo.log"))
