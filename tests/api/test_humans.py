"""Humans who keep the scenario's routes or follow SUMO's device, against plain SUMO and SUMO's own records."""

import numpy as np
import pytest
from helpers import answer, elements, fork, plain_sumo

import simroute
from simroute.microsim.view import sumo_colour

pytestmark = pytest.mark.sumo

SHORT, LONG = "in up up2 out", "in down down2 out"
# The short way jams, so SUMO sends later trips round it, and would send others once CAVs take part of the load.
SLOW = '<variableSpeedSign id="s" lanes="up2_0"><step time="0" speed="3"/></variableSpeedSign>'


def driven(vehroutes):
    return {each.get("id"): list(each.iter("route"))[-1].get("edges") for each in elements(vehroutes, "vehicle")}


def roads_only(routes):
    return {name: " ".join(e for e in edges.split() if e[0] != ":") for name, edges in routes.items()}


def by_plain_sumo(configuration, folder, *options):
    plain_sumo("-c", configuration, "--seed", 1, "--vehroute-output", folder / "plain.xml", *options)
    return driven(folder / "plain.xml")


def routes_at(result, folder, rate):
    """On the first seed: the humans' routes, the CAVs', and the run's folder."""
    run = next(run for run in result._study.runs if run.plan.penetration == rate)
    routes = roads_only(driven(folder / "runs" / run.key / "vehroutes.xml"))
    is_cav = dict(zip(run.plan.world.trips.ids, run.measured.vehicle_class > 0, strict=True))
    humans, cavs = ({name: edges for name, edges in routes.items() if is_cav[name] == own} for own in (False, True))
    return humans, cavs, folder / "runs" / run.key


def sentences(result):
    return " ".join(answer(result.summary, result.sweep, result.table))


def vehicle(number, edges, apart_s=2):
    return f'<vehicle id="v{number}" depart="{apart_s * number}"><route edges="{edges}"/></vehicle>'


