"""Users' policies against the planner, against plain SUMO, and against SUMO's own record of where each vehicle was."""

import json
import os
import random
import re
import signal
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from helpers import FORK_EDGES, FORK_NODES, ROOT, answer, elements, flow, fork, load_tables, plain_sumo, write

import simroute
from simroute.evidence.certificate import Certificate
from simroute.evidence.regret import Regret
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

SHORT, LONG = ["in", "up", "up2", "out"], ["in", "down", "down2", "out"]


def long_way(trip, traffic):
    return LONG


def turning_round(trip, traffic):
    """The short way, until it is asked again before the fork."""
    return SHORT if not trip.en_route else LONG if trip.origin == "in" else None


def runs_of(result):
    return result._study.runs


def dispatched(result, folder):
    table = pd.read_csv(folder / "runs" / runs_of(result)[-1].key / "dispatch.csv", dtype=str)
    return dict(zip(table["vehicle"], table["edges"].str.split(), strict=True))


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return simroute.load(fork(tmp_path_factory.mktemp("fork"), flow(60, 120))).with_settings(jobs=1)


@pytest.fixture
def unwritten(monkeypatch):
    """Runs are kept, but no page is drawn."""
    monkeypatch.setattr("simroute.report.results_folder.page_files", lambda *_: {})


def test_a_policy_that_keeps_the_plan_gives_the_planners_result_vehicle_for_vehicle(tmp_path):
    busy = simroute.load(fork(tmp_path, flow(150, 120, departLane="best"))).with_settings(penetration=0.7, jobs=1)
    planner = simroute.simulate(busy)
    assert len(runs_of(planner)[0].measured.routes) == 2
    for policy, settings in [
        (lambda trip, traffic: trip.planned, {}),
        (lambda trip, traffic: None, {"backend": "traci"}),
        (lambda trip, traffic: traffic.quickest(trip) and trip.planned, {"live": 7}),
    ]:
        vehicles = simroute.simulate(busy, policy=policy, **settings).vehicles
        assert set(vehicles.pop("routed_by")) == {"policy"}
        pd.testing.assert_frame_equal(vehicles, planner.vehicles, check_exact=True)


def test_a_policy_that_sends_all_one_way_matches_plain_sumo_on_such_a_route_file(tmp_path):
    trips = "".join(f'<trip id="{n}" depart="{1.5 * n}" from="in" to="out"/>' for n in range(50))
    ours = simroute.simulate(fork(tmp_path, trips), penetration=1, seed=5, policy=long_way).vehicles
    vehicles = "".join(f'<vehicle id="{n}" depart="{1.5 * n}" route="long"/>' for n in range(50))
    routes = write(tmp_path, long_xml=f'<routes><route id="long" edges="{" ".join(LONG)}"/>{vehicles}</routes>')
    plain_sumo("-n", tmp_path / "fork.net.xml", "-r", routes, "--seed", 5, "--tripinfo-output", tmp_path / "trips.xml")
    trips = elements(tmp_path / "trips.xml", "tripinfo")
    theirs = {trip.get("id"): float(trip.get("duration")) + float(trip.get("departDelay")) for trip in trips}
    assert dict(zip(ours["vehicle"], ours["time_s"], strict=True)) == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_a_vehicle_that_changed_route_is_measured_on_the_roads_that_it_drove(tmp_path, unwritten, backend):
    record = '<fcd-output value="places.xml"/>'
    path, out = fork(tmp_path, flow(30, 120), options=record), tmp_path / "out"
    result = simroute.simulate(path, penetration=1, live=30, policy=turning_round, backend=backend, out=out)
    (run,), places = runs_of(result), {}
    for step in elements(next(out.glob("runs/*/*places.xml")), "timestep"):
        for vehicle in step:
            places.setdefault(vehicle.get("id"), []).append((vehicle.get("lane")[:-2], float(step.get("time"))))
    measured, link_ids = run.measured, run.plan.scenario.network.link_ids
    left_s, turned = iter(measured.left_s), 0
    for number, vehicle in enumerate(run.plan.world.trips.ids):
        last_seen = {edge: time_s for edge, time_s in places[vehicle] if edge[0] != ":"}
        left = {link_ids[link]: next(left_s) for link in measured.routes.links_of(measured.route[number])}
        assert {edge: left[edge] - 1 for edge in left if ">" not in edge} == pytest.approx(last_seen)
        assert dispatched(result, out)[vehicle] == list(last_seen)
        assert (number in measured.changed_route) == (list(last_seen) == LONG)
        turned += list(last_seen) == LONG
    everyone = result.validation.iloc[-1]
    assert 5 < turned == everyone["changed_route"] < 25
    assert (everyone["arrived"], everyone["rerouted"], result.warnings) == (30, 0, [])


