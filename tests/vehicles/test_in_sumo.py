"""Vehicles that differ, against real SUMO."""

import re
import subprocess
from collections import defaultdict

import pytest
from helpers import elements, flow, fork, write
from pytest import approx

import simroute
from simroute.model.vehicles.vehicle_types import is_electric
from simroute.sumo_programs import environment, netconvert, program

pytestmark = pytest.mark.sumo


def town(folder, nodes, edges, routes, more="", options=""):
    sources = {"n.nod.xml": f"<nodes>{nodes}</nodes>".encode(), "n.edg.xml": f"<edges>{edges}</edges>".encode()}
    (folder / "n.net.xml").write_bytes(netconvert(sources))
    (folder / "d.rou.xml").write_text(f"<routes>{routes}</routes>")
    write(folder, c_sumocfg=f'<configuration><n value="n.net.xml"/><r value="d.rou.xml"/>{options}</configuration>')
    return simroute.load(write(folder, s_toml=f'[network]\nfile = "c.sumocfg"\n{more}'))


def ways(**middles):
    """From 'in' to 'out' by one two-edge way per name, over a node at (y, z), with these attributes."""
    nodes = '<node id="s" x="-200" y="0"/><node id="a" x="0" y="0"/><node id="t" x="1700" y="0"/>'
    nodes += '<node id="b" x="1500" y="0"/>'
    edges = '<edge id="in" from="s" to="a" speed="14"/><edge id="out" from="b" to="t" speed="14"/>'
    for name, (y, z, more) in middles.items():
        nodes += f'<node id="{name}" x="750" y="{y}" z="{z}"/>'
        edges += f'<edge id="{name}" from="a" to="{name}" {more}/><edge id="{name}2" from="{name}" to="b" {more}/>'
    return nodes, edges


@pytest.mark.parametrize("model", ["static", "dynamic"])
def test_cars_lorries_and_cavs_each_take_the_best_road_open_to_them(tmp_path, model):
    roads = ways(own=(0, 0, 'allow="custom1"'), light=(500, 0, 'disallow="truck"'), heavy=(-900, 0, ""))
    demand = '<vType id="lorry" vClass="truck"/>' + flow(20) + flow(8, id="l", type="lorry")
    scenario = town(tmp_path, *roads, demand, '[cav_type]\nvClass = "custom1"\n')
    result = simroute.simulate(scenario, penetration=0.5, model=model, out=tmp_path / "out")
    assert result.validation.set_index("class")["arrived"]["all"] == 28
    simroute.export(scenario, penetration=0.5, model=model, out=tmp_path / "exported", measure=False)
    files = list((tmp_path / "exported").glob("*.xml"))
    classes = {own.get("id"): own.get("vClass", "passenger") for file in files for own in elements(file, "vType")}
    routes = {own.get("id"): own.get("edges") for file in files for own in elements(file, "route")}
    taken = defaultdict(set)
    for vehicle in (own for file in files for own in elements(file, "vehicle")):
        edges = routes[vehicle.get("route")] if vehicle.get("route") else vehicle.find("route").get("edges")
        taken[classes.get(vehicle.get("type"), "passenger")].add(edges.split()[1])
    assert taken == {"custom1": {"own"}, "passenger": {"light"}, "truck": {"heavy"}}


@pytest.mark.parametrize("model", ["static", "dynamic"])
def test_a_road_that_bans_the_cavs_class_is_avoided(tmp_path, model):
    roads = ways(banned=(0, 0, 'disallow="custom1"'), round=(700, 0, ""))
    scenario = town(tmp_path, *roads, flow(10), '[cav_type]\nvClass = "custom1"\n')
    times = simroute.simulate(scenario, penetration=0.5, model=model).table.set_index("class")["simulated_time_s"]
    assert times["cav"] > 1.15 * times["human"]


def test_a_tau_below_the_step_is_refused(tmp_path):
    with pytest.raises(simroute.InputError, match=r"tau of 0\.6 s cannot be driven in steps of 1 s"):
        simroute.simulate(fork(tmp_path, flow(), options='<step-length value="1"/>'), cav_driving="close")


def test_every_rate_has_the_step_that_the_cavs_need(tmp_path):
    simroute.export(fork(tmp_path, flow()), penetration=0, cav_driving="close", out=tmp_path / "out", measure=False)
    assert float(elements(tmp_path / "out/scenario.sumocfg", "step-length")[0].get("value")) == 0.5


def test_electric_is_each_emission_class_whose_electricity_sumo_meters(tmp_path):
    for family in ("Zero", "HBEFA2", "HBEFA3", "HBEFA4", "PHEMlight", "PHEMlight5", "Energy", "MMPEVEM"):
        (tmp_path / family).mkdir()
    point = {"v": 10, "a": 0.5, "s": 0}
    bounds = [f"--{name}-{end}={value}" for name, value in point.items() for end in ("min", "max")]
    subprocess.run([program("emissionsMap"), "--iterate", *bounds, "-o", f"{tmp_path}/"], env=environment(), check=True)
    metered = {
        f"{file.parent.name}/{file.stem}": float(re.search("electricity;(.*)", file.read_text())[1]) > 0
        for file in tmp_path.glob("*/*.csv")
    }
    assert sum(metered.values()) > 40 and metered == {name: is_electric({"emissionClass": name}) for name in metered}


def test_a_battery_car_of_hbefa_burns_no_fuel_and_has_its_electricity_stated(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(10))).replace(cav_type={"emissionClass": "HBEFA4/PC_BEV"})
    cavs = simroute.simulate(scenario, penetration=1, fuel_sample=1).validation.iloc[0]
    assert cavs["predicted_fuel_g"] == cavs["simulated_fuel_g"] == 0 < cavs["simulated_electricity_kwh"]


@pytest.mark.slow
def test_an_electric_fleet_goes_round_the_hill(tmp_path):
    roads = ways(hill=(0, 50, 'speed="20"'), flat=(-300, 0, 'speed="14"'))
    scenario = town(tmp_path, *roads, flow(60, 600), '[cav_type]\nemissionClass = "MMPEVEM"\n')

    def driven(objective):
        fitted = simroute.calibrate(scenario, penetration=1, rounds=1, objective=objective, fuel_sample=1).scenario
        return simroute.simulate(fitted, penetration=1, objective=objective).table.set_index("class").loc["cav"]

    quick, eco = driven("time"), driven("energy")
    assert eco["simulated_electricity_kwh"] < quick["simulated_electricity_kwh"]
    assert eco["simulated_time_s"] > quick["simulated_time_s"]
    assert eco["simulated_fuel_g"] == eco["simulated_co2_g"] == 0
    for own in (quick, eco):
        assert own["predicted_electricity_kwh"] == approx(own["simulated_electricity_kwh"], rel=0.05)


@pytest.mark.slow
def test_the_saving_from_driving_is_told_from_that_of_coordination(tmp_path):
    """With one route there is nothing to coordinate."""
    nodes, edges = ways(narrow=(0, 0, 'speed="14"'))
    edges = edges.replace('to="t" speed="14"', 'to="t" speed="5"')
    scenario = town(tmp_path, nodes, edges, flow(120, 240, departSpeed="max"))
    study = simroute.run(scenario, penetration=[0, 1], rounds=1, cav_driving="close", out=tmp_path / "out")
    parts = study.coordination.iloc[0]
    assert parts["driving_saving_percent"] > 10 and parts["driving_verdict"] == "saves"
    assert parts["coordination_saving_percent"] == approx(0, abs=1e-9)
    assert "coordination" in (tmp_path / "out/report.html").read_text("utf-8")
