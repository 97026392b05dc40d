"""A folder holds one command's results, and its summary describes them or says that it is unfinished."""

import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import cli, cli_here, flow, fork, snapshot, write

import simroute


def summary_in(folder):
    return json.loads((folder / "summary.json").read_bytes())


def results_in(folder):
    """By name, all but the SUMO runs and the hidden files."""
    found = {path.relative_to(folder).as_posix(): content for path, content in snapshot(folder).items()}
    return {name: content for name, content in found.items() if not name.startswith(("runs/", ".", "figures/."))}


@pytest.mark.sumo
def test_commands_with_default_folders_keep_each_others_results_and_their_own_input(tmp_path):
    fork(tmp_path, flow(5))
    kept, results = {}, tmp_path / "simroute-results"
    for line, name in {
        "assign fork.sumocfg --rounds 0": "fork",
        "audit fork.sumocfg --seeds 1": "fork-audit",
        "assign simroute-results/fork/scenario.sumocfg --rounds 0": "fork-assign",
        "assign simroute-results/fork-assign/calibrated.toml --rounds 0": "fork-assign-2",
    }.items():
        done = cli_here(*line.split(), cwd=tmp_path)
        assert done.returncode == 0 and f"simroute-results/{name}/" in done.stdout, done.stderr
        assert kept.items() <= (kept := snapshot(results)).items()
    assert cli_here("audit", "fork.sumocfg", "--seeds", 2, cwd=tmp_path).returncode == 0
    assert summary_in(results / "fork-audit")["settings"]["seeds"] == 2 and len(list(results.iterdir())) == 4


def test_another_commands_results_are_refused(braess, tmp_path):
    swept = simroute.sweep(braess, penetration=0)
    simroute.solve(braess, out=tmp_path)
    before = snapshot(tmp_path)
    for replace in (lambda: simroute.recruit(braess, out=tmp_path), lambda: swept.write(tmp_path)):
        with pytest.raises(simroute.InputError, match="holds the results of solve"):
            replace()
    assert snapshot(tmp_path) == before


def test_a_command_that_was_refused_leaves_the_folder_free(braess, tmp_path):
    with pytest.raises(simroute.InputError, match="recruit needs"):
        simroute.recruit(braess.with_settings(cav_pce=0.5), out=tmp_path)
    simroute.solve(braess, out=tmp_path)
    assert summary_in(tmp_path)["command"] == "solve"


@pytest.mark.sumo
def test_no_command_replaces_its_input_however_it_is_reached(tmp_path):
    out = tmp_path / "eq"
    simroute.assign(fork(tmp_path, flow(5)), out=out, rounds=0)
    own = '<configuration><n value="fork.net.xml"/><r value="link/routes.rou.xml"/></configuration>'
    (tmp_path / "link").symlink_to(out)
    before = snapshot(out)
    for scenario in (out / "scenario.sumocfg", out / "calibrated.toml", write(tmp_path, own_sumocfg=own)):
        with pytest.raises(simroute.InputError, match="assign reads this file"):
            simroute.assign(scenario, out=out)
    assert snapshot(out) == before


@pytest.mark.sumo
def test_the_same_command_leaves_nothing_of_its_earlier_results(tmp_path):
    out = tmp_path / "out"
    simroute.export(fork(tmp_path, flow(5)), out=out, measure=False, model="dynamic")
    earlier = results_in(out)
    write(out, notes_txt="mine")
    simroute.export(fork(tmp_path, flow(5)), out=out, measure=False).write(out)
    assert results_in(out).keys() == {*summary_in(out)["files"], "summary.json", "notes.txt"}
    assert earlier.keys() - results_in(out).keys() and (out / "scenario.sumocfg").exists()


@pytest.mark.slow
def test_a_folder_serves_one_command_at_a_time(braess, tmp_path):
    refusals = []

    def intrude(*_):
        if not refusals:
            refusals.append(cli("solve", "braess", "--out", tmp_path).stderr)
            with ThreadPoolExecutor(1) as thread:
                refusals.append(str(thread.submit(simroute.write_report, tmp_path).exception()))

    simroute.solve(braess, out=tmp_path, progress=intrude)
    assert len(refusals) == 2 and all("in use by another command" in said for said in refusals)
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(simroute.solve, braess, out=tmp_path).result().converged


# It loads everything once. For each line of its input a child runs the command, and is killed as it is about to put
# the file of that name in place for the nth time.
KILLER = """
import os, signal, sys
import simroute.api.calibrating, simroute.api.compare, simroute.cli.terminal
from simroute.cli.main import exit_status

for line in sys.stdin:
    name, nth = line.split()
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    seen = []

    def kill(event, arguments):
        if event == "os.rename" and os.path.basename(arguments[1]) == name:
            seen.append(name)
            if len(seen) == int(nth):
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(kill)
    os.dup2(2, 1)
    os._exit(exit_status(sys.argv[1:]))
"""
MOMENTS = {
    "assign --rounds 1": ["measurement.npz 1", "routes.rou.xml 1", "measurement.npz 2", "report.html 1"],
    "compare --close down --seeds 2": ["measurement.npz 1", "trips.csv 1"],
    "run --rounds 0 --penetration 1 --seeds 1": ["measurement.npz 2", "calibrated.toml 1", "effects.csv 1"],
}


def _verdicts(folder):
    return summary_in(folder).get("baseline") or summary_in(folder)["difference"]


@pytest.mark.sumo
@pytest.mark.parametrize("command", MOMENTS, ids=lambda command: command.split()[0])
def test_a_killed_command_leaves_a_true_summary_and_then_finishes_the_same(tmp_path, command):
    def arguments(demand, out):
        return [*command.split(), str(tmp_path / demand / "fork.sumocfg"), "--jobs", "1", "--out", str(tmp_path / out)]

    def tables_in(folder):
        return {name: content for name, content in results_in(folder).items() if name.endswith((".csv", ".xml"))}

    for demand, vehicles in (("light", 3), ("heavy", 12)):
        fork(tmp_path / demand, flow(vehicles, 20))
        assert cli_here(*arguments(demand, f"{demand}-results")).returncode == 0
    earlier, whole, out = tmp_path / "light-results", tmp_path / "heavy-results", tmp_path / "out"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    was_unfinished = set()
    with subprocess.Popen([sys.executable, "-c", KILLER, *arguments("heavy", "out")], **pipes) as killer:
        for moment in MOMENTS[command]:
            shutil.copytree(earlier, out)
            print(moment, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL
            was_unfinished.add(is_unfinished := summary_in(out).get("unfinished", False))
            assert is_unfinished or results_in(out) == results_in(earlier)
            assert cli_here(*arguments("heavy", "out")).returncode == 0
            assert tables_in(out) == tables_in(whole) and _verdicts(out) == _verdicts(whole)
            assert results_in(out).keys() == {*summary_in(out)["files"], "summary.json"} == results_in(whole).keys()
            shutil.rmtree(out)
    assert was_unfinished == {False, True}
