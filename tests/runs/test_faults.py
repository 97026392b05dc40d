"""Interruptions and full disks, on real processes."""

import json
import os
import resource
import signal
import subprocess
import time

import psutil
import pytest
from helpers import COMMAND, cli, cli_here, elements, flow, fork, snapshot, write

import simroute
from simroute.runs.whole_outputs import check_outputs


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def alive(processes):
    def runs(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, processes))


@pytest.mark.sumo
@pytest.mark.parametrize("fault", ["ctrl-c", "sumo killed", "simroute killed"])
@pytest.mark.parametrize("backend", ["traci", "libsumo"])
def test_an_interrupted_study_leaves_no_sumo_and_resumes(tmp_path, fault, backend):
    out = tmp_path / "out"
    arguments = [
        "simulate",
        fork(tmp_path, flow(900, 3000)),
        "--seeds",
        2,
        "--jobs",
        1,
        "--backend",
        backend,
        "--out",
        out,
    ]
    # A shell that runs the tests in the background would have Ctrl-C ignored.
    interruptible = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **interruptible
    ) as process:
        wait_for(lambda: len(list(out.glob("runs/*/tripinfo.xml"))) == 2)
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(children) == (3 if backend == "traci" else 2)  # the worker, its run, and any sumo
        if fault == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            (children[-1] if fault == "sumo killed" else process).kill()
        said = process.communicate(timeout=60)[1]
    wait_for(lambda: not alive(children))
    assert "Traceback" not in said and process.returncode == (-9 if fault == "simroute killed" else 1)
    assert fault != "sumo killed" or ("killed by signal 9" in said and "sumo.log" in said)
    (finished,) = out.glob("runs/*/measurement.npz")
    written = finished.stat().st_mtime_ns
    assert cli_here(*arguments).returncode == 0
    assert finished.stat().st_mtime_ns == written and len(list(out.glob("runs/*/measurement.npz"))) == 2


@pytest.mark.sumo
def test_changed_inputs_are_never_served_an_old_run(tmp_path):
    def run_key(**options):
        return simroute.simulate(fork(tmp_path, flow(9), **options), out=tmp_path / "out").validation["run"][0]

    keys = [
        run_key(),
        run_key(),
        run_key(options='<step-length value="0.5"/>'),
        run_key(additional='<vType id="DEFAULT_VEHTYPE" tau="2"/>'),
    ]
    assert keys[0] == keys[1] and len(set(keys)) == 3


@pytest.mark.sumo
def test_another_process_finds_the_run_of_a_scenario_with_several_devices(tmp_path):
    """Python orders a set of words differently in each process, which must not reach the files that name a run."""
    options = "".join(f'<device.{name}.probability value="0.5"/>' for name in ("tripinfo", "vehroute", "emissions"))
    arguments = ["simulate", fork(tmp_path, flow(9), options=options), "--out", tmp_path / "out"]
    for hash_seed in ("1", "3"):
        done = cli(*arguments, env=os.environ | {"PYTHONHASHSEED": hash_seed})
        assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("out/runs/*/measurement.npz"))) == 1


@pytest.mark.sumo
@pytest.mark.parametrize("most_bytes", [2_000, 60_000])
def test_a_full_disk_spoils_nothing(tmp_path, most_bytes):
    """The limit on file size makes writes fail part way, as a full disk does: first simroute's, then SUMO's."""
    arguments = ["simulate", fork(tmp_path, flow(200, 900)), "--out", tmp_path / "out"]
    assert cli_here(*arguments).returncode == 0
    before = snapshot(tmp_path / "out")
    done = cli(*arguments, "--seed", 2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes,) * 2))
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert before.items() <= snapshot(tmp_path / "out").items()
    assert cli_here(*arguments, "--seed", 2).returncode == 0


@pytest.mark.sumo
def test_a_run_whose_own_output_passes_the_size_limit_fails_and_is_made_again(tmp_path):
    arguments = ["simulate", fork(tmp_path, flow(), options='<fcd-output value="fcd.xml"/>'), "--out", tmp_path / "out"]
    done = cli(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2))
    assert done.returncode == 1 and "File size limit exceeded" in done.stderr
    assert cli_here(*arguments).returncode == 0
    (output,) = tmp_path.glob("out/runs/*/output1-fcd.xml")
    assert output.stat().st_size > 200_000 and len(elements(output, "timestep")) > 200