def test_a_change_of_route_leaves_the_regret_of_that_route_taken_from_the_start(tmp_path):
    """One lane leads to the fork, so that a vehicle drives alike until there whichever way it is to go."""
    path = fork(tmp_path, '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>' + flow(30, 300))
    sources = {"f.nod.xml": FORK_NODES.encode(), "f.edg.xml": FORK_EDGES.replace('numLanes="2"', "").encode()}
    (tmp_path / "fork.net.xml").write_bytes(netconvert(sources))
    scenario = simroute.load(path).with_settings(penetration=1, seeds=2, jobs=1)
    turned = runs_of(simroute.simulate(scenario, live=30, policy=turning_round))
    chosen = {turned[0].plan.world.trips.ids[vehicle] for vehicle in turned[0].measured.changed_route}
    at_once = runs_of(simroute.simulate(scenario, policy=lambda trip, traffic: LONG if trip.id in chosen else SHORT))
    first, second = (Certificate.of(Regret(runs), "all").summary()["regret"] for runs in (turned, at_once))
    assert first > 0.01 and first == pytest.approx(second)


def test_in_the_mesoscopic_model_a_vehicle_turns_round_past_its_first_edge(tmp_path):
    """It then drives as it would have on that route from the start."""
    path = fork(tmp_path, '<flow id="f" from="lead" to="end" begin="0" period="30" number="4" arrivalPos="50"/>')
    nodes = FORK_NODES.replace("</nodes>", '<node id="r" x="-400" y="0"/><node id="u" x="800" y="0"/></nodes>')
    edges = FORK_EDGES.replace("</edges>", '<edge id="lead" from="r" to="s"/><edge id="end" from="t" to="u"/></edges>')
    edges = edges.replace('to="m" speed="14"/>', 'to="m" speed="14" sidewalkWidth="2"/>')
    (tmp_path / "fork.net.xml").write_bytes(netconvert({"f.nod.xml": nodes.encode(), "f.edg.xml": edges.encode()}))
    scenario = simroute.load(path).with_settings(penetration=1, meso=True, jobs=1)

    def turning_late(trip, traffic):
        return [*LONG, "end"] if trip.origin == "in" else None

    turned = simroute.simulate(scenario, live=5, policy=turning_late)
    at_once = simroute.simulate(scenario, policy=lambda trip, traffic: ["lead", *LONG, "end"])
    assert turned.validation["changed_route"].iloc[-1] == 4
    pd.testing.assert_frame_equal(turned.vehicles, at_once.vehicles)


@pytest.mark.parametrize("settings", [{}, {"meso": True}])
def test_travel_times_show_a_blockage_and_the_quickest_route_avoids_it(roads, tmp_path, unwritten, settings):
    def watching(trip, traffic):
        print("seen", traffic.now_s, traffic.travel_time("up"), traffic.travel_time("island"), traffic.vehicles("up"))
        return traffic.quickest(trip)

    blocked = roads.replace(incidents=[simroute.Incident("up", 0, 1000, 1.0)])
    result = simroute.simulate(blocked, penetration=1, live=20, policy=watching, out=tmp_path, **settings)
    log = next(tmp_path.glob("runs/*/sumo.log")).read_text("utf-8").splitlines()
    now_s, up_s, island_s, vehicles = np.array([line.split()[1:] for line in log if line[:4] == "seen"], float).T
    assert island_s == pytest.approx(200 / 14) and up_s[0] < 16
    # The road takes 220 s. Few drive it and none has yet passed, so the one passage at the limit still weighs much.
    assert 4 * up_s[0] < up_s[now_s > 100].min() < up_s.max() < 300
    routes = list(dispatched(result, tmp_path).values())
    assert vehicles[0] == 0 and vehicles.max() == routes.count(SHORT)
    assert routes[0] == SHORT and routes[20:] == [LONG] * 40


