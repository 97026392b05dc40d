"""Fitting the queue model: to a model whose parameters are known, and to SUMO."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import cli_here, elements, flow, fork, plain_sumo
from pytest import approx
from queue_cases import Road, drive, model_of

import simroute
from simroute.calibration.dynamic.replay import Replay, fit_parameters
from simroute.calibration.dynamic.residuals import most_telling
from simroute.planning.dynamic.planner import problem_of
from simroute.sumo_programs import netconvert

DEPARTURES = np.sort(np.random.default_rng(0).uniform(0, [[900]] * 200 + [[4000]] * 200).ravel())


def test_a_replay_finds_the_headway_and_the_base_time():
    guess, measured = (
        model_of(Road("a", "b", 40, 3)),
        drive(model_of(Road("a", "b", 44, 4.2)), DEPARTURES, [0]).passages,
    )
    for _ in range(2):
        guess = guess.with_parameters(
            fit_parameters(guess, [Replay.of(guess, measured, drive(guess, DEPARTURES, [0]))])
        )
    assert (guess.parameters.headway_s[0], guess.parameters.base_s[0]) == approx((4.2, 44), rel=0.02)


def test_a_road_is_not_blamed_for_the_queue_that_spills_back_onto_it():
    roads = model_of(Road("a", "b", 60, 2), Road("b", "c", 5, 5, storage=8))
    loading = drive(roads, DEPARTURES, [0, 1])
    assert fit_parameters(roads, [Replay.of(roads, loading.passages, loading)]).headway_s == approx([2, 5], rel=0.05)


def test_a_first_guess_that_is_far_off_gives_way_to_a_long_queue():
    """An all-way stop passes less than half of what its lanes suggest."""
    departures, guess = np.arange(0, 600, 3.0), model_of(Road("a", "b", 40, 2))
    measured = drive(model_of(Road("a", "b", 40, 5)), departures, [0]).passages
    for _ in range(3):
        guess = guess.with_parameters(
            fit_parameters(guess, [Replay.of(guess, measured, drive(guess, departures, [0]))])
        )
    assert guess.parameters.headway_s[0] == approx(5, rel=0.05)


@pytest.fixture(scope="module")
def peak(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peak")
    return folder, simroute.calibrate("braess-peak", penetration="0,1", out=folder)


@pytest.mark.sumo
def test_a_rush_hour_is_calibrated_from_both_sides(peak):
    table = peak[1].table
    assert peak[1].summary["settings"]["model"] == "dynamic" and len(table) == len(list(peak[0].glob("runs/*")))
    assert {"selfish step", "queue model", "price on delay", "the fleet's routes"} <= set(table["proposed_by"])
    kept = table.query("kept").set_index("penetration")
    assert (
        kept.loc[0, "regret"] <= 0.025
        and kept.loc[0, "simulated_time_s"] <= 462
        and kept.loc[1, "simulated_time_s"] <= 390
    )
    assert kept["predicted_time_s"].tolist() == approx(kept["simulated_time_s"].tolist(), rel=0.015)


@pytest.mark.sumo
def test_the_file_gives_the_same_plans_wherever_it_is_moved(peak, tmp_path):
    moved = shutil.copytree(peak[0], tmp_path / "moved", ignore=shutil.ignore_patterns("runs")) / "calibrated.toml"
    for rate in (0, 0.8):
        assert simroute.solve(moved, penetration=rate, out=tmp_path / "out").schedule.equals(
            peak[1].solutions[rate].schedule
        )
    schedule, routes = (pd.read_csv(tmp_path / "out" / name) for name in ("schedule.csv", "routes.csv"))
    assert list(schedule) == [
        "class",
        "origin",
        "destination",
        "begin_s",
        "end_s",
        "vehicles",
        "probability",
        "time_s",
        "links",
    ]
    assert schedule["vehicles"].sum() == approx(1125)
    assert schedule.groupby(["class", "begin_s"])["probability"].sum().to_numpy() == approx(1)
    shares = schedule.groupby(["class", "links"])["vehicles"].sum() / 1125
    assert shares.to_dict() == approx((routes.set_index(["class", "links"])["flow"] / routes["flow"].sum()).to_dict())
    assert simroute.solve(moved, model="static").summary["classes"]["all"]["relative_gap"] <= 1e-8
    halved = simroute.solve(simroute.load(moved, scale=0.5), penetration=0)
    assert halved.links.set_index("link").loc["shortcut", "flow"] == approx(halved.scenario.demand.total, rel=0.01)


@pytest.mark.sumo
def test_a_rate_never_simulated_is_predicted_and_its_export_agrees(peak, tmp_path):
    scenario = peak[0] / "calibrated.toml"
    row = simroute.simulate(scenario, penetration=0.75).validation.iloc[-1]
    assert row["predicted_time_s"] == approx(row["simulated_time_s"], rel=0.02)
    simroute.export(scenario, penetration=0.75, measure=False, out=tmp_path)
    plain_sumo("-c", tmp_path / "scenario.sumocfg", "--tripinfo-output", tmp_path / "trips.xml")
    times = [
        float(t.get("duration")) + float(t.get("departDelay")) for t in elements(tmp_path / "trips.xml", "tripinfo")
    ]
    assert np.mean(times) == approx(row["simulated_time_s"], rel=0.01)


@pytest.mark.sumo
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda fit: fit["headway_s"].pop(), "do not fit each other"),
        (lambda fit: fit["plans"][0]["routes"][0].pop(2), "do not fit each other"),
        (lambda fit: fit["base_s"].__setitem__(0, "slow"), "base_s: 0: Input should be a valid number"),
        (lambda fit: fit["links"].__setitem__(0, "gone"), "fitted to a network with the links gone"),
    ],
)
def test_a_damaged_fit_is_refused(peak, tmp_path, damage, message):
    moved = shutil.copytree(peak[0], tmp_path / "moved", ignore=shutil.ignore_patterns("runs"))
    fit = json.loads((moved / "dynamic.json").read_bytes())
    damage(fit)
    (moved / "dynamic.json").write_text(json.dumps(fit))
    done = cli_here("solve", moved / "calibrated.toml", cwd=tmp_path)
    assert done.returncode == 2 and "dynamic.json" in done.stderr and message in done.stderr


@pytest.mark.sumo
def test_the_first_guess_follows_sumo_through_a_signalised_town():
    links = simroute.calibrate("city", penetration=0, rounds=0).links.query("vehicles > 50 and observed_time_s > 20")
    # This is one run of a jammed town, whose seed moves the figure by some hundredths.
    assert np.corrcoef(links["predicted_time_s"], links["observed_time_s"])[0, 1] > 0.8
    assert links["predicted_time_s"] @ links["vehicles"] == approx(
        links["observed_time_s"] @ links["vehicles"], rel=0.15
    )


@pytest.mark.sumo
@pytest.mark.parametrize("first_s", [0, 45])
def test_traffic_that_always_meets_the_same_light_is_predicted(tmp_path, first_s):
    """The model's times are means over the cycle. These cars all meet green, or all meet red."""
    nodes = '<nodes><node id="a" x="0" y="0"/><node id="b" x="200" y="0" type="traffic_light"/>'
    nodes += '<node id="c" x="400" y="0"/></nodes>'
    edges = '<edges><edge id="ab" from="a" to="b"/><edge id="bc" from="b" to="c"/></edges>'
    phases = "".join(f'<phase duration="{s}" state="{light}"/>' for s, light in ((42, "G"), (3, "y"), (45, "r")))
    lights = f'<tlLogics><tlLogic id="b" type="static" programID="0">{phases}</tlLogic></tlLogics>'
    sources = {"x.nod.xml": nodes, "x.edg.xml": edges, "x.tll.xml": lights}
    (tmp_path / "net.xml").write_bytes(netconvert({name: text.encode() for name, text in sources.items()}))
    trips = "".join(f'<trip id="{n}" depart="{first_s + 90 * n}" from="ab" to="bc"/>' for n in range(40))
    (tmp_path / "trips.xml").write_text(f"<routes>{trips}</routes>")
    scenario = simroute.load(net=tmp_path / "net.xml", demand=tmp_path / "trips.xml")
    fitted = simroute.calibrate(scenario, penetration=0).scenario
    everyone = simroute.simulate(fitted, penetration=0).table.iloc[-1]
    assert everyone["predicted_time_s"] == approx(everyone["simulated_time_s"], rel=0.1)


