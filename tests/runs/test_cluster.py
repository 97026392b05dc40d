"""A real Dask scheduler and workers, on loopback."""

import importlib.metadata
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import Client
from helpers import COMMAND, ROOT, flow, fork

import simroute
from simroute.runs import cluster as clusters

pytestmark = pytest.mark.sumo

# A run of this takes minutes, unless it is stopped.
ENDLESS = {"routes": flow(3000, 50_000), "options": '<step-length value="0.002"/>'}
# Dask's profiler keeps even an idle process busy.
UNWATCHED = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s"}


class LocalCluster:
    """A scheduler that gives up on a task once it has killed two workers."""

    def __init__(self, folder):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address, self.folder, self.processes = f"tcp://127.0.0.1:{port}", folder, []
        self.scheduler = self.start("scheduler", "--port", str(port), DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1")
        self.client = Client(self.address, timeout=90, set_as_default=False)

    def start(self, *words, **variables):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [Path(sys.executable).with_name("dask"), *words, *local]
        process = subprocess.Popen(
            command, cwd=self.folder, env=os.environ | UNWATCHED | variables, stderr=subprocess.DEVNULL
        )
        self.processes.append(process)
        return process

    def add(self, count, **variables):
        wanted = len(self.client.nthreads()) + count
        added = [self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **variables) for _ in range(count)]
        until(lambda: len(self.client.nthreads()) == wanted)
        return added

    def end(self, processes):
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    cluster = LocalCluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.client.close()
    cluster.end(cluster.processes)


@pytest.fixture
def cluster(scheduler):
    yield scheduler
    scheduler.end(scheduler.processes[1:])
    until(lambda: not scheduler.client.nthreads())


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (met := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return met


def is_driving(worker):
    return worker.poll() is None and len(psutil.Process(worker.pid).children(recursive=True)) > 1


def ahead_on_the_path(folder):
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])}


def test_a_cluster_gives_the_local_tables_even_if_a_worker_dies(cluster, tmp_path):
    address, workers = cluster.address, cluster.add(2)
    scenario = simroute.load(fork(tmp_path / "in", flow(100)))
    for file in (tmp_path / "in").iterdir():
        file.unlink()  # the workers must not need them
    settings = {"penetration": "0,1", "rounds": 1, "seeds": 2}
    local = simroute.run(scenario, **settings)

    def assert_same(remote):
        assert remote.validation.equals(local.validation) and remote.sweep.equals(local.sweep)
        assert remote.calibration.table.equals(local.calibration.table)

    assert_same(simroute.run(scenario, scheduler=address, **settings))
    assert [len(psutil.Process(worker.pid).children()) for worker in workers] == [1, 1], "SUMO stays loaded"
    here, there = (simroute.compare(scenario, close="down", seeds=2, scheduler=where) for where in (None, address))
    assert here.trips.equals(there.trips) and here.groups.equals(there.groups)

    def kill_mid_task():
        deadline = time.monotonic() + 60
        while not is_driving(workers[0]) and time.monotonic() < deadline:
            time.sleep(0.01)
        if time.monotonic() < deadline:
            workers[0].kill()

    killer = threading.Thread(target=kill_mid_task)
    killer.start()
    assert_same(simroute.run(scenario, scheduler=address, **settings))
    killer.join()
    assert workers[0].wait(5) == -9


def test_sumo_ends_on_the_worker_when_the_client_is_interrupted_or_killed(cluster, tmp_path):
    [worker], path = cluster.add(1), fork(tmp_path, **ENDLESS)
    command = [*COMMAND, "simulate", path, "--penetration", "0", "--scheduler", cluster.address, "--out", "out"]
    # A shell that runs the tests in the background would have Ctrl-C ignored.
    interruptible = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    for ending, status in ((signal.SIGINT, 1), (signal.SIGKILL, -9)):
        client = subprocess.Popen(command, cwd=tmp_path, **interruptible)
        cluster.processes.append(client)
        until(lambda: is_driving(worker))
        running = psutil.Process(worker.pid).children(recursive=True)
        client.send_signal(ending)
        assert client.wait(20) == status
        until(lambda running=running: all(map(has_ended, running)), 10)
        assert worker.poll() is None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_without_workers_is_reported(cluster, tmp_path):
    with pytest.raises(simroute.SimrouteError, match=f"{cluster.address} has no workers. Start some"):
        simroute.simulate(fork(tmp_path, flow()), scheduler=cluster.address)


