"""The dynamic planner on Vickrey's two parallel routes, where the answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import write
from pytest import approx
from queue_cases import Road, model_of, scenario_of

import simroute
from simroute import Fleet, FuelModel
from simroute.model.observed.queue_fit import Anchor, Offsets
from simroute.notes import collect_warnings
from simroute.planning.choice import choose_model
from simroute.planning.dynamic import equilibrium
from simroute.planning.dynamic.equilibrium import equilibrate, trust_region
from simroute.planning.dynamic.intervals import divide
from simroute.planning.dynamic.outcome import as_plan
from simroute.planning.dynamic.planner import DynamicPlanner, fingerprint, problem_of
from simroute.planning.dynamic.starts import between_kept, choices_by_class, pool_of
from simroute.planning.planner import Planner
from simroute.planning.static.planner import StaticPlanner
from simroute.sumo_programs import netconvert

# One car every 2 s for 1200 s. The short road passes one in 4 s, and the long one, 200 s longer, all that come.
VICKREY = scenario_of(model_of(Road("a", "b", 100, 4), Road("a", "b", 300, 1)), np.arange(0, 1200, 2.0))


def on_the_long_road(plan, name):
    """Its share of each minute's departures."""
    schedule = plan.schedules[name]
    is_long = schedule.routes.totals(np.array([0.0, 1.0]))[schedule.entry_route]
    return np.bincount(schedule.entry_interval, schedule.probability * is_long)


@pytest.fixture(scope="module")
def planner():
    return DynamicPlanner()


def test_selfish_drivers_fill_the_short_road_until_it_takes_as_long(planner):
    """Its queue grows by a second each second, so that is after 200 s. From then on it gets its capacity."""
    plan = planner.plan(VICKREY, 0)
    shares = on_the_long_road(plan, "human")
    assert shares[:2] == approx(0, abs=0.02) and shares[5:].mean() == approx(0.5, abs=0.02)
    assert plan.mean_time_s["all"] == approx((200 * 200 + 1000 * 300) / 1200, rel=0.01)
    assert plan.convergence.gaps["human"] < 0.01


def test_a_plan_far_from_equilibrium_is_not_called_converged(planner):
    """A kept plan has all on the short road, which takes 700 s on average where 283 s would do."""
    plan = planner.plan(VICKREY, 0)
    assert plan.convergence.converged
    problem = problem_of(VICKREY, 0)
    stale = Anchor(
        0.0,
        fingerprint(problem),
        choices_by_class(as_plan(problem, pool_of(problem, [None]), [])),
        Offsets(0.0, 1.0, np.zeros((2, 1))),
    )
    fitted = replace(VICKREY.fitted, queues=replace(VICKREY.fitted.queues, anchors=(stale,)))
    with collect_warnings() as notes:
        kept = planner.plan(VICKREY.replace(fitted=fitted), 0).convergence
    assert kept.gaps["human"] == approx(1 - 283 / 700, abs=0.02)
    assert not kept.converged and "far from an equilibrium" in notes[0]


def test_a_fleet_keeps_the_queue_away_until_the_end(planner):
    """The last 100 s may all take the short road: the queue that they leave delays nobody else. Nor would more pay."""
    plan = planner.plan(VICKREY, 1)
    assert on_the_long_road(plan, "cav")[1:16].mean() == approx(0.5, abs=0.04)
    assert plan.mean_time_s["all"] == approx((1100 * 200 + 100 * 150) / 1200, rel=0.04)


def test_rival_fleets_lie_between_one_fleet_and_none(planner):
    rivals = planner.plan(VICKREY.replace(fleets=[Fleet(f"f{n}") for n in range(4)]), 1).mean_time_s["all"]
    assert (
        1.02 * planner.plan(VICKREY, 1).mean_time_s["all"] < rivals < 0.98 * planner.plan(VICKREY, 0).mean_time_s["all"]
    )


def test_an_eco_fleet_queues_unless_queueing_burns_fuel(planner):
    def long_share(idle_g_per_s):
        scenario = VICKREY.replace(fuel=FuelModel(coefficients=(4.0,), idle_g_per_s=idle_g_per_s))
        return on_the_long_road(planner.plan(scenario.with_settings(objective="energy"), 1), "cav").mean()

    assert long_share(0) < 0.01 and long_share(1) > 0.35


def test_a_cap_on_detours_holds_and_has_a_price(planner):
    plan = planner.plan(VICKREY.with_settings(max_detour=0.3), 1)
    assert plan.convergence.converged and planner.compare(plan).detours["cav"][2] <= 30
    assert planner.compare(plan.alternatives["uncapped"]).detours["cav"][2] > 100
    assert (
        plan.alternatives["uncapped"].mean_time_s["all"]
        < plan.mean_time_s["all"]
        < planner.plan(VICKREY, 0).mean_time_s["all"]
    )


