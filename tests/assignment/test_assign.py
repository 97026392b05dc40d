"""Equilibrium routes for plain SUMO."""

import importlib
import json

import numpy as np
import pytest
from helpers import ROOT, cli_here, elements, flow, fork, plain_mean_s, routes_in, snapshot
from pytest import approx

import simroute
from simroute.formats import queue_fit_file
from simroute.model.basics import tables
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.vehicle_routes import legs_of, serve_their_trips
from simroute.model.vehicles.population import places_in_line

pytestmark = pytest.mark.sumo

SLOW = '<variableSpeedSign id="works" lanes="up2_0"><step time="0" speed="3"/></variableSpeedSign>'
KEPT = {"type": "van", "color": "blue", "departLane": "best", "departSpeed": "max", "arrivalPos": "50"}


@pytest.fixture(scope="module")
def assigned(tmp_path_factory):
    """All drive the short way, where road works slow them. Two must pass the works."""
    folder, attributes = tmp_path_factory.mktemp("assign"), " ".join(f'{k}="{v}"' for k, v in KEPT.items())
    vehicles = [f'<vehicle id="v&#233;{n}" depart="{4 * n + 0.5}" route="r" {attributes}/>' for n in range(60)]
    vehicles += [f'<trip id="via{n}" depart="{250 + n}" from="in" via="up2" to="out"/>' for n in range(2)]
    routes = '<vType id="van" length="6"/><route id="r" edges="in up up2 out"/>' + "".join(vehicles)
    scenario = fork(folder, routes, additional=SLOW)
    done = cli_here("assign", scenario, "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return scenario, folder / "out", " ".join(done.stdout.split())


def test_the_vehicles_keep_all_but_their_routes(assigned):
    _, out, _ = assigned
    vehicles = {vehicle.get("id"): vehicle.attrib for vehicle in elements(out / "routes.rou.xml", "vehicle")}
    edges = routes_in(out / "routes.rou.xml")
    assert len(vehicles) == 62
    for n in range(60):
        assert KEPT.items() <= vehicles[f"vé{n}"].items() and float(vehicles[f"vé{n}"]["depart"]) == 4 * n + 0.5
    assert {edges[f"via{n}"] for n in range(2)} == {"in up up2 out"}
    assert "color" not in vehicles["via0"]
    assert sum("down" in route for route in edges.values()) >= 58


def test_its_figures_are_those_of_plain_sumo(assigned):
    scenario, out, said = assigned
    summary = json.loads((out / "summary.json").read_bytes())
    baseline, given_s = summary["baseline"], summary["own_routes"]["mean_time_s"]
    assert baseline["in_equilibrium"] and summary["settled"] and "is an equilibrium" in said
    plain_s = [plain_mean_s(out / "scenario.sumocfg", "--seed", seed) for seed in range(4)]
    assert baseline["mean_time_s"] == approx(np.mean(plain_s), abs=2 * np.std(plain_s, ddof=1) + 0.5)
    assert given_s == approx(plain_mean_s(scenario, "--seed", 1)) and given_s > 1.4 * baseline["mean_time_s"]
    assert summary["sumo_runs"] == len(list(out.glob("runs/*")))
    assert baseline["seeds"] >= 3 and f"{baseline['mean_time_s']:.1f} ± {baseline['time_margin_s']:.1f} s" in said
    assert f"{given_s:.1f} s" in said and f"{summary['sumo_runs']} SUMO runs" in said
    assert "<h2>Iterations" in simroute.write_report(out).read_text("utf-8")


def test_the_calibrated_scenario_has_the_same_routes(assigned, tmp_path):
    def routes(folder):
        return routes_in(folder / "routes.rou.xml")

    simroute.export(assigned[1] / "calibrated.toml", penetration=0, measure=False, out=tmp_path)
    assert routes(tmp_path) == routes(assigned[1])


def test_a_study_of_the_result_keeps_its_routes(assigned, tmp_path):
    calibrated = simroute.calibrate(assigned[1] / "scenario.sumocfg", penetration=0)
    simroute.export(calibrated.scenario, penetration=0, measure=False, out=tmp_path)
    assert routes_in(tmp_path / "routes.rou.xml") == routes_in(assigned[1] / "routes.rou.xml")


def test_a_calibration_finds_the_very_routes_that_assign_does(assigned, tmp_path):
    simroute.export(simroute.calibrate(assigned[0], penetration=0).scenario, penetration=0, measure=False, out=tmp_path)
    assert routes_in(tmp_path / "routes.rou.xml") == routes_in(assigned[1] / "routes.rou.xml")


def test_the_same_command_drives_nothing_again(assigned):
    scenario, out, _ = assigned
    before = snapshot(out / "runs"), (out / "routes.rou.xml").read_bytes()
    result = simroute.assign(scenario, out=out)
    assert (snapshot(out / "runs"), (out / "routes.rou.xml").read_bytes()) == before
    assert result.routes["via0"] == ["in", "up", "up2", "out"] and result.rounds["kept"].sum() == 1


def test_without_rounds_bad_routes_stay_and_get_no_certificate(assigned):
    result = simroute.assign(assigned[0], rounds=0)
    assert result.in_equilibrium is False and "is an equilibrium" not in repr(result)


def test_drivers_settle_as_well_where_most_roads_are_kept_as_quiet(assigned, tmp_path, monkeypatch):
    """As on a large network over a long day. The fit keeps its quiet roads' offsets too."""
    for module in (tables, queue_fit_file):
        monkeypatch.setattr(module, "DENSE_CELLS", 150)
    monkeypatch.setattr(tables, "CELLS_PER_PASSAGE", 0)
    usual_s = json.loads((assigned[1] / "summary.json").read_text())["baseline"]["mean_time_s"]
    result = simroute.assign(assigned[0], out=tmp_path)
    assert result.in_equilibrium and result.summary["baseline"]["mean_time_s"] == approx(usual_s, rel=0.03)
    fitted, read = (
        scenario.fitted.queues.anchors[0].offsets.seconds
        for scenario in (result.scenario, simroute.load(tmp_path / "calibrated.toml"))
    )
    assert 0 < len(fitted.cells) < len(fitted) and np.array_equal(fitted.dense(), tables.TimedTable.of(read).dense())
    planned = simroute.solve(tmp_path / "calibrated.toml", penetration=1).classes.loc["all", "mean_time_s"]
    assert planned == approx(usual_s, rel=0.05)


def test_a_link_table_is_sent_to_solve():
    with pytest.raises(simroute.InputError, match="For its equilibrium use solve"):
        simroute.assign("braess")


@pytest.mark.slow
def test_a_congested_assignment_holds_in_the_experiment(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    roads = importlib.import_module("random_roads").make(13, tmp_path)
    assert simroute.assign(roads.configuration, out=tmp_path / "out").in_equilibrium
    found = importlib.import_module("experiment").measure(tmp_path / "out/scenario.sumocfg", trials=80)
    assert found["regret"] - 2 * found["regret_error"] <= 0.025


def test_whole_routes_are_checked_and_cut_at_via_points(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(1, via="down") + flow(1, id="g")))
    index, trips = scenario.network.link_index, scenario.world.trips
    via = next(vehicle for vehicle, legs in enumerate(trips.legs) if len(legs) == 2)

    def route(way):
        return [index[name] for name in f">in in in>{way} {way} {way}>{way}2 {way}2 {way}2>out out out>".split()]

    tried = RouteSet.from_lists(
        [[links] for links in (route("down"), route("up"), route("down")[:-1], route("up")[::2])]
    )
    assert serve_their_trips(scenario, tried, np.full(4, via)).tolist() == [True, False, False, False]
    assert serve_their_trips(scenario, tried, np.full(4, 1 - via)).tolist() == [True, True, False, False]
    legs = legs_of(scenario, tried.take(np.zeros(2, int)))
    ends = [scenario.network.head[legs.links_of(leg)[-1]] for leg in range(3)]
    assert ends == scenario.demand.destination[trips.leg_pair].tolist()


def test_a_place_in_line_is_the_same_trip_on_every_seed(tmp_path):
    trips = simroute.load(fork(tmp_path, flow(9, via="down") + flow(14, id="g"))).world.trips
    lines = [np.argsort(places_in_line(trips, np.random.default_rng(seed).random(23))) for seed in range(5)]
    assert len({tuple(line) for line in lines}) == 5
    assert len({tuple(trips.legs[vehicle] for vehicle in line) for line in lines}) == 1