def test_losing_the_last_worker_is_reported(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "NEXT_WORKER_S", 3.0)
    [worker] = cluster.add(1)
    with ThreadPoolExecutor(1) as pool:
        study = pool.submit(simroute.simulate, fork(tmp_path, **ENDLESS), penetration=0, scheduler=cluster.address)
        until(lambda: study.done() or is_driving(worker))
        worker.kill()
        with pytest.raises(simroute.SimrouteError, match=r"no workers left for run \w{20}"):
            study.result()


def other_releases(folder):
    """What pip leaves of other releases of SUMO and libsumo."""
    for name in ("eclipse_sumo", "libsumo"):
        (folder / f"{name}-1.27.0.dist-info").mkdir(parents=True)
        (folder / f"{name}-1.27.0.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1.27.0\n")
    return rf"has SUMO 1.27.0 in place of {importlib.metadata.version('eclipse-sumo')} and has libsumo 1.27.0"


def edited_simroute(folder):
    shutil.copytree(ROOT / "simroute", folder / "simroute", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "simroute/microsim/measuring.py").open("a") as file:
        file.write("MILLIGRAMS_PER_GRAM = 1.0\n")
    return r"has simroute \S+ \(code \w+\) in place of"


def simroute_without_the_check(folder):
    (folder / "simroute").mkdir(parents=True)
    (folder / "simroute/__init__.py").touch()
    return "has no simroute, or another one"


@pytest.mark.parametrize("install", [other_releases, edited_simroute, simroute_without_the_check])
def test_a_worker_with_other_software_is_refused(cluster, tmp_path, install):
    said = install(tmp_path / "site")
    cluster.add(1, **ahead_on_the_path(tmp_path / "site"))
    with pytest.raises(simroute.SimrouteError, match=rf"worker at tcp://127.0.0.1:\d+ {said}"):
        simroute.simulate(fork(tmp_path, flow()), scheduler=cluster.address, out=tmp_path / "out")
    assert not list(tmp_path.glob("out/runs/*/measurement.npz"))


def test_so_is_one_that_joins_later(cluster, tmp_path):
    said, [first] = other_releases(tmp_path / "site"), cluster.add(1)
    with ThreadPoolExecutor(1) as pool:
        study = pool.submit(simroute.simulate, fork(tmp_path, **ENDLESS), penetration=0, scheduler=cluster.address)
        until(lambda: study.done() or is_driving(first))
        cluster.add(1, **ahead_on_the_path(tmp_path / "site"))
        first.kill()
        with pytest.raises(simroute.SimrouteError, match=said):
            study.result()


def test_a_run_that_dask_gives_up_on_is_named_and_can_be_resumed(cluster, tmp_path):
    workers, runs = cluster.add(3), tmp_path / "out/runs"
    path = fork(tmp_path, flow(200, 1000), options='<step-length value="0.1"/>')
    settings = {"penetration": 0, "scheduler": cluster.address, "out": tmp_path / "out"}
    simroute.simulate(path, seeds=1, **settings)
    [finished] = runs.glob("*/measurement.npz")
    written = finished.stat().st_mtime_ns
    with ThreadPoolExecutor(1) as pool:
        study = pool.submit(simroute.simulate, path, seeds=2, **settings)
        for _ in range(2):
            cluster.end(until(lambda: [worker for worker in workers if is_driving(worker)]))
        with pytest.raises(
            simroute.SimrouteError, match=r"gave up on run \w{20} \(seed 1025, 0 CAVs\).*resumes"
        ) as error:
            study.result()
    resumed = simroute.simulate(path, seeds=2, **settings)
    added = resumed.validation.query("seed == 1025")["run"].iloc[0]
    assert (runs / added / "measurement.npz").exists()
    assert added in str(error.value) and finished.stat().st_mtime_ns == written
    assert resumed.validation.equals(simroute.simulate(path, penetration=0, seeds=2).validation)
