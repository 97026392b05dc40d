"""Small scenarios on which a saving or an equilibrium could be confirmed falsely. The right values are plain SUMO's."""

from dataclasses import replace
from pathlib import Path

import pytest
from helpers import answer, flow, fork, write
from pytest import approx

import simroute
from simroute.evidence.doubts import doubt
from simroute.evidence.effects import ANOTHER_EQUILIBRIUM, HUMANS_UNCERTIFIED, UNENDED, UNSETTLED, WITHIN_SLACK, paired
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

CASES = Path(__file__).with_name("cases")


def case(name):
    return next(path for ending in ("toml", "sumocfg") if (path := CASES / name / f"s.{ending}").exists())


def said(result):
    return " ".join(answer(result.summary, result.sweep, result.table))


def everyone(result):
    return result.table.query("`class` == 'all'").set_index("penetration")


def verdicts(result):
    return set(result.table["time_verdict"]) | set(result.table["fuel_verdict"])


def believing(scenario, link, seconds):
    """The scenario with a false time on one link."""
    index = [scenario.network.link_index[link]]
    return scenario.with_curves(scenario.network.curves.replacing(index, simroute.TimeCurves.bpr([seconds], 9000)))


@pytest.mark.parametrize(
    ("name", "least_s", "most_s"),
    [
        ("one-route-baseline", 125, 140),  # the mean of a few seeds scatters by some 2 s
        ("signal-switch-false-saving", 120, 130),
        ("regret-blind-to-vehicle-type", 190, 197),
    ],
)
def test_calibration_finds_the_true_baseline(name, least_s, most_s):
    study = simroute.run(case(name), penetration="0,1", jobs=1)
    rows = everyone(study)
    assert least_s <= rows["simulated_time_s"][0] <= most_s and study.summary["baseline"]["in_equilibrium"]
    assert rows["time_saving_percent"][1] < 6
    assert name == "one-route-baseline" or rows["time_verdict"][1] != "saves"


def test_a_speed_limit_for_one_class_is_heeded():
    result = simroute.simulate(case("class-speed-limit"), penetration="0,1", seeds=3)
    assert everyone(result)["simulated_time_s"][0] == approx(129, rel=0.03) and "saves" not in verdicts(result)


def test_probes_find_the_road_that_a_plan_wrongly_shuns():
    """In plain SUMO each car takes 192.5 s, and 129 s the other way."""
    result = simroute.simulate(believing(simroute.load(case("class-speed-limit")), "l1", 900), penetration=0, seeds=3)
    baseline = result.summary["baseline"]
    assert baseline["in_equilibrium"] is False and baseline["scouts"] > 0 and "is no equilibrium" in said(result)
    assert (baseline["regret"], baseline["regret_at_most"]) == approx((0.35, 0.35), abs=0.04)
    # Three seeds of drivers who differ in speed scatter by over a percent.
    assert everyone(result)["simulated_time_s"][0] == approx(192.5, rel=0.025) and len(result.validation) == 6


def test_a_baseline_whose_mean_falls_has_not_settled():
    """The drivers who switch here are all of them, to the way that takes a third less."""
    scenario = simroute.load(case("class-speed-limit"))
    slow, quick = (
        simroute.simulate(own, penetration=0, seeds=2)._study.tested
        for own in (believing(scenario, "l1", 900), scenario)
    )
    assert replace(quick.selfish, switched=quick.runs).settled and quick.selfish.settled is None
    falling = replace(slow.selfish, switched=quick.runs)
    assert falling.settled is False and falling.fall_percent("time") == approx(33, abs=2)
    pairs = paired(slow.runs, quick.runs)
    assert doubt("saves", 33, 1, ("all", "time"), pairs, quick.selfish, None) == UNSETTLED
    settled = replace(quick.selfish, switched=quick.runs)
    assert doubt("saves", 33, 1, ("all", "time"), pairs, settled, None) == "saves"
    assert doubt("saves", 33, 1, ("all", "time"), pairs, settled, slow.selfish.certificate) == HUMANS_UNCERTIFIED


def test_a_certificate_of_random_departures_says_that_it_is_of_their_mean(tmp_path):
    scenario = fork(tmp_path, '<flow id="f" from="in" to="out" end="600" period="exp(0.1)"/>')
    result = simroute.simulate(scenario, penetration=0, seeds=2)
    assert result.summary["baseline"]["in_equilibrium"] and "the mean over their random departures" in said(result)
    assert "random departures" not in repr(simroute.assign(scenario))


