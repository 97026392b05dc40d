"""Running SUMO tasks side by side, here or on a Dask cluster, and never the same one twice."""

import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from simroute.cores import sharing_the_cores
from simroute.errors import SumoError
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.simulation import Task, run_task
from simroute.microsim.workers import Workers
from simroute.model.measurement import Measurement
from simroute.model.settings import Settings
from simroute.notes import Progress
from simroute.runs.cluster import MEASUREMENT_FILE, Cluster, connected
from simroute.runs.run_folder import RUN_MARK, RunFolder, write_atomically
from simroute.runs.timekeeper import OutOfTime, timekeeper
from simroute.runs.whole_outputs import check_outputs

OUTPUTS_KEPT = "outputs-kept"
WATCH_S = 0.1


@dataclass(frozen=True, eq=False)
class Run:
    """A finished SUMO run, and the name of its folder under ``runs``."""

    key: str
    measurement: Measurement


class Executor:
    """A runner of SUMO tasks, side by side. Each task is one SUMO process, which a thread here feeds and awaits."""

    def __init__(self, folder: RunFolder, jobs: int | None, cluster: Cluster | None, progress: Progress) -> None:
        self._folder, self._jobs, self._cluster, self._progress = folder, jobs, cluster, progress
        self._stop, self._workers = threading.Event(), Workers()
        self.timekeeper = timekeeper()

    def close(self) -> None:
        """End the workers."""
        self._workers.close()

    def run(
        self,
        makers: Sequence[Callable[[], Task]],
        stage: str,
        *,
        keep_outputs: bool = False,
        is_preparatory: bool = False,
    ) -> list[Run]:
        """Make and run the tasks. Those that the folder has already finished are read from it.

        It raises `OutOfTime` as soon as they cannot all end within the time limit, and can be used again after that.
        """
        done, locks, keeper = [0.0] * len(makers), dict[str, threading.Lock](), self.timekeeper

        def one(number: int) -> Run:
            def advance(share: float) -> None:
                done[number] = share
                self._progress(stage, sum(done) / len(done))

            task = makers[number]()
            with locks.setdefault(task.key, threading.Lock()):  # two rates may round to the very same run
                measurement, took_s = self._stored(task, keep_outputs), None
                if measurement is None:
                    keeper.require(len(makers) - number)
                    began_s = keeper.elapsed_s
                    measurement = self._execute(task, keep_outputs, advance)
                    took_s = keeper.elapsed_s - began_s
            keeper.finished(task.key, took_s)
            advance(1.0)
            return Run(task.key, measurement)

        threads = self._jobs or sharing_the_cores(len(makers))
        # Each round waits for the one before, so jobs beyond its runs speed nothing up.
        places = min(len(makers), threads, self._cluster.threads if self._cluster else threads)
        with keeper.batch(len(makers), places, is_preparatory=is_preparatory):
            keeper.require()
            self._progress(stage, 0.0)
            try:
                return self._awaited(one, len(makers), threads)
            except OutOfTime:
                self._stop.clear()
                raise

    def _awaited(self, one: Callable[[int], Run], count: int, threads: int) -> list[Run]:
        pool = ThreadPoolExecutor(threads)
        try:
            futures = [pool.submit(one, number) for number in range(count)]
            while True:
                ended, running = wait(futures, WATCH_S, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                if not running:
                    return [future.result() for future in futures]
                self.timekeeper.require()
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
        if self._cluster is None or task.job["gui"]:
            measurement = run_task(task, folder, progress=advance, stop=self._stop, workers=self._workers)
        else:
            measurement = self._on_cluster(self._cluster, task, keep_outputs, folder)
        if keep_outputs:
            check_outputs(folder)
            (folder / OUTPUTS_KEPT).touch()
        else:
            for file in folder.iterdir():
                if file.name not in (RUN_MARK, LOG_FILE) and file.is_file():
                    file.unlink()
        write_atomically(folder / MEASUREMENT_FILE, measurement.to_bytes())
        return measurement

    def _on_cluster(self, cluster: Cluster, task: Task, keep_outputs: bool, folder: Path) -> Measurement:
        files, error = cluster.run(task, keep_outputs, self._stop)
        measured = files.pop(MEASUREMENT_FILE, b"")
        for name, content in files.items():
            write_atomically(folder / Path(name).name, content)
        if error is not None:
            raise SumoError(f"{error}\nIts log is {folder / LOG_FILE}")
        return Measurement.from_bytes(measured)


@contextmanager
def executing(settings: Settings, folder: RunFolder | None, progress: Progress) -> Iterator[Executor]:
    """Yield a study's executor. Without a folder, runs go to a scratch one that is kept only if SUMO fails."""
    with ExitStack() as stack:
        cluster, jobs = None, settings.jobs
        if settings.scheduler is not None:
            cluster = stack.enter_context(connected(settings.scheduler))
            jobs = settings.jobs or max(2 * cluster.threads, 16)
        folder = folder or RunFolder(stack.enter_context(_scratch()))
        yield stack.enter_context(closing(Executor(folder, jobs, cluster, progress)))


@contextmanager
def _scratch() -> Iterator[str]:
    path = tempfile.mkdtemp(prefix="simroute-")
    try:
        yield path
    finally:
        if not isinstance(sys.exception(), SumoError):  # its message names a log in the folder
            shutil.rmtree(path, ignore_errors=True)
