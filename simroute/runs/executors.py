"""Running SUMO tasks side by side, here or on a Dask cluster, and never the same one twice."""

import shutil
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simroute.cores import sharing_the_cores
from simroute.errors import InputError, SimrouteError, SumoError
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.simulation import Task, run_task
from simroute.microsim.workers import Workers
from simroute.model.measurement import Measurement
from simroute.model.settings import Settings
from simroute.notes import Progress
from simroute.runs.run_folder import RUN_MARK, RunFolder, write_atomically

MEASUREMENT_FILE = "measurement.npz"
OUTPUTS_KEPT = "outputs-kept"
CONNECT_TIMEOUT_S = 15


@dataclass(frozen=True, eq=False)
class Run:
    """A finished SUMO run, and the name of its folder under ``runs``."""

    key: str
    measurement: Measurement


def run_elsewhere(task: Task, keep_outputs: bool) -> tuple[dict[str, bytes], str | None]:
    """What a cluster's worker does: run in a scratch folder, and send back the files and any error."""
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch:
        folder = Path(scratch)
        try:
            files, error = {MEASUREMENT_FILE: run_task(task, folder).to_bytes()}, None
        except SumoError as failure:
            files, error = {}, str(failure).split("\n")[0]
        wanted = [file for file in folder.iterdir() if file.name == LOG_FILE or (keep_outputs and file.is_file())]
        return {file.name: file.read_bytes() for file in wanted} | files, error


class Executor:
    """Each task is one SUMO process. The threads here only feed and await them."""

    def __init__(self, folder: RunFolder, jobs: int | None, client: Any, progress: Progress) -> None:
        self._folder, self._jobs, self._client, self._progress = folder, jobs, client, progress
        self._stop, self._workers = threading.Event(), Workers()

    def close(self) -> None:
        """End the workers."""
        self._workers.close()

    def run(self, makers: Sequence[Callable[[], Task]], stage: str, *, keep_outputs: bool = False) -> list[Run]:
        """Make and run the tasks. Those that the folder has already finished are read from it."""
        done, locks = [0.0] * len(makers), dict[str, threading.Lock]()

        def one(number: int) -> Run:
            def advance(share: float) -> None:
                done[number] = share
                self._progress(stage, sum(done) / len(done))

            task = makers[number]()
            with locks.setdefault(task.key, threading.Lock()):  # two rates may round to the very same run
                measurement = self._stored(task, keep_outputs) or self._execute(task, keep_outputs, advance)
            advance(1.0)
            return Run(task.key, measurement)

        self._progress(stage, 0.0)
        pool = ThreadPoolExecutor(self._jobs or sharing_the_cores(len(makers)))
        try:
            futures = [pool.submit(one, number) for number in range(len(makers))]
            for future in as_completed(futures):
                future.result()
            return [future.result() for future in futures]
        except BaseException:
            self._stop.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _stored(self, task: Task, keep_outputs: bool) -> Measurement | None:
        folder = self._folder.run_path(task.key)
        if task.job["gui"] or (keep_outputs and not (folder / OUTPUTS_KEPT).exists()):
            return None
        try:
            return Measurement.from_bytes((folder / MEASUREMENT_FILE).read_bytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _execute(self, task: Task, keep_outputs: bool, advance: Callable[[float], None]) -> Measurement:
        folder = self._folder.begin_run(task.key)
        if self._client is None or task.job["gui"]:
            measurement = run_task(task, folder, progress=advance, stop=self._stop, workers=self._workers)
        else:
            measurement = self._on_cluster(task, keep_outputs, folder)
        if keep_outputs:
            (folder / OUTPUTS_KEPT).touch()
        else:
            for file in folder.iterdir():
                if file.name not in (RUN_MARK, LOG_FILE) and file.is_file():
                    file.unlink()
        write_atomically(folder / MEASUREMENT_FILE, measurement.to_bytes())
        return measurement

    def _on_cluster(self, task: Task, keep_outputs: bool, folder: Path) -> Measurement:
        future = self._client.submit(run_elsewhere, task, keep_outputs, pure=False)
        while not future.done():
            if self._stop.wait(0.05):
                future.cancel()
                raise SimrouteError("the study was stopped")
        try:
            files, error = future.result()
        except Exception as failure:  # whatever a worker raised, or the loss of the scheduler
            raise SimrouteError(f"the cluster could not run a task: {type(failure).__name__}: {failure}") from None
        measured = files.pop(MEASUREMENT_FILE, b"")
        for name, content in files.items():
            write_atomically(folder / Path(name).name, content)
        if error is not None:
            raise SumoError(f"{error}\nIts log is {folder / LOG_FILE}")
        return Measurement.from_bytes(measured)


@contextmanager
def executing(settings: Settings, folder: RunFolder | None, progress: Progress) -> Iterator[Executor]:
    """An executor for one study. Without a folder, runs go to a scratch one that is kept only if SUMO fails."""
    with ExitStack() as stack:
        client, jobs = None, settings.jobs
        if settings.scheduler is not None:
            client = stack.enter_context(_connect(settings.scheduler))
            jobs = settings.jobs or max(2 * sum(client.nthreads().values()), 16)
        folder = folder or RunFolder(stack.enter_context(_scratch()))
        yield stack.enter_context(closing(Executor(folder, jobs, client, progress)))


@contextmanager
def _scratch() -> Iterator[str]:
    path, keep = tempfile.mkdtemp(prefix="simroute-"), False
    try:
        yield path
    except SumoError:
        keep = True  # the message names a log in it
        raise
    finally:
        if not keep:
            shutil.rmtree(path, ignore_errors=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: a cluster needs Dask. Run: pip install distributed") from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler: '{address}' is not an address such as tcp://host:8786 ({error})") from None
    except OSError:
        raise SimrouteError(f"no Dask scheduler answers at {address}. Start one with 'dask scheduler'") from None
