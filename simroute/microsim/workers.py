"""The processes that run SUMO. Each loads it once, and gives every run a child of its own, which may crash alone."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from simroute.microsim import controller
from simroute.sumo_programs import environment

# SUMO allocates much at every step. With these it runs about 5 % sooner on Linux. A user's own setting stands.
ALLOCATOR = ":".join(f"glibc.malloc.{setting}" for setting in ("tcache_count=4096", "hugetlb=1", "top_pad=33554432"))

Answering = Callable[[dict[str, Any]], object]
"""A function that takes a controller's report, and gives the reply if it asks for one."""


class Worker:
    """One controller process, which takes one run at a time."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", controller.__name__],
            env={"GLIBC_TUNABLES": ALLOCATOR} | environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def is_alive(self) -> bool:
        """Whether the process is running, and so can take another run."""
        return self._process.poll() is None

    def run(self, folder: Path, backend: str, answering: Answering, stop: threading.Event) -> int:
        """Run the job in `folder`, and return its exit status. Setting `stop` ends the worker."""
        assert self._process.stdout is not None
        done, status = threading.Event(), None

        def end_on_stop() -> None:
            while not done.wait(0.1):
                if stop.is_set():
                    self._kill()
                    return

        threading.Thread(target=end_on_stop, daemon=True).start()
        try:
            self._send({"folder": str(folder.absolute()), "backend": backend})
            for line in self._process.stdout:
                if "status" in (message := json.loads(line)):
                    status = int(message["status"])
                    return status
                if (reply := answering(message)) is not None:
                    self._send(reply)
            return self._process.wait()
        finally:
            done.set()
            if status != 0:  # a failed run may have left a sumo behind, or an unread reply
                self.close()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def _kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def close(self) -> None:
        """End the controller, and whatever it has started."""
        assert self._process.stdin is not None and self._process.stdout is not None
        if not self._process.stdout.closed:
            self._kill()
            self._process.wait()
            self._process.stdout.close()
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()


class Workers:
    """A pool of workers, which grows to as many as are needed at once and keeps them between runs."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []

    @contextlib.contextmanager
    def one(self) -> Iterator[Worker]:
        """Lend out a worker that no other thread has."""
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker()
        if not worker.is_alive:
            worker.close()
            worker = Worker()
        try:
            yield worker
        finally:
            self._idle.append(worker)

    def close(self) -> None:
        """End all idle workers."""
        while self._idle:
            self._idle.pop().close()