def test_a_saving_within_the_baselines_slack_is_not_confirmed():
    """Selfish drivers who all took the main road would be quicker than the fleet."""
    result = simroute.simulate(case("slack-confirmed-as-a-saving"), penetration="0,1", seeds=4)
    row = everyone(result).loc[1]
    assert row["time_saving_percent"] > 0 and row["fuel_saving_percent"] > 0
    assert (row["time_verdict"], row["fuel_verdict"]) == (WITHIN_SLACK, WITHIN_SLACK) and "confirms" not in said(result)


def crossing_routes(folder):
    """Two routes that cross and then merge, and each gives way once. So whoever leaves the stream must wait for it."""
    nodes = {"o": (-200, 0), "s": (0, 0), "n1": (200, 200), "s1": (200, -200), "x": (400, 0), "n2": (600, 200)}
    nodes |= {"s2": (600, -200), "m": (800, 0), "d": (1000, 0)}
    slow = {"a1": ("s", "n1", 5), "a2": ("n1", "x", 5), "a3": ("x", "s2", 5), "a4": ("s2", "m", 1)}
    quick = {"b1": ("s", "s1", 5), "b2": ("s1", "x", 1), "b3": ("x", "n2", 1), "b4": ("n2", "m", 5)}
    edges = "".join(
        f'<edge id="{name}" from="{a}" to="{b}" priority="{rank}" speed="14" length="{600 if name == "a4" else 280}"/>'
        for name, (a, b, rank) in ({"in": ("o", "s", 5), "out": ("m", "d", 5)} | slow | quick).items()
    )
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="{y}" type="priority" rightOfWay="edgePriority"/>'
        for name, (x, y) in nodes.items()
    )
    straight_on = '<connections><connection from="a2" to="a3"/><connection from="b2" to="b3"/></connections>'
    sources = {"c.nod.xml": f"<nodes>{nodes}</nodes>", "c.edg.xml": f"<edges>{edges}</edges>", "c.con.xml": straight_on}
    net = write(folder, **{"c.net_xml": netconvert({name: text.encode() for name, text in sources.items()})})
    cars = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>' + flow(260, 600, departSpeed="max")
    return simroute.load(net=net, demand=write(folder, **{"c.rou_xml": f"<routes>{cars}</routes>"}))


def test_a_fleet_that_only_finds_a_quicker_equilibrium_is_not_credited_with_it(tmp_path):
    """The model sends the humans the long way, and the fleet the short one for its fuel."""
    scenario = crossing_routes(tmp_path)
    scenario = believing(scenario.with_curves(simroute.TimeCurves.bpr(scenario.network.curves.free_s, 1e6)), "b4", 50)
    result = simroute.simulate(scenario, penetration="0,1", objective="energy", seeds=3)
    row, baseline = everyone(result).loc[1], result.summary["baseline"]
    assert baseline["in_equilibrium"] and baseline["settled"] and row["time_saving_percent"] > 7
    assert (row["time_verdict"], row["fuel_verdict"]) == (ANOTHER_EQUILIBRIUM, ANOTHER_EQUILIBRIUM)
    assert "pass as a user equilibrium too" in said(result) and "confirms" not in said(result)


def test_discarded_trips_withhold_the_verdict():
    result = simroute.simulate(case("discarded-trips-confirm-a-saving"), penetration="0,1", seeds=3)
    assert everyone(result)["time_verdict"][1] == UNENDED and not {"saves", "loses"} & verdicts(result)
    assert "did not end properly could overturn it" in said(result)


def test_trips_that_the_end_cuts_off_confirm_nothing():
    result = simroute.simulate(case("unfinished-trips-confirm-a-saving"), penetration="0,1", seeds=3)
    assert everyone(result)["time_saving_percent"][1] > 0 and not {"saves", "loses"} & verdicts(result)
    assert "trips that did not end properly" in said(result) and everyone(result)["unended_points"][1] > 20


def test_draining_shows_the_loss():
    row = everyone(
        simroute.simulate(case("unfinished-trips-confirm-a-saving"), penetration="0,1", seeds=5, drain=True)
    ).loc[1]
    assert row["time_verdict"] == "loses"
    # Plain SUMO takes 405.3 s and 453.5 s on one seed.
    assert row["time_saving_percent"] == approx(-11.9, abs=row["time_joint_margin_percent"])
