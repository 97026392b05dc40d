"""A scenario keeps what was given apart from what was fitted, and its vehicles follow its demand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import flow, fork

import simroute
from simroute import Demand, FuelModel, Scenario


def test_the_released_arguments_fill_the_parts(braess):
    slower = replace(braess.network.curves, free_s=braess.network.curves.free_s + 5)
    fuel, network = FuelModel(idle_g_per_s=1), replace(braess.network, curves=slower)
    built = Scenario(network, braess.demand, "mine", sumo_fuel=fuel, stated_curves=braess.network.curves)
    for scenario in (
        built,
        replace(built, credit="me"),
        built.replace(demand=built.demand),
        built.with_settings(seed=2),
    ):
        assert (scenario.name, scenario.fitted.fuel, scenario.sumo_fuel) == ("mine", fuel, fuel)
        assert scenario.network.curves is scenario.fitted.curves is slower
        assert scenario.stated_network.curves is scenario.stated_curves is braess.network.curves
    plain = replace(built, stated_curves=None, sumo_fuel=None)
    assert (plain.fitted.curves, plain.sumo_fuel, plain.uncalibrated_curves) == (None, None, slower)


@pytest.mark.sumo
@pytest.mark.parametrize("factor", [0.5, 2.5])
def test_sumos_vehicles_follow_a_new_demand(tmp_path, factor):
    scenario = simroute.load(fork(tmp_path, flow(20, via="up2") + flow(20, id="g")))
    scaled = scenario.replace(demand=replace(scenario.demand, flow=factor * scenario.demand.flow))
    vehicles = simroute.simulate(scaled).vehicles
    assert len(vehicles) == 40 * factor and vehicles["vehicle"].is_unique and set(vehicles["fate"]) == {"arrived"}
    assert np.histogram(vehicles["depart_s"], [0, 95, 200])[0] == pytest.approx([20 * factor] * 2, abs=3)
    with pytest.raises(simroute.InputError, match="via points"):
        scenario.replace(demand=scenario.demand.take(np.flatnonzero(scenario.demand.starts_trip)))


@pytest.mark.sumo
def test_a_new_pair_gets_vehicles(roads):
    other = roads.replace(demand=Demand.from_pairs(roads.network, {("home", "work"): 100}))
    assert simroute.simulate(other).validation.iloc[-1]["arrived"] == 50


@pytest.mark.sumo
def test_roads_built_from_a_table_follow_a_new_demand():
    network = simroute.Network.from_links("a", "b", simroute.TimeCurves.bpr([20], 500), length_m=300)
    driven = simroute.simulate(Scenario(network, Demand.from_pairs(network, {("a", "b"): 10}))).scenario
    assert len(simroute.simulate(driven.replace(demand=Demand.from_pairs(network, {("a", "b"): 30}))).vehicles) == 30


@pytest.mark.parametrize(("begin", "end", "speed"), [(600, 60, 1), (-5, 60, 1), (0, 60, 0), (0, np.nan, 1)])
def test_an_incident_that_could_never_apply_is_refused_in_python_too(begin, end, speed):
    with pytest.raises(simroute.InputError, match="the incident on 'bridge'"):
        simroute.Incident("bridge", begin, end, speed)


def test_flow_within_one_node_is_left_out_and_said_to_be(braess, caplog):
    assert Demand.from_pairs(braess.network, {(1, 4): 100, (1, "1"): 30, (2, 2): 5}).total == 100
    assert "35 veh/h begin and end at one node" in caplog.text
