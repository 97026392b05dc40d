"""What simroute writes is a SUMO scenario like any other, and so may come back as its input."""

import pytest
from helpers import elements, flow, fork, plain_sumo
from pytest import approx

import simroute

pytestmark = pytest.mark.sumo


def test_assigned_routes_can_be_assigned_and_simulated_again(tmp_path):
    first = simroute.assign(fork(tmp_path, flow(20)), out=tmp_path / "first", rounds=0)
    again = simroute.assign(tmp_path / "first/scenario.sumocfg", out=tmp_path / "again", rounds=0)
    assert again.summary["baseline"]["mean_time_s"] == approx(first.summary["baseline"]["mean_time_s"], rel=0.02)
    assert len(simroute.simulate(tmp_path / "again/scenario.sumocfg", penetration=0.5).vehicles) == 20


@pytest.mark.parametrize("cav_type", [{"tau": "0.8"}, {"speedFactor": "1.0"}])
def test_an_export_with_cav_types_and_incidents_can_be_exported_again_and_again(tmp_path, cav_type):
    configuration = fork(tmp_path, flow(20))
    for number, edge in enumerate(["up", "down", "up2"], 1):
        scenario = simroute.load(configuration).replace(
            cav_type=cav_type, incidents=[simroute.Incident(edge, 0, 50, 5.0)]
        )
        simroute.export(scenario, penetration=0.5, measure=False, out=(out := tmp_path / str(number)))
        plain_sumo("-c", (configuration := out / "scenario.sumocfg"), "--tripinfo-output", tmp_path / "trips.xml")
        assert len(elements(tmp_path / "trips.xml", "tripinfo")) == 20
        assert sum(len(elements(path, "variableSpeedSign")) for path in out.rglob("*.add.xml")) == number