def test_each_run_has_a_fresh_copy_and_random_numbers_of_its_own_seed(roads):
    class Counting:
        asked, draw = 0, random.random

        def route(self, trip, traffic):
            self.asked += 1
            return LONG if self.asked <= 5 or self.draw() * np.random.random() > 0.4 else SHORT

    def long_ones(run):
        return tuple(np.flatnonzero(run.measured.distance_m > run.measured.distance_m.min() + 20))

    policy = Counting()
    first, second = map(long_ones, runs_of(simroute.simulate(roads, penetration=1, seeds=2, policy=policy)))
    (again,) = map(long_ones, runs_of(simroute.simulate(roads, penetration=1, seed=1025, policy=Counting)))
    assert first[:5] == second[:5] == (0, 1, 2, 3, 4) and first != second == again and policy.asked == 0


def test_on_a_link_table_a_policy_chooses_the_first_link_too(tmp_path):
    links = "from,to,time,capacity,length\nA,B,30,900,400\nA,C,20,900,300\nC,B,20,900,300\n"
    scenario = load_tables(tmp_path, links, "origin,destination,flow\nA,B,10\n")

    def by_c(trip, traffic):
        return traffic.quickest(trip, cost=lambda edge: np.inf if edge == "link1" else 1)

    (run,) = runs_of(simroute.simulate(scenario, penetration=1, policy=by_c))
    assert run.measured.wanted.tolist() == [0, 10, 10] and not run.measured.rerouted.any()


def test_a_trip_keeps_its_via_edges(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(5, 20, via="down"))).with_settings(penetration=1)
    (run,) = runs_of(simroute.simulate(scenario, live=5, policy=lambda trip, traffic: traffic.quickest(trip)))
    assert run.measured.wanted[scenario.network.link_index["down"]] == 5
    with pytest.raises(simroute.PolicyError, match="misses 'down'"):
        simroute.simulate(scenario, policy=lambda trip, traffic: SHORT)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda trip, traffic: ["in", "up", "down2", "out"], "is broken: no turn .* from 'up' to 'down2'"),
        (lambda trip, traffic: ["in", "up"], "ends on 'up', and not on 'out'"),
        (lambda trip, traffic: "in up up2 out", "returned 'in up up2 out', and not a list of edge ids"),
        (lambda trip, traffic: traffic.quickest(trip, lambda edge: -1), "the cost of edge '.*' is -1.0"),
        (lambda trip, traffic: traffic.sumo.simulationStep() and None, "stepped the simulation"),
    ],
)
def test_a_bad_answer_stops_the_study_with_the_vehicle_the_time_and_the_cause(roads, policy, cause):
    with pytest.raises(simroute.PolicyError, match=rf"(?s)vehicle 'f.0' as it entered, at 0 s: .*{cause}"):
        simroute.simulate(roads, penetration=1, policy=policy)


def test_a_road_that_is_barred_to_the_vehicle_is_refused(tmp_path):
    path = fork(tmp_path, flow(3, 10))
    edges = FORK_EDGES.replace('id="down2"', 'id="down2" allow="bus"')
    (tmp_path / "fork.net.xml").write_bytes(netconvert({"f.nod.xml": FORK_NODES.encode(), "f.edg.xml": edges.encode()}))
    with pytest.raises(simroute.PolicyError, match="has 'down2', which is barred to this vehicle"):
        simroute.simulate(path, penetration=1, policy=long_way)


FAILING = """from detours import share

def late(trip, traffic):
    if trip.en_route:
        share(trip)
"""


def test_an_error_shows_the_policys_own_traceback_and_only_the_runs_without_it_are_reused(roads, tmp_path, unwritten):
    write(tmp_path, mine_py=FAILING, detours_py="def share(trip):\n    return 1 / 0\n")
    given = {"penetration": [0, 0.5], "live": 10, "policy": f"{tmp_path}/mine.py:late", "out": tmp_path / "out"}

    def finished():
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("out/runs/*/measurement.npz")}

    with pytest.raises(simroute.PolicyError, match=r"policy late, on seed 1, .* 'f.\d' on 'in', at 10 s") as raised:
        simroute.simulate(roads, **given)
    frames = [line.split('"')[1] for line in str(raised.value).splitlines() if line.startswith("  File")]
    assert frames == [str(tmp_path / "mine.py"), str(tmp_path / "detours.py")]
    assert "return 1 / 0" in str(raised.value) and str(raised.value).endswith("ZeroDivisionError: division by zero")
    kept = [finished()]
    for body in ("return 1", "return 1"):
        write(tmp_path, detours_py=f"def share(trip):\n    {body}\n")
        simroute.simulate(roads, **given)
        kept.append(finished())
    assert list(map(len, kept)) == [1, 2, 3]
    assert all(before.items() <= after.items() for before, after in pairwise(kept))


