"""A CAV differs from its own type only in what was named, and paired runs have the same vehicles."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import elements, flow, fork, plain_sumo
from pytest import approx
from scipy.stats import ks_2samp

import simroute
from simroute.formats.sumo_demand import ROUTED_CLASSES
from simroute.model.vehicles.vehicle_types import DRIVING_STYLES
from simroute.sumo_programs import environment

pytestmark = pytest.mark.sumo

# Prints what every getter of TraCI says of every type, for each configuration.
ALL_GETTERS = """
import json, sys, libsumo
types, said = libsumo.vehicletype, []
getters = [name for name in dir(types) if name.startswith("get")]
getters = [name for name in getters if not any(word in name for word in ("ID", "Subscription", "Parameter"))]
for configuration in sys.argv[1:]:
    libsumo.start(["sumo", "-c", configuration, "--no-warnings"])
    said.append({kind: {name[3:]: getattr(types, name)(kind) for name in getters} for kind in types.getIDList()})
    libsumo.close()
print(json.dumps(said))
"""
# What the manual suggests, and what TraCI must then say.
CHANGES = [
    ({"vClass": "custom1"}, {"VehicleClass": "custom1"}),
    ({"emissionClass": "MMPEVEM"}, {"EmissionClass": "MMPEVEM/default"}),
    ({"emissionClass": "Energy", "mass": "2100"}, {"EmissionClass": "Energy/default", "Mass": 2100}),
    (DRIVING_STYLES["close"], {"Tau": 0.6, "MinGap": 1, "Imperfection": 0, "SpeedDeviation": 0}),
    (DRIVING_STYLES["cautious"], {"Tau": 1.5, "MinGap": 1.5, "Imperfection": 0, "SpeedDeviation": 0}),
    ({"maxSpeed": "9", "length": "4", "speedFactor": "1.1"}, {"MaxSpeed": 9, "Length": 4, "SpeedFactor": 1.1}),
    # -1 is TraCI's word for a model that has no sigma.
    ({"carFollowModel": "ACC"}, {"Imperfection": -1}),
    (
        {"carFollowModel": "CACC", "vClass": "bus", "accel": "2"},
        {"Imperfection": -1, "VehicleClass": "bus", "Accel": 2},
    ),
]


def test_tracis_getters_show_only_what_was_named_for_every_routed_class(tmp_path):
    kinds = [f'<vType id="{name}" vClass="{name}"/>' for name in sorted(ROUTED_CLASSES)]
    kinds += ['<vType id="tuned" refId="trailer" decel="3" mass="9000" speedFactor="normc(0.9,0.2,0.8,1)"/>']
    names = ["DEFAULT_VEHTYPE", "tuned", *ROUTED_CLASSES]
    scenario = simroute.load(fork(tmp_path, "".join(kinds + [flow(1, id=name, type=name) for name in names])))
    folders = [tmp_path / f"out{number}" for number in range(len(CHANGES))]
    for folder, (named, _) in zip(folders, CHANGES, strict=True):
        simroute.export(scenario.replace(cav_type=named), penetration=1, model="static", out=folder, measure=False)
    command = [sys.executable, "-c", ALL_GETTERS, *(folder / "scenario.sumocfg" for folder in folders)]
    said = json.loads(subprocess.run(command, env=environment(), capture_output=True, check=True).stdout)
    assert said[0]["truck"]["Accel"] == 1.3 and len(said[0]["truck"]) > 20
    for folder, types, (named, expected) in zip(folders, said, CHANGES, strict=True):
        vehicles = elements(folder / "routes.rou.xml", "vehicle")
        assert len(vehicles) == len(names)
        for vehicle in vehicles:
            own = vehicle.get("id").removesuffix(".0")
            got, meant = types[vehicle.get("type")], types[own] | expected
            assert got == {name: approx(value, abs=1e-8) for name, value in meant.items()}, (named, own)


def test_a_lorry_that_may_use_a_reserved_lane_burns_what_it_did(tmp_path):
    path = fork(tmp_path, '<vType id="lorry" vClass="truck"/>' + flow(10, type="lorry", via="up"))
    scenario = simroute.load(path).replace(cav_type={"vClass": "custom1"})
    rows = simroute.simulate(scenario, penetration=[0, 1], model="static").validation.query("`class` == 'all'")
    assert len(rows) == 2 and rows["simulated_fuel_g"].nunique() == rows["simulated_time_s"].nunique() == 1


def test_a_detector_for_one_type_counts_its_cavs_too(tmp_path):
    kinds = '<vTypeDistribution id="heavy"><vType id="lorry" vClass="truck"/></vTypeDistribution>'
    loop = '<inductionLoop id="{0}" lane="out_0" pos="50" period="9000" vTypes="{0}" file="loop.xml"/>'
    additional = kinds + loop.format("lorry") + loop.format("heavy")
    scenario = simroute.load(fork(tmp_path, flow(6, type="lorry") + flow(4, id="cars"), additional=additional))
    simroute.simulate(scenario, penetration=0.5, cav_driving="cautious", model="static", out=tmp_path / "out")
    counted = [elements(file, "interval") for file in (tmp_path / "out").glob("runs/*/*loop.xml")]
    assert counted and all([each.get("nVehContrib") for each in run] == ["6", "6"] for run in counted)


def test_a_cav_type_that_sumo_refuses_is_named(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(4))).replace(cav_type={"emissionClass": "steam"})
    with pytest.raises(simroute.InputError, match=r"cav_type: .*steam"):
        simroute.simulate(scenario, penetration=1, model="static")


def trips(file):
    return {trip.get("id"): trip.attrib for trip in elements(file, "tripinfo")}


def driven(scenario, folder, rate, seed=1):
    simroute.simulate(scenario, penetration=rate, seed=seed, model="static", out=folder)
    runs = [trips(file) for file in folder.glob("runs/*/tripinfo.xml")]
    return max(runs, key=lambda run: sum("simroute.cav" in trip["vType"] for trip in run.values()))


def column(run, name):
    return np.array([float(run[vehicle][name]) for vehicle in sorted(run)])


def are_cavs(run):
    return np.array(["simroute.cav" in run[vehicle]["vType"] for vehicle in sorted(run)])


NARROW = 'speedFactor="normc(1,0.2,0.9,1.2)"'


@pytest.mark.parametrize(
    ("own", "named", "entering"),
    [
        ("", DRIVING_STYLES["close"], "max"),
        (NARROW, {"speedDev": "0"}, "max"),
        (NARROW, {"speedDev": "0.05"}, "max"),
        (NARROW, {"speedFactor": "1.15"}, "max"),
        ("", {"sigma": "0"}, "13.5"),
    ],
)
def test_humans_keep_their_speed_factors_and_all_their_arrival_positions(tmp_path, own, named, entering):
    demand = f'<vType id="car" {own}/>' + flow(60, 60, type="car", arrivalPos="random", departSpeed=entering)
    scenario = simroute.load(fork(tmp_path, demand)).replace(cav_type=named)
    none, half, other = (driven(scenario, tmp_path / f"{r}-{s}", r, s) for r, s in ((0, 1), (0.5, 1), (0, 2)))
    humans = ~are_cavs(half)
    assert humans.sum() == 30
    assert np.array_equal(column(none, "speedFactor")[humans], column(half, "speedFactor")[humans])
    assert np.array_equal(column(none, "arrivalPos"), column(half, "arrivalPos"))
    assert np.ptp(column(none, "arrivalPos")) > 150
    for name in ("speedFactor", "arrivalPos"):
        assert np.mean(column(none, name) != column(other, name)) > 0.6
    if named.get("speedDev") == "0":
        assert set(column(half, "speedFactor")[~humans]) == {1.0}


def test_cavs_that_vary_where_their_own_type_does_not_leave_the_others_alone(tmp_path):
    demand = '<vType id="even" speedDev="0"/>' + flow(30, type="even") + flow(30, id="g")
    scenario = simroute.load(fork(tmp_path, demand)).replace(cav_type={"speedDev": "0.1"})
    none, half = (driven(scenario, tmp_path / str(rate), rate) for rate in (0, 0.5))
    humans = ~are_cavs(half)
    assert np.array_equal(column(none, "speedFactor")[humans], column(half, "speedFactor")[humans])
    assert column(half, "speedFactor")[:30][~humans[:30]].std() > 0.04


@pytest.mark.parametrize(("own", "entering"), [(NARROW, "max"), ("", "14")])
def test_speed_factors_drawn_here_are_distributed_as_sumos(tmp_path, own, entering):
    path = fork(tmp_path, f'<vType id="car" {own}/>' + flow(800, 3200, type="car", departSpeed=entering))
    plain_sumo("-c", path, "--tripinfo-output", tmp_path / "plain.xml")
    ours = driven(simroute.load(path).replace(cav_type={"speedDev": "0.05"}), tmp_path / "out", 0)
    assert len(ours) == 800
    assert ks_2samp(column(ours, "speedFactor"), column(trips(tmp_path / "plain.xml"), "speedFactor")).pvalue > 0.01


def test_an_export_is_paired_and_leaves_the_draws_to_sumos_seed(tmp_path):
    scenario = simroute.load(fork(tmp_path, f'<vType id="car" {NARROW}/>' + flow(60, type="car", arrivalPos="random")))
    runs = {}
    for rate in (0, 0.5):
        folder = tmp_path / str(rate)
        simroute.export(scenario, penetration=rate, cav_driving="close", model="static", out=folder, measure=False)
        for seed in (1, 2):
            plain_sumo("-c", folder / "scenario.sumocfg", "--seed", seed, "--tripinfo-output", folder / "t.xml")
            runs[rate, seed] = trips(folder / "t.xml")
    humans = ~are_cavs(runs[0.5, 2])
    assert humans.sum() == 30
    assert np.array_equal(column(runs[0, 2], "speedFactor")[humans], column(runs[0.5, 2], "speedFactor")[humans])
    for name in ("speedFactor", "arrivalPos"):
        assert np.mean(column(runs[0.5, 1], name)[humans] != column(runs[0.5, 2], name)[humans]) > 0.6
