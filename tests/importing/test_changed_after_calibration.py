"""A calibrated scenario whose files have changed says so, and plans again."""

import re
import shutil

import pytest
from helpers import FORK_EDGES, FORK_NODES, flow, load_tables, write
from pytest import approx

import simroute
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

PHASES = '<phase duration="{}" state="G"/><phase duration="3" state="y"/><phase duration="{}" state="r"/>'
SIGNAL = f'<additional><tlLogic id="n" programID="a" type="static" offset="0">{PHASES}</tlLogic></additional>'


def network(edges=FORK_EDGES):
    nodes = FORK_NODES.replace('id="n"', 'id="n" type="traffic_light"')
    return netconvert({"f.nod.xml": nodes.encode(), "f.edg.xml": edges.encode()})


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """The short way has a signal that is nearly always green."""
    folder = tmp_path_factory.mktemp("calibrated")
    files = '<n value="net.xml"/><r value="cars.xml"/><a value="signal.xml"/>'
    cars = f'<routes><vType id="car" color="red" accel="2.6"/>{flow(60, 300, type="car")}</routes>'
    write(folder, net_xml=network(), cars_xml=cars, signal_xml=SIGNAL.format(82, 5))
    path = write(folder, s_sumocfg=f"<configuration>{files}</configuration>")
    simroute.calibrate(path, penetration=0, rounds=1, out=folder / "fit")
    return folder


@pytest.fixture
def folder(calibrated, tmp_path):
    return shutil.copytree(calibrated, tmp_path / "moved")


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def noticed(result):
    return [warning for warning in result.warnings if "calibrated" in warning]


def share_by_signal(result):
    flows = result.links.groupby("link")["flow"].max()
    return flows["up"] / flows["in"]


def test_a_retimed_signal_gets_the_plan_that_a_fresh_scenario_gets(folder):
    assert share_by_signal(simroute.solve(folder / "fit/calibrated.toml", penetration=0)) > 0.6
    write(folder, signal_xml=SIGNAL.format(10, 77))
    again = simroute.solve(folder / "fit/calibrated.toml", penetration=0)
    assert len(noticed(again)) == 1 and "signals changed" in noticed(again)[0]
    fresh = simroute.solve(folder / "s.sumocfg", model="dynamic", penetration=0)
    assert share_by_signal(again) == approx(share_by_signal(fresh)) and share_by_signal(again) < 0.3


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("net.xml", 'speed="14.00"', 'speed="9.00"', "network changed"),
        ("cars.xml", 'accel="2.6"', 'accel="1"', "vehicle types changed"),
        ("s.sumocfg", "<a ", '<step-length value="0.5"/><a ', "step length changed"),
        ("s.sumocfg", "<a ", '<tls.all-off value="true"/><a ', "signals changed"),
        ("s.sumocfg", "<a ", '<default.speeddev value="0"/><a ', "vehicle types changed"),
    ],
)
def test_what_has_changed_is_named(folder, file, old, new, named):
    edit(folder / file, old, new)
    scenario = simroute.load(folder / "fit/calibrated.toml")
    assert len(noticed(scenario)) == 1 and f"scenario's {named}" in noticed(scenario)[0]
    assert scenario.fitted.queues is None and scenario.stated_curves is None


def test_a_road_that_is_gone_is_no_error(folder):
    write(folder, net_xml=network(re.sub(r'<edge id="down2?"[^>]*>', "", FORK_EDGES)))
    result = simroute.solve(folder / "fit/calibrated.toml", penetration=0)
    assert "network" in noticed(result)[0] and share_by_signal(result) == approx(1)


def test_other_demand_colours_and_comments_leave_the_fit(folder):
    edit(folder / "cars.xml", 'color="red" accel="2.6"', 'accel="2.6" color="blue"')
    edit(folder / "cars.xml", 'number="60"', 'number="50"')
    edit(folder / "net.xml", "<location", "<!-- seen --><location")
    scenario = simroute.load(folder / "fit/calibrated.toml", scale=1.2)
    assert scenario.fitted.kept_plans and not noticed(simroute.solve(scenario, penetration=0))


def test_other_cavs_are_noticed_and_start_from_the_fit(folder):
    result = simroute.solve(folder / "fit/calibrated.toml", penetration=0, cav_driving="close")
    assert len(noticed(result)) == 1 and "step is 0.5 s" in noticed(result)[0]
    assert [anchor.problem for anchor in result.scenario.fitted.kept_plans.anchors] == [""]


def test_a_file_without_the_record_is_trusted(folder):
    file = folder / "fit/calibrated.toml"
    text, removed = re.subn(r"\[fitted_to\][^\[]*", "", file.read_text("utf-8"))
    file.write_text(text, "utf-8")
    write(folder, signal_xml=SIGNAL.format(10, 77))
    assert removed == 1 and simroute.load(file).fitted.kept_plans


def test_a_link_table_is_watched_too(tmp_path):
    links = "from,to,time,capacity,length\na,b,60,1800,800\n"
    scenario = load_tables(tmp_path, links, "origin,destination,flow\na,b,100\n")
    for name, own in (("files", scenario), ("python", scenario.replace(source=None))):
        simroute.calibrate(own, penetration=0, rounds=1, out=tmp_path / name)
        assert not noticed(simroute.load(tmp_path / name / "calibrated.toml"))
    edit(tmp_path / "links.csv", ",60,", ",200,")
    changed = simroute.load(tmp_path / "files/calibrated.toml")
    assert "network changed" in noticed(changed)[0] and changed.network.curves.free_s.tolist() == [200]
