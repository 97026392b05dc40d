"""Runs on a Dask cluster: what its workers do, and what is asked of them."""

import atexit
import contextlib
import importlib.metadata
import logging
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from simroute.code_digest import package_digest
from simroute.errors import InputError, SimrouteError, SumoError
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.simulation import Task, run_task
from simroute.microsim.workers import Workers
from simroute.version import __version__

MEASUREMENT_FILE = "measurement.npz"
CONNECT_TIMEOUT_S = 15
# How long a cluster may have no workers: at the start, and later, when one that died may be starting again.
FIRST_WORKER_S, NEXT_WORKER_S = 5.0, 15.0
_RESUME = "Finished runs are kept in the output folder, so the same command resumes the study"

# A Dask worker keeps these between its tasks, since loading SUMO takes longer than a small run.
_SUMO_WORKERS = Workers()
atexit.register(_SUMO_WORKERS.close)

Software = Mapping[str, str]
RemoteResult = tuple[dict[str, bytes], str | None]
"""The files of a run, and SUMO's error if it failed."""


def software() -> Software:
    """Return the versions of the software that, with its task, decides a run's result on this machine."""

    def version(package: str) -> str:
        try:
            return importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            return "none"

    ours = f"{__version__} (code {package_digest()[:8]})"
    return {"simroute": ours, "SUMO": version("eclipse-sumo"), "libsumo": version("libsumo")}


class _Refused(SimrouteError):
    """The refusal of a worker with other software, whose results would be kept as if made on this machine."""


def _check(worker: str, theirs: Software | Exception, ours: Software) -> None:
    if isinstance(theirs, Exception):
        fault = f"has no simroute, or another one ({type(theirs).__name__}: {theirs})"
    elif differing := [name for name in ours if theirs.get(name) != ours[name]]:
        fault = " and ".join(f"has {name} {theirs.get(name)} in place of {ours[name]}" for name in differing)
    else:
        return
    raise _Refused(f"the Dask worker at {worker} {fault}. Install the same there and restart it, or stop that worker")


def run_elsewhere(task: Task, keep_outputs: bool, expected: Software) -> RemoteResult:
    """Run a task on a Dask worker, in a scratch folder, and return the files and any error."""
    from distributed import get_worker

    worker = get_worker()
    _check(worker.address, software(), expected)  # it may have joined after the study began
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch, _stop_when_unwanted(worker) as stop:
        folder = Path(scratch)
        try:
            measurement = run_task(task, folder, stop=stop, workers=_SUMO_WORKERS)
            files, error = {MEASUREMENT_FILE: measurement.to_bytes()}, None
        except SumoError as failure:
            files, error = {}, str(failure).split("\n")[0]
        wanted = [file for file in folder.iterdir() if file.name == LOG_FILE or (keep_outputs and file.is_file())]
        return {file.name: file.read_bytes() for file in wanted} | files, error


@contextlib.contextmanager
def _stop_when_unwanted(worker: Any) -> Iterator[threading.Event]:
    """Yield an event that is set when Dask marks the running task as cancelled, as it also does if the client goes."""
    stop, state = threading.Event(), worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not stop.wait(0.1):
            if state.state == "cancelled":
                stop.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield stop
    finally:
        stop.set()


class Cluster:
    """A Dask cluster that has workers, all with this machine's software."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._software = client, address, software()
        self._asking, self._asked_at, self._had_workers_at = threading.Lock(), 0.0, time.monotonic()
        while not (threads := client.nthreads()):
            if time.monotonic() > self._had_workers_at + FIRST_WORKER_S:
                raise SimrouteError(
                    f"the Dask scheduler at {address} has no workers. Start some with 'dask worker {address}'"
                )
            time.sleep(0.1)
        self.threads: int = sum(threads.values())
        for worker, theirs in client.run(software, on_error="return").items():
            if not isinstance(theirs, OSError):  # one that has just died is Dask's to replace
                _check(worker, theirs, self._software)

    def run(self, task: Task, keep_outputs: bool, stop: threading.Event) -> RemoteResult:
        """Wait for a worker to run the task. Setting `stop` ends it there too."""
        from distributed import KilledWorker

        cavs = f"{len(task.job['departures']):,} CAVs"
        name, future = f"run {task.key} (seed {task.job['seed']}, {cavs})", None
        try:
            future = self._client.submit(run_elsewhere, task, keep_outputs, self._software, pure=False)
            while not future.done():
                if stop.wait(0.05):
                    raise SimrouteError("the study was stopped")
                if self._has_lost_its_workers():
                    raise SimrouteError(
                        f"the Dask scheduler at {self._address} has no workers left for {name}. {_RESUME}"
                    )
            outcome: RemoteResult = future.result()
        except SimrouteError:
            raise
        except KilledWorker as failure:
            raise SimrouteError(
                f"Dask gave up on {name}: each worker that took it died, the last at {failure.last_worker.address}. "
                f"They may have too little memory. {_RESUME}"
            ) from None
        except Exception as failure:  # whatever a worker raised, or the loss of the scheduler
            cause = " ".join(f"{type(failure).__name__}: {failure}".split()).rstrip(".")
            raise SimrouteError(f"the cluster could not finish {name}: {cause}. {_RESUME}") from None
        finally:
            if future is not None:
                future.release()
        return outcome

    def _has_lost_its_workers(self) -> bool:
        """Return whether the cluster has long had no workers. It asks once a second, however many runs wait."""
        with self._asking:
            if (now := time.monotonic()) > self._asked_at + 1:
                # No run may have been waiting for a while, and then nothing is known of that time.
                if self._client.nthreads() or now > self._asked_at + NEXT_WORKER_S:
                    self._had_workers_at = now
                self._asked_at = now
            return self._asked_at > self._had_workers_at + NEXT_WORKER_S


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Connect to the cluster whose scheduler is at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: a cluster needs Dask. Run: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler: '{address}' is not an address such as tcp://host:8786 ({error})") from None
    except OSError:
        raise SimrouteError(f"no Dask scheduler answers at {address}. Start one with 'dask scheduler'") from None
    try:
        yield Cluster(client, address)
    finally:
        # A client that has lost its scheduler logs a traceback as it closes. The loss is reported already.
        logger = logging.getLogger("distributed.client")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            client.close()
        finally:
            logger.disabled = was_disabled