def test_a_policy_that_reads_a_file_as_it_runs_is_driven_anew(roads, tmp_path, unwritten):
    def learned(trip, traffic):
        return (tmp_path / "route.txt").read_text().split()

    def driven(route):
        write(tmp_path, route_txt=" ".join(route))
        result = simroute.simulate(roads, penetration=1, policy=learned, out=tmp_path / "out")
        return list(dispatched(result, tmp_path / "out").values())

    assert driven(SHORT) == [SHORT] * 60 and driven(LONG) == [LONG] * 60


@pytest.mark.parametrize(("backend", "status"), [("libsumo", 0), ("traci", 0), ("libsumo", 3), ("libsumo", None)])
def test_a_policy_that_ends_its_process_is_named(roads, backend, status):
    def leaving(trip, traffic):
        if trip.id == "f.2":
            os.kill(os.getpid(), signal.SIGKILL) if status is None else os._exit(status)

    with pytest.raises(simroute.PolicyError, match=r"policy leaving, .* 'f.2' as it entered, .* ended its process"):
        simroute.simulate(roads, penetration=1, policy=leaving, backend=backend)


def test_nothing_is_predicted_for_a_policy(roads, tmp_path):
    result = simroute.simulate(roads, penetration=0.5, policy=long_way, out=tmp_path)
    assert result.table.filter(regex="predicted|fitted").isna().all(axis=None) and "prediction" not in result.summary
    page = (tmp_path / "report.html").read_text("utf-8").partition("<div hidden>")[0]
    assert "With the policy long_way: SUMO measured" in page
    assert not any(words in page for words in ("predict", "time (s) model", "Lines are the model", "anarchy"))
    assert not json.loads((tmp_path / "report_data.json").read_text("utf-8"))["timeline"]["rates"][0].get("model")


def test_run_judges_a_policy_beside_the_planner(roads, tmp_path):
    study = simroute.run(roads, penetration=1, rounds=1, seeds=3, policy=long_way, out=tmp_path)
    everyone = pd.read_csv(tmp_path / "effects.csv").query("`class` == 'all'")
    assert everyone[["penetration", "routed_by"]].values.tolist() == [[0, "planner"], [1, "planner"], [1, "policy"]]
    assert everyone["predicted_time_s"].isna().tolist() == [False, False, True]
    assert everyone["time_verdict"].iloc[2] == "loses"
    (against,), (_, planner_s, policy_s) = study.summary["policy"]["against_planner"], everyone["simulated_time_s"]
    assert against["time_saving_percent"] == pytest.approx(100 * (1 - policy_s / planner_s), abs=1e-3)
    assert against["outcome"] == "slower"
    for table in (study.accounts, study.validation.query("`class` == 'all'")):
        assert [(who, len(list(own))) for who, own in groupby(table["routed_by"])] == [("planner", 6), ("policy", 3)]
    sentences = answer(study.summary, study.sweep, study.table)
    assert sentences[0].startswith("With the policy long_way: In SUMO trips take more time: the saving is −")
    assert "more time" in sentences[1] and sentences[1] in (tmp_path / "report.html").read_text("utf-8").replace(
        "&#39;", "'"
    )


def test_a_cluster_gives_a_policys_results_and_its_errors(roads):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        there = roads.with_settings(scheduler=cluster.scheduler_address)
        tables = [simroute.simulate(own, live=10, policy=turning_round).vehicles for own in (roads, there)]
        with pytest.raises(simroute.PolicyError, match=r"(?s)as it entered.*trip\.colour.*AttributeError"):
            simroute.simulate(there, policy=lambda trip, traffic: trip.colour)
    pd.testing.assert_frame_equal(*tables)


def test_the_manuals_examples_run_as_a_notebook_would_run_them(tmp_path, monkeypatch, unwritten):
    page, names = (ROOT / "docs/policies.md").read_text("utf-8"), {"__name__": "__main__"}
    monkeypatch.chdir(tmp_path)
    first, second = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    exec(first, names)
    assert names["result"].table["time_saving_percent"].iloc[-1] > 0
    exec(second, names)
    assert names["result"].validation["changed_route"].iloc[-1] > 0
