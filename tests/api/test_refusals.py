"""What cannot be given rightly is refused, or left to the planner that can give it."""

from dataclasses import replace

import pytest
from helpers import FORK_EDGES, FORK_NODES, flow, fork

import simroute
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo


def test_recruit_refuses_lorries(tmp_path):
    path = fork(tmp_path, '<vType id="lorry" vClass="truck" length="15"/>' + flow(type="lorry"))
    with pytest.raises(simroute.InputError, match="has lorries"):
        simroute.recruit(path)


@pytest.mark.parametrize(("allowed", "model"), [("custom1", "dynamic"), ("bus", "static")])
def test_a_lane_for_cavs_within_an_edge_takes_the_dynamic_planner(tmp_path, allowed, model):
    fork(tmp_path, flow(10))
    edges = FORK_EDGES.replace('numLanes="2" speed="14"/>', f'numLanes="2"><lane index="1" allow="{allowed}"/></edge>')
    lanes = "".join(f'<connection from="in" to="up" fromLane="{lane}" toLane="0"/>' for lane in (0, 1))
    sources = {"f.nod.xml": FORK_NODES, "f.edg.xml": edges, "f.con.xml": f"<connections>{lanes}</connections>"}
    (tmp_path / "fork.net.xml").write_bytes(netconvert({name: text.encode() for name, text in sources.items()}))
    (tmp_path / "s.toml").write_text('[network]\nfile = "fork.sumocfg"\n[cav_type]\nvClass = "custom1"\n')
    assert simroute.solve(tmp_path / "s.toml", jobs=1).summary["settings"]["model"] == model
    if model == "dynamic":
        with pytest.raises(simroute.InputError, match="reserved lane within an edge"):
            simroute.solve(tmp_path / "s.toml", max_routes=2)
        with pytest.raises(simroute.InputError, match="the roads of the humans"):
            simroute.recruit(tmp_path / "s.toml")


def test_no_scenario_file_is_written_that_would_load_as_another_scenario(tmp_path):
    town = simroute.load(fork(tmp_path, flow(10)))
    found = simroute.recruit(town.replace(demand=replace(town.demand, flow=2 * town.demand.flow)), out=tmp_path / "out")
    assert not (tmp_path / "out/recruited.toml").exists() and "recruited.toml is not written" in found.warnings[-1]
