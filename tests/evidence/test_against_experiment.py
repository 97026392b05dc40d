"""A sample of analysis/certificate.py: the certificate beside an experiment that shares no code with it."""

import importlib
import json
import subprocess
import sys
from statistics import fmean
from xml.etree import ElementTree

import pytest
import sumolib
from helpers import ROOT

pytestmark = [pytest.mark.sumo, pytest.mark.slow]

# It forks, which the process of the tests must not.
TRIALS = """
import json, sys, experiment
names, options = sys.argv[1].split(), ["sumo", "--route-steps", "0", *sys.argv[2:]]
drivers = experiment.read_drivers(options)
run = experiment.drive(options, [driver for driver in drivers if driver.id in names], drivers)
trials = [(driver.id, " ".join(route), arrival) for (driver, route), arrival in run.elsewhere.items()]
print(json.dumps([trials, run.stopped_s, run.failed_trials]))
"""


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    return importlib.import_module("certificate")


@pytest.mark.parametrize("seed", [6, 10])
def test_a_certificate_is_true_and_bad_routes_get_none(study, tmp_path, seed):
    baseline = study.check_baseline(seed, tmp_path, features=False)
    assert baseline["certified"] and not study.falsely_certified(baseline)
    bad = list(filter(study.shown_bad, study.check_audits(seed, tmp_path, features=False)["audits"]))
    assert bad and not any(audit["certified"] for audit in bad)
    assert any(map(study.bracketed, bad))


def test_an_equilibrium_beyond_a_hump_is_found_and_certified(study, tmp_path):
    """Here even a short first step is much slower, and the model finds the settled routes far from its equilibrium."""
    assert study.check_baseline(225, tmp_path, trials=0, features=False)["certified"]


def trials_of(names, *options):
    command = [sys.executable, "-c", TRIALS, " ".join(names), *options]
    printed = subprocess.run(command, cwd=ROOT / "analysis", capture_output=True, text=True, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def plain_trips(configuration, routes):
    """Each vehicle's tripinfo in plain sumo, or none if it quits."""
    output = routes.with_name("tripinfo.xml")
    command = [sumolib.checkBinary("sumo"), "-c", configuration, "-r", routes, "--route-steps", "0"]
    if subprocess.run([*command, "--tripinfo-output", output], capture_output=True).returncode:
        return {}
    return {trip.get("id"): trip.attrib for trip in ElementTree.parse(output).iter("tripinfo")}


@pytest.mark.parametrize(("seed", "refusals"), [(409, False), (417, False), (434, True), (453, False)])
def test_a_trial_arrives_as_in_plain_sumo_with_that_one_route_changed(study, tmp_path, seed, refusals):
    """Between them, these have junctions, zones, both kinds of stop, via points and three kinds of closure."""
    roads = study.random_roads.make(seed, tmp_path, features=True)
    routes = study.random_roads.one_period_wrong(roads, tmp_path / "given.rou.xml")
    middle = {vehicle.flow: vehicle.id for vehicle in roads.vehicles[: len(roads.vehicles) // 2]}
    trials, stopped_s, failed = trials_of(middle.values(), "-c", roads.configuration, "-r", routes)
    own, refused = plain_trips(roads.configuration, routes), 0
    for name, edges, arrival_s in trials:
        changed = ElementTree.parse(routes)
        changed.find(f"vehicle[@id='{name}']/route").set("edges", edges)
        changed.write(tmp_path / "changed.rou.xml")
        trips = plain_trips(roads.configuration, tmp_path / "changed.rou.xml")
        refused += not trips
        assert arrival_s == float((trips or own)[name]["arrival"])
    assert trials and failed == refused and bool(refused) == refusals
    assert stopped_s == sum(float(trip["stopTime"]) for trip in own.values()) > 0


def test_a_trial_that_sumo_discards_or_cuts_short_is_no_gain(study, tmp_path):
    """One of the other two roads is closed from its start, and the other removes whoever enters it."""
    study.random_roads.make(6, tmp_path)
    (routes := tmp_path / "one.rou.xml").write_text(
        '<routes><vehicle id="v" depart="5" fromTaz="west" toTaz="east"><route edges="a0 b0 out"/></vehicle></routes>'
    )
    (tmp_path / "traps.add.xml").write_text(
        '<additional><taz id="west" edges="a0 a1 a2"/><taz id="east" edges="out"/><vaporizer id="b2" begin="0" end="999"/>'
        '<rerouter id="r" edges="in"><interval end="999"><closingReroute id="a1" disallow="all"/></interval></rerouter></additional>'
    )
    (configuration := tmp_path / "traps.sumocfg").write_text(
        '<configuration><net-file value="roads.net.xml"/><route-files value="one.rou.xml"/>'
        '<additional-files value="traps.add.xml"/><ignore-route-errors value="true"/></configuration>'
    )
    trials, _, failed = trials_of(["v"], "-c", configuration)
    own_s = float(plain_trips(configuration, routes)["v"]["arrival"])
    assert failed == len(trials) == 2 and all(arrival_s >= own_s for *_, arrival_s in trials)


def test_the_ends_of_a_trip_come_from_the_original_scenario(study, tmp_path):
    """An export that pins trips between zones to one pair of edges must not hide their other routes."""
    roads = study.random_roads.make(400, tmp_path, features=True)
    routes = study.random_roads.all_on_one_road(roads, tmp_path / "pinned.rou.xml")
    routes.write_text(routes.read_text().replace(' fromTaz="west" toTaz="east"', ""))
    export = tmp_path / "export.sumocfg"
    export.write_text(roads.configuration.read_text().replace("demand.rou.xml", routes.name))
    read = importlib.import_module("trip_choices").Trips
    name = next(vehicle.id for vehicle in roads.vehicles if vehicle.flow == "main")
    assert read(export).of(name).sources == ("in",)
    original = read(roads.configuration)
    assert original.routes(original.of(name), "passenger") == sorted(roads.flows["main"].routes)

    routes.write_text(routes.read_text().replace("<stop ", '<param key="was" value="a stop" '))
    with pytest.raises(RuntimeError, match="the route or the stops of vehicle 'stopping"):
        study.experiment.measure(export, original=roads.configuration)


def test_bad_routes_show_regret_as_a_share_of_the_time_not_at_stops(study, tmp_path):
    roads = study.random_roads.make(409, tmp_path, features=True)
    routes = study.random_roads.one_period_wrong(roads, tmp_path / "given.rou.xml")
    found = study.experiment.measure(roads.configuration, routes, trials=80)
    assert study.shown_bad({"experiment": found}) and abs(found["placebo"]) < 3 * found["placebo_error"]
    trips = plain_trips(roads.configuration, routes).values()
    moving_s = fmean(float(trip["duration"]) + float(trip["departDelay"]) - float(trip["stopTime"]) for trip in trips)
    # The stops would add a tenth.
    assert found["mean_s"] == pytest.approx(moving_s, rel=0.04)


def test_every_sixth_scenario_has_over_2000_vehicles(study, tmp_path):
    counts = [len(study.random_roads.make(seed, tmp_path, features=True).vehicles) for seed in range(402, 409)]
    assert all(2100 <= count <= 2400 for count in counts[::6]) and max(counts[1:6]) < 400
