"""The split of a trip into empty roads and congestion, against plain sumo with a tenth of the vehicles."""

import json
import shutil

import numpy as np
import pytest
from helpers import cli_here, elements, flow, fork, plain_sumo, write
from pytest import approx

import simroute
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

NODES = """<nodes><node id="s" x="0" y="0"/><node id="open" x="300" y="0"/>
<node id="light" x="900" y="0" type="traffic_light"/><node id="t" x="1200" y="0"/></nodes>"""
EDGES = """<edges><edge id="a" from="s" to="open" speed="14"/><edge id="b" from="open" to="light" speed="14"/>
<edge id="c" from="light" to="t" speed="14"/></edges>"""
SIGNAL = """<additional><tlLogic id="light" programID="short" type="static"><phase duration="20" state="G"/>
<phase duration="3" state="y"/><phase duration="37" state="r"/></tlLogic></additional>"""
CONFIGURATION = """<configuration><n value="n.xml"/><a value="signal.xml"/><r value="trips.xml"/></configuration>"""
DEPARTURES_S = np.sort(np.random.default_rng(1).uniform(0, 1500, 300)).round(2)


def street(folder, departures_s):
    """One lane, with a signal that passes about as many as come."""
    folder.mkdir(exist_ok=True)
    trips = "".join(f'<trip id="{n}" depart="{at_s}" from="a" to="c"/>' for n, at_s in enumerate(departures_s))
    net = netconvert({"s.nod.xml": NODES.encode(), "s.edg.xml": EDGES.encode()})
    write(folder, n_xml=net, signal_xml=SIGNAL, trips_xml=f"<routes>{trips}</routes>")
    return write(folder, street_sumocfg=CONFIGURATION)


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("congestion")
    done = cli_here("audit", street(folder / "in", DEPARTURES_S), "--seeds", 1, "--jobs", 1, "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder / "out", json.loads((folder / "out/summary.json").read_text()), " ".join(done.stdout.split())


def test_empty_roads_take_what_a_tenth_of_the_vehicles_do(audited, tmp_path):
    found, times_s = audited[1]["congestion"], []
    for first in range(10):
        configuration = street(tmp_path, DEPARTURES_S[first::10])
        plain_sumo("-c", configuration, "--seed", first, "--tripinfo-output", tmp_path / "info.xml")
        trips = elements(tmp_path / "info.xml", "tripinfo")
        times_s += [float(trip.get("duration")) + float(trip.get("departDelay")) for trip in trips]
    assert found["mean_time_s"] == approx(audited[1]["baseline"]["mean_time_s"])
    assert found["empty_roads_s"] + found["congestion_s"] == approx(found["mean_time_s"])
    assert found["share"] > 0.2
    assert found["share"] == approx(1 - np.mean(times_s) / found["mean_time_s"], abs=0.02)
    assert found["empty_roads_s"] == approx(np.mean(times_s), rel=0.03)  # the red light alone is over a tenth


def test_the_time_is_lost_at_the_signal_and_all_of_it_is_placed(audited):
    folder, summary, said = audited
    found, page = summary["congestion"], (folder / "report.html").read_text()
    worst = found["junctions"][0]
    assert (worst["junction"], worst["worst_road"], worst["vehicles"]) == ("light", "b", 300)
    placed_s = found["waiting_to_enter_s"] + sum(row["lost_per_trip_s"] for row in found["junctions"])
    assert placed_s == approx(found["congestion_s"], rel=0.02)
    share = f"or {100 * found['share']:.0f} %."
    assert share in said and "'light' (" in said and share in page and "<title>light</title>" in page


def test_a_folder_without_the_split_still_gives_a_report(audited, tmp_path):
    folder = shutil.copytree(audited[0], tmp_path / "old")
    write(folder, summary_json=json.dumps({key: value for key, value in audited[1].items() if key != "congestion"}))
    assert cli_here("report", folder).returncode == 0
    assert "Congestion" not in (folder / "report.html").read_text()


def test_quiet_roads_have_none_and_only_microscopic_runs_without_cavs_tell(tmp_path):
    scenario = simroute.load(fork(tmp_path, '<vType id="slow" maxSpeed="7"/>' + flow(20, 2000, type="slow")))
    summary = simroute.simulate(scenario, penetration=0, model="static").summary
    assert summary["congestion"]["share"] == approx(0, abs=0.02)
    assert "congestion" not in simroute.simulate(scenario, penetration=0, model="static", meso=True).summary
    assert "congestion" not in simroute.simulate(scenario, penetration=1, model="static").summary
