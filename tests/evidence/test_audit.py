"""The certificate of anybody's routes."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import cli_here, elements, flow, fork, plain_sumo, write
from pytest import approx
from test_false_savings import case

import simroute

pytestmark = pytest.mark.sumo

SHORT, LONG = "in up up2 out", "in down down2 out"


def vehicles(routes, apart_s=20, **more):
    extra = " ".join(f'{key}="{value}"' for key, value in more.items())
    return "".join(
        f'<vehicle id="v{n}" depart="{n * apart_s}" {extra}><route edges="{edges}"/></vehicle>'
        for n, edges in enumerate(routes)
    )


def plain_mean_s(configuration, folder, *options):
    plain_sumo("-c", configuration, "--tripinfo-output", folder / "trips.xml", *options)
    return np.mean(
        [float(t.get("duration")) + float(t.get("departDelay")) for t in elements(folder / "trips.xml", "tripinfo")]
    )


def test_it_says_who_could_save_how_much_and_by_which_way(tmp_path):
    even = '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>'
    scenario, bad = (
        fork(tmp_path, even + vehicles([SHORT] * 40)),
        write(tmp_path, bad_xml=f"<routes>{even}{vehicles([LONG] * 40)}</routes>"),
    )
    lost_s = plain_mean_s(scenario, tmp_path, "-r", bad) - plain_mean_s(scenario, tmp_path)
    done = cli_here("audit", scenario, "--routes", bad, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    (row,) = pd.read_csv(tmp_path / "out/regret.csv").to_dict("records")
    assert (row["origin"], row["destination"], row["vehicles"], row["route"]) == ("in", "out", 40, "in|up|up2|out")
    assert (row["could_save_s"], row["could_save_at_most_s"]) == approx((lost_s, lost_s), abs=1)
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert summary["baseline"]["in_equilibrium"] is False and summary["sumo_runs"] == len(
        list(tmp_path.glob("out/runs/*"))
    )
    assert summary["baseline"]["regret"] == approx(lost_s / row["time_s"], abs=0.012)
    assert "in → up → up2 → out" in " ".join(done.stdout.split())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert 'class="take"' in page and 'class="leave"' in page
    assert simroute.write_report(tmp_path / "out").read_text("utf-8") == page
    assert (
        simroute.audit(scenario).in_equilibrium
        and not simroute.audit(simroute.load(scenario), routes=bad).in_equilibrium
    )


def test_the_wait_to_enter_counts(tmp_path):
    """Moved alone in plain SUMO, a driver saves 28.3 ± 1.1 % on average, most of it before entering."""
    queued = '<route id="r" edges="in s1 s2 out"/><flow id="f" route="r" begin="0" end="300" number="190" departLane="best"/>'
    found = simroute.audit(case("one-route-baseline"), routes=write(tmp_path, r_xml=f"<routes>{queued}</routes>"))
    assert [found.summary["baseline"][name] for name in ("regret", "regret_at_most")] == approx([0.283] * 2, abs=0.03)


def test_each_vehicle_is_timed_as_its_kind(tmp_path):
    """Moved alone in plain SUMO, a van on the motorway takes 216 to 250 s instead of 278 s. A car gains nothing."""
    demand = ElementTree.parse(case("regret-blind-to-vehicle-type").with_name("s.rou.xml"))
    vans = demand.find("flow[@id='v']")
    del vans.attrib["from"], vans.attrib["to"]
    ElementTree.SubElement(vans, "route", edges="in mw mw2 out")
    demand.write(tmp_path / "vans.xml")
    rows = simroute.audit(case("regret-blind-to-vehicle-type"), routes=tmp_path / "vans.xml").table.groupby("type")
    assert 28 < rows["could_save_s"].max()["van"] < 62 and rows["could_save_at_most_s"].max()["car"] < 1


def test_a_road_that_was_slow_once_is_not_condemned_for_the_whole_period(tmp_path):
    """All shun the short way, which is crawling at first. Only those who must go by it, early on, have timed it."""
    sign = '<variableSpeedSign id="s" lanes="up_0"><step time="0" speed="2"/><step time="200" speed="-1"/></variableSpeedSign>'
    early = "".join(f'<trip id="e{n}" depart="0" from="in" to="out" via="up"/>' for n in range(5))
    found = simroute.audit(fork(tmp_path, early + vehicles([LONG] * 80), additional=sign)).summary["baseline"]
    assert found["in_equilibrium"] is False and found["regret"] > 0.04 and found["scouts"] > 0


def test_untried_roads_are_named_and_never_certified(tmp_path, monkeypatch):
    monkeypatch.setattr("simroute.assignment.certifying.MOST_PROBING_RUNS", 0)
    result = simroute.audit(fork(tmp_path, vehicles([LONG] * 6)))
    found = result.summary["baseline"]
    assert found["regret"] == 0 and found["regret_at_most"] > 0.05 and found["in_equilibrium"] is False
    assert "is not known to be an equilibrium" in repr(result) and "'up' and 'up2'" in repr(result).replace(
        "'up2' and 'up'", "'up' and 'up2'"
    )


def test_even_a_few_cars_spare_a_probe(tmp_path):
    found = simroute.audit(fork(tmp_path, vehicles([LONG] * 6))).summary["baseline"]
    assert found["scouts"] > 0 and found["regret"] > 0.05


def test_a_via_point_on_the_first_road_hides_nothing(tmp_path):
    found = simroute.audit(fork(tmp_path, vehicles([LONG] * 40, via="in"))).summary["baseline"]
    assert found["regret"] > 0.05


@pytest.mark.parametrize(
    ("edges", "named"),
    [
        ("in up down2 out", "edge 'up' does not lead to 'down2'"),
        ("in up nowhere out", "'nowhere'"),
        ("in up up2 out", "'up2'"),
    ],
)
def test_routes_that_do_not_fit_the_network_are_refused(tmp_path, edges, named):
    banned = '<connections><connection from="up" to="up2" fromLane="0" toLane="0" disallow="truck"/></connections>'
    scenario = fork(tmp_path, flow(), connections=banned)
    lorry = f'<vType id="t" vClass="truck"/><vehicle id="lost" type="t" depart="50"><route edges="{edges}"/></vehicle>'
    routes = write(tmp_path, theirs_xml=f"<routes>{vehicles([SHORT])}{lorry}</routes>")
    done = cli_here("audit", scenario, "--routes", routes, cwd=tmp_path)
    assert done.returncode == 2 and all(part in done.stderr for part in ("theirs.xml", "'lost'", named)), done.stderr


def test_a_link_table_has_no_routes_to_audit(braess):
    with pytest.raises(simroute.InputError, match="a link table has none"):
        simroute.audit(braess)


def test_other_routes_are_driven_alike_for_a_file_and_for_the_scenario_that_it_loads(tmp_path):
    fork(tmp_path, flow())
    # The CAVs' type halves SUMO's step, for the humans too.
    file = write(tmp_path, town_toml='[network]\nfile = "fork.sumocfg"\n[cav_type]\ntau = 0.6\n')
    routes = write(tmp_path, long_xml=f"<routes>{vehicles([LONG] * 10)}</routes>")
    by_file, by_object, plain = (
        simroute.audit(given, routes=routes, seeds=1).summary["baseline"]["mean_time_s"]
        for given in (file, simroute.load(file), tmp_path / "fork.sumocfg")
    )
    assert by_file == by_object != plain