@pytest.mark.sumo
def test_a_run_fails_if_the_disk_was_full_for_a_while(tmp_path):
    """SUMO writes no more to a file after one failure, and simroute's own outputs come later or are small."""

    def filling_the_disk(trip, traffic):
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        most_bytes = resource.RLIM_INFINITY if trip.id == "f.19" else 5_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, resource.RLIM_INFINITY))

    crawling = '<vType id="DEFAULT_VEHTYPE" maxSpeed="2"/>' + flow(20, 300)
    scenario = fork(tmp_path, crawling, options='<fcd-output value="fcd.xml"/>')
    with pytest.raises(simroute.SumoError, match=r"could not write .*output1-fcd\.xml whole"):
        simroute.simulate(scenario, penetration=1, policy=filling_the_disk, out=tmp_path / "out")


@pytest.mark.sumo
def test_outputs_of_every_kind_pass_only_while_they_are_whole(tmp_path):
    names = {"fcd": "a.xml.gz", "summary": "b.csv", "queue": "c.parquet", "stop": "d.xml", "collision": "e.csv"}
    names |= {kind: f"{kind}.xml" for kind in ("amitran", "full", "link", "lanechange", "edgedata", "netstate")}
    options = "".join(f'<{kind}-output value="{name}"/>' for kind, name in names.items())
    loop = '<inductionLoop id="loop" lane="up_0" pos="5" period="60" file="loop.out"/>'
    simroute.simulate(fork(tmp_path, flow(2, 10), options=options, additional=loop), out=tmp_path / "out")
    outputs = list(tmp_path.glob("out/runs/*/output[0-9]*"))
    assert len(outputs) == len(names) + 1
    for output in outputs:
        if output.suffix != ".parquet" and (whole := output.read_bytes()).strip():
            output.write_bytes(whole[:-5])
            with pytest.raises(simroute.SumoError, match=output.name):
                check_outputs(output.parent)
            output.write_bytes(whole)


@pytest.mark.slow
def test_a_failed_write_leaves_the_folder_unfinished(tmp_path):
    assert cli_here("solve", "braess", "--out", tmp_path).returncode == 0
    small = ((tmp_path / "summary.json").stat().st_size - 300,) * 2
    again = ["solve", "braess", "--out", tmp_path, "--penetration", "0.7"]
    done = cli(*again, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, small))
    assert done.returncode == 1 and "summary.json: cannot be written" in done.stderr
    assert json.loads((tmp_path / "summary.json").read_bytes())["unfinished"] and not list(tmp_path.glob("*.partial"))
    assert "solve did not finish" in cli_here("report", tmp_path).stderr
    assert cli_here(*again).returncode == 0


def test_out_never_destroys_the_users_files(braess, tmp_path):
    write(tmp_path, notes_txt="mine", links_csv="my network")
    with pytest.raises(simroute.InputError, match=r"links\.csv: simroute did not write"):
        simroute.solve(braess, out=tmp_path)
    (tmp_path / "links.csv").rename(tmp_path / "network.csv")
    for rate in (0, 1):
        simroute.solve(braess, penetration=rate, out=tmp_path)
    write(tmp_path, routes_csv="edited")
    with pytest.raises(simroute.InputError, match=r"routes\.csv"):
        simroute.solve(braess, out=tmp_path)
    assert [(tmp_path / name).read_text() for name in ("notes.txt", "network.csv", "routes.csv")] == [
        "mine",
        "my network",
        "edited",
    ]


@pytest.mark.sumo
def test_a_worker_serves_many_runs_and_each_is_as_if_alone(tmp_path, own_workers):
    scenario, seen = simroute.load(fork(tmp_path, flow(100, 300))), set()

    def note_workers(*_):
        seen.update(child.pid for child in psutil.Process().children())

    before = {child.pid for child in psutil.Process().children()}
    together = simroute.simulate(scenario, seeds=3, jobs=1, progress=note_workers).vehicles.query("seed == 2049")
    assert len(seen - before) == 1 and not any(map(psutil.pid_exists, seen - before))
    assert together["time_s"].tolist() == simroute.simulate(scenario, seed=2049).vehicles["time_s"].tolist()