@pytest.mark.sumo
def test_the_users_own_routes_are_driven_and_via_points_kept(tmp_path):
    own = '<route id="r" edges="in down down2 out"/><flow id="own" route="r" begin="0" end="200" number="20"/>'
    result = simroute.calibrate(
        fork(tmp_path, own + flow(10, via="down")), penetration="0,1", rounds=1, out=tmp_path / "out"
    )
    given_s, *_, planned_s = result.table.query("penetration == 0")["simulated_time_s"]
    assert given_s > planned_s + 1
    routes = result.solutions[0.5].routes
    assert routes.query("origin == 'in' and destination == 'out'")["links"].str.contains("up2").all()
    assert set(routes["destination"]) == {"down", "out"}


@pytest.mark.sumo
def test_a_link_table_can_be_planned_with_a_clock():
    curves = simroute.TimeCurves.bpr([60, 75], 900)
    network = simroute.Network.from_links("aa", "bb", curves, length_m=[1200, 1500])
    scenario = simroute.Scenario(network, simroute.Demand.from_pairs(network, {("a", "b"): 300}))
    row = simroute.calibrate(scenario, model="dynamic", penetration=0, rounds=1).table.iloc[-1]
    assert row["predicted_time_s"] == approx(row["simulated_time_s"], rel=0.03) and row["regret"] == 0


@pytest.mark.sumo
def test_a_queue_of_cavs_that_drive_differently_is_replayed_beside_longer_ones_of_humans(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(number=80, end=60))).with_settings(cav_driving="close", jobs=1)
    runs = simroute.simulate(scenario, penetration=[0, 0.5], seeds=4)._study.runs
    selfish, mixed = [run for run in runs if not run.plan.penetration], runs[-1]
    assert mixed.plan.penetration and mixed.simulated_time_s < min(run.simulated_time_s for run in selfish)
    assert mixed in most_telling(problem_of(mixed.plan.scenario, 0.0), [mixed, *selfish])
