"""What several test files need."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import simroute
from simroute.cli.main import exit_status
from simroute.report.answer import answer_of
from simroute.sumo_programs import environment, netconvert, program

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "simroute"]


def need(present, reason):
    """Skip for want of data or a program, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def cli_here(*arguments, cwd="."):
    """The same in this process, which spares the imports."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.chdir(cwd), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = exit_status([str(argument) for argument in arguments])
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def answer(summary, sweep, effects):
    """All the paragraphs of a study's answer."""
    found = answer_of(summary, sweep, effects)
    return [*found.lead, *found.detail]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    """Those that use simroute, as opposed to installing or testing it."""
    lines = "".join(blocks(page, "sh")).splitlines()
    return [line for line in lines if line.startswith(("simroute ", "sumo "))]


def shell(script, folder, env=os.environ):
    env = {**env, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}", "COLUMNS": "100"}
    done = subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def plain_sumo(*arguments, cwd=None):
    done = subprocess.run(
        [program("sumo"), "--no-step-log", *map(str, arguments)],
        env=environment(),
        cwd=cwd,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def elements(path, tag):
    return list(ElementTree.parse(path).iter(tag))


def routes_in(path):
    """The edges of each vehicle in a route file or a route output."""
    return {vehicle.get("id"): vehicle.findall(".//route")[-1].get("edges") for vehicle in elements(path, "vehicle")}


def trips_of(configuration, *options):
    """The tripinfos of a run of plain sumo, by id."""
    with tempfile.TemporaryDirectory() as folder:
        plain_sumo("-c", configuration, "--tripinfo-output", f"{folder}/trips.xml", *options)
        return {trip.get("id"): trip.attrib for trip in elements(f"{folder}/trips.xml", "tripinfo")}


def times_s(trips):
    """With the wait to enter."""
    return {name: float(trip["duration"]) + float(trip["departDelay"]) for name, trip in trips.items()}


def plain_mean_s(configuration, *options):
    return float(np.mean(list(times_s(trips_of(configuration, *options)).values())))


def write(folder, **files):
    """Write files, with the last _ of a name as its dot, and return their paths."""
    paths = [folder / ".".join(name.rsplit("_", 1)) for name in files]
    for path, content in zip(paths, files.values(), strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths if len(paths) > 1 else paths[0]


def load_tables(folder, links, demand, **options):
    net, trips = write(folder, links_csv=links, demand_csv=demand)
    return simroute.load(net=net, demand=trips, **{"time_unit": "s", "length_unit": "m"} | options)


def selfish_flows(scenario):
    return simroute.solve(scenario, penetration=0, gap=1e-12).links["flow"].tolist()


def beckmann(scenario, flow):
    """The user-equilibrium objective of BPR links, in seconds times veh/h."""
    network, curves = scenario.network, scenario.network.curves
    rise = curves.bpr_s * (flow / curves.capacity) ** curves.bpr_power / (curves.bpr_power + 1)
    return float(np.sum(flow * (curves.free_s + network.surcharge_s + rise)))


FORK_NODES = """<nodes><node id="s" x="-200" y="0"/><node id="a" x="0" y="0"/><node id="n" x="200" y="100"/>
<node id="m" x="200" y="-160"/><node id="b" x="400" y="0" type="zipper"/><node id="t" x="600" y="0"/>
<node id="far" x="0" y="500"/><node id="off" x="200" y="500"/></nodes>"""
FORK_EDGES = """<edges><edge id="in" from="s" to="a" numLanes="2" speed="14"/><edge id="up" from="a" to="n" speed="14"/>
<edge id="up2" from="n" to="b" speed="14"/><edge id="down" from="a" to="m" speed="14"/>
<edge id="down2" from="m" to="b" speed="14"/><edge id="out" from="b" to="t" speed="14"/>
<edge id="island" from="far" to="off" speed="14"/></edges>"""


@cache
def fork_network(connections):
    sources = {"f.nod.xml": FORK_NODES, "f.edg.xml": FORK_EDGES, "f.con.xml": connections}
    return netconvert({name: text.encode() for name, text in sources.items()})


def fork(folder, routes, *, connections="<connections/>", options="", additional=None):
    """A SUMO scenario with a short and a long way from 'in' to 'out'. Returns its .sumocfg."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fork.net.xml").write_bytes(fork_network(connections))
    (folder / "fork.rou.xml").write_text(f"<routes>{routes}</routes>", "utf-8")
    if additional:
        (folder / "fork.add.xml").write_text(f"<additional>{additional}</additional>", "utf-8")
        options += '<additional-files value="fork.add.xml"/>'
    content = f'<configuration><n value="fork.net.xml"/><route-files value="fork.rou.xml"/>{options}</configuration>'
    return write(folder, fork_sumocfg=content)


def flow(number=40, end=200, **more):
    extra = " ".join(f'{key}="{value}"' for key, value in ({"id": "f", "begin": 0} | more).items())
    return f'<flow from="in" to="out" end="{end}" number="{number}" {extra}/>'


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