@pytest.fixture(autouse=True)
def unwritten(monkeypatch):
    monkeypatch.setattr("simroute.report.results_folder.page_files", lambda *_: {})


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Trips, and every fifth vehicle with a route of its own."""
    trip = '<trip id="v{}" depart="{}" from="in" to="out"/>'.format
    routes = "".join(trip(n, 2 * n) if n % 5 else vehicle(n, SHORT) for n in range(100))
    return fork(tmp_path_factory.mktemp("mixed"), routes, additional=SLOW.replace('time="0"', 'time="40"'))


@pytest.fixture(scope="module")
def roundabout_way(tmp_path_factory):
    """Everyone takes the long way, on empty roads."""
    return fork(tmp_path_factory.mktemp("long"), "".join(vehicle(n, LONG, 6) for n in range(40)))


def test_given_humans_drive_what_plain_sumo_gives_them_at_every_rate(mixed, tmp_path):
    plain = by_plain_sumo(mixed, tmp_path)
    assert {plain[f"v{n}"] for n in range(100) if n % 5} == {SHORT, LONG}

    def long_way(trip, traffic):
        return LONG.split()

    result = simroute.simulate(mixed, humans="given", penetration=[0, 0.6], policy=long_way, out=tmp_path, jobs=1)
    assert routes_at(result, tmp_path, 0)[0] == plain
    humans, cavs, _ = routes_at(result, tmp_path, 0.6)
    assert len(humans) == 40 and humans.items() <= plain.items() and set(cavs.values()) == {LONG}
    assert not result.validation["rerouted"].any() and "did not adapt" not in sentences(result)


def test_an_export_keeps_those_routes_in_plain_sumo(mixed, tmp_path):
    plain = by_plain_sumo(mixed, tmp_path)
    simroute.export(mixed, humans="given", penetration=0.6, out=tmp_path / "o", measure=False, jobs=1)
    exported = by_plain_sumo(tmp_path / "o/scenario.sumocfg", tmp_path)
    vehicles = elements(tmp_path / "o/routes.rou.xml", "vehicle")
    humans = [each.get("id") for each in vehicles if each.get("color") == sumo_colour(0)]
    assert len(humans) == 40 and all(exported[name] == plain[name] for name in humans) and exported != plain


def test_only_the_humans_follow_the_rerouting_device(tmp_path):
    routes = "".join(vehicle(n, SHORT) for n in range(100))
    jammed = fork(tmp_path, routes, additional=SLOW)
    plain = by_plain_sumo(jammed, tmp_path, "--device.rerouting.probability", 1, "--device.rerouting.period", 60)
    assert LONG in plain.values()
    result = simroute.simulate(
        jammed, humans="rerouting", penetration=[0, 0.5], policy=lambda *_: SHORT.split(), out=tmp_path / "o", jobs=1
    )
    assert routes_at(result, tmp_path / "o", 0)[0] == plain
    humans, cavs, _ = routes_at(result, tmp_path / "o", 0.5)
    assert LONG in humans.values() and set(cavs.values()) == {SHORT}
    assert "with SUMO's rerouting device" in sentences(result) and not result.validation["rerouted"].any()


def test_a_study_says_what_it_is_measured_against_and_what_selfish_cavs_would_gain(roundabout_way, tmp_path):
    study = simroute.run(roundabout_way, humans="given", penetration=0.5, rounds=1, seeds=4, out=tmp_path, jobs=1)
    rows = study.table.set_index(["penetration", "class"])
    cavs, text = rows.loc[0.5, "cav"], sentences(study)
    # The short way has 65 m less of about 900, and nobody is in anybody's way, so cooperation adds nothing.
    # The CAVs also get past slow humans, which adds some points on some seeds.
    assert 4 < cavs["time_saving_percent"] < 12 and cavs["time_verdict"] == "saves"
    assert cavs["selfish_time_saving_percent"] == pytest.approx(cavs["time_saving_percent"], abs=0.5)
    assert "compared with the same trips on the scenario's own routes" in text and "equilibrium" not in text
    assert f"they took {cavs['selfish_time_saving_percent']:.1f} % less" in text.split("As selfish drivers")[1]
    assert study.baselines["routing"].tolist() == ["given"] and study.converged

    def no_sumo(*arguments, **options):
        raise AssertionError("calibration kept the humans' routes")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simroute.api.command.replicate", no_sumo)
        links = simroute.solve(tmp_path / "calibrated.toml", penetration=0.25).links.set_index("link")
    total = links.loc["in", "flow"]
    assert links.loc[["down", "up"], "flow"].tolist() == pytest.approx([0.75 * total, 0.25 * total], rel=0.02)
    adapted = simroute.solve(tmp_path / "calibrated.toml", penetration=0, humans="equilibrium").links.set_index("link")
    assert adapted.loc["up", "flow"] > 0.9 * total


def test_trips_that_did_not_end_still_deny_a_saving(tmp_path):
    cut_short = fork(tmp_path, "".join(vehicle(n, LONG, 6) for n in range(40)), options='<end value="250"/>')
    table = simroute.simulate(cut_short, humans="given", penetration=[0, 1], seeds=4, jobs=1).table
    assert table["time_verdict"].iloc[-1] == "unended trips could overturn it"


def test_the_fleet_plans_round_the_humans(tmp_path):
    """Humans who crowd one way leave the other to the CAVs, whichever that is."""
    signs = "".join(SLOW.replace('"s"', f'"{e}"').replace("up2", e) for e in ("up2", "down2"))
    shares = []
    for name, edges in (("short", SHORT), ("long", LONG)):
        crowded = fork(tmp_path / name, "".join(vehicle(n, edges) for n in range(150)), additional=signs)
        links = simroute.solve(crowded, humans="given", penetration=0.3, jobs=1).links.set_index("link")
        shares.append(links.loc["up", "flow_cav"] / links.loc["in", "flow_cav"])
    assert shares[0] < 0.5 < shares[1], shares


def test_the_learning_environment_meets_the_same_humans(mixed):
    pytest.importorskip("pettingzoo")
    from simroute.rl import parallel_env

    engine = parallel_env(mixed, humans="given", penetration=0.6, engine="sumo", seed=1, jobs=1)._engine
    trips = engine._plan.world.trips
    plain = by_plain_sumo(mixed, mixed.parent)
    assert dict(zip(trips.ids, map(" ".join, trips.own_edges), strict=True)) == plain
    assert engine.drive(np.zeros(60, int), 1).arrived.all()


@pytest.mark.parametrize("humans", ["given", "rerouting"])
def test_what_cannot_have_such_humans_is_refused(humans, roundabout_way):
    with pytest.raises(simroute.InputError, match=f"humans: '{humans}' needs a SUMO scenario. .* is a link table"):
        simroute.simulate("braess", humans=humans)
    with pytest.raises(simroute.InputError, match="needs the dynamic planner"):
        simroute.simulate(roundabout_way, humans=humans, model="static")
    with pytest.raises(simroute.InputError, match="only the static one has max_routes"):
        simroute.run(roundabout_way, humans=humans, max_routes=2)