@pytest.fixture(scope="module")
def signal_or_ring(tmp_path_factory):
    """A signal that is at capacity, and a ring road that takes half as long again."""
    places = {"s": (0, 400), "a": (400, 400), "r": (900, 1000), "b": (1400, 400), "t": (1600, 400), "x": (900, 0)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in (places | {"y": (900, 550)}).items())
    nodes += '<node id="m" x="900" y="400" type="traffic_light"/>'
    more = {"sa": 'numLanes="2"', "bt": 'numLanes="2"', "ar": 'speed="11"', "rb": 'speed="11"'}
    names = ("sa", "am", "mb", "bt", "ar", "rb", "xm", "my")
    edges = "".join(f'<edge id="{name}" from="{name[0]}" to="{name[1]}" {more.get(name, "")}/>' for name in names)
    flows = '<flow id="f" from="sa" to="bt" end="1800" number="800"/><flow id="g" from="xm" to="my" end="1800" number="250"/>'
    sources = {"n.nod.xml": f"<nodes>{nodes}</nodes>".encode(), "n.edg.xml": f"<edges>{edges}</edges>".encode()}
    net, demand = write(tmp_path_factory.mktemp("ring"), n_xml=netconvert(sources), d_xml=f"<routes>{flows}</routes>")
    return simroute.load(net=net, demand=demand).with_settings(model="dynamic", jobs=1)


@pytest.mark.sumo
@pytest.mark.parametrize("passes", [equilibrium.CAP_PASSES, 0], ids=["by small steps", "by driving selfishly"])
def test_a_cap_holds_where_the_quickest_route_cannot_take_all(signal_or_ring, monkeypatch, passes):
    monkeypatch.setattr(equilibrium, "CAP_PASSES", passes)
    planner = DynamicPlanner()
    plan = planner.plan(signal_or_ring.with_settings(max_detour=0.1), 1)
    assert plan.convergence.meets_cap and planner.compare(plan).detours["cav"][2] <= 10
    assert plan.mean_time_s["all"] < 1.02 * planner.plan(signal_or_ring, 0).mean_time_s["all"]


def test_a_leader_is_no_worse_than_the_nash_fleet_or_than_none(planner):
    plan = planner.plan(VICKREY.with_settings(strategy="leader"), 0.3)
    assert set(plan.alternatives) == {"nash", "selfish"} and plan.convergence.gaps["human"] < 0.02
    assert plan.total_cost("cav") <= min(other.total_cost("cav") for other in plan.alternatives.values())


def test_no_link_leaves_the_trust_region():
    problem = problem_of(VICKREY, 0)
    start = pool_of(problem, [None])
    assert problem.link_vehicles(start) == approx([600, 0])
    moved = equilibrate(problem, start, trust_region(problem.link_vehicles(start), 0.5))[0]
    assert problem.link_vehicles(moved) == approx([570, 30], abs=1)


def test_a_start_between_two_kept_plans_has_the_flows_between_theirs(planner):
    plans, none = [planner.plan(VICKREY, rate) for rate in (0.3, 1)], Offsets(0.0, 1.0, np.zeros((2, 1)))
    anchors = tuple(Anchor(plan.penetration, "", choices_by_class(plan), none) for plan in plans)
    problem = problem_of(VICKREY, 0.44)
    vehicles = problem.link_vehicles(between_kept(problem, replace(VICKREY.fitted.queues, anchors=anchors)))
    assert vehicles / VICKREY.world.hours == approx(0.8 * plans[0].total_flow + 0.2 * plans[1].total_flow)


def test_thin_pairs_have_few_intervals_and_lose_no_vehicle():
    trips = VICKREY.world.trips.take(list(range(3)))
    divided = divide(replace(trips, earliest_s=np.zeros(3), latest_s=np.full(3, 3600.0)), pairs=2)
    assert divided.vehicles == approx([1, 1, 1, 0]) and divided.mean_s[:3] == approx([600, 1800, 3000])


@pytest.mark.parametrize("kind", [StaticPlanner, DynamicPlanner])
def test_what_every_planner_promises(kind):
    planner: Planner = kind()
    plan = planner.plan(VICKREY, 0.5)
    assert list(plan.schedules) == ["human", "cav"] and plan.demands["all"] == approx(VICKREY.demand.total)
    for name, schedule in plan.schedules.items():
        assert np.bincount(schedule.entry_interval, schedule.probability) == approx(1)
        assert plan.flows[name].sum() == approx(VICKREY.demand.total / 2)
        assert plan.routes[name].probability @ plan.route_time_s(name) == approx(plan.mean_time_s[name], rel=0.02)
    assert planner.compare(plan).selfish_time_s["all"] == approx(planner.plan(VICKREY, 0).mean_time_s["all"], rel=1e-3)
    assert planner.price_of_anarchy(plan) >= 1
    assert np.array_equal(kind().plan(VICKREY, 0.5).total_flow, plan.total_flow)


@pytest.mark.parametrize(
    ("state", "given", "calibrating", "expected"),
    [
        ("plain", {}, True, "dynamic"),
        ("plain", {}, False, "static"),
        ("plain", {"model": "dynamic"}, False, "dynamic"),
        ("plain", {"curve": "bpr"}, True, "static"),
        ("table", {}, True, "static"),
        ("static", {}, True, "static"),
        ("dynamic", {}, False, "dynamic"),
        ("dynamic", {"max_routes": 2}, False, "static"),
        ("dynamic", {"gap": 1e-10}, False, "static"),
        ("dynamic", {"model": "static"}, False, "static"),
    ],
)
def test_which_planner_runs(state, given, calibrating, expected):
    plain = VICKREY.replace(fitted=replace(VICKREY.fitted, queues=None))
    states = {"plain": plain, "table": plain.replace(world=None), "static": plain.with_curves(plain.network.curves)}
    scenario = states.get(state, VICKREY).with_settings(**given)
    assert choose_model(scenario, given, calibrating=calibrating) == expected


def test_an_option_of_the_static_planner_is_refused_by_name():
    with pytest.raises(simroute.InputError, match="only the static planner has max_routes"):
        simroute.solve(VICKREY, model="dynamic", max_routes=2)
