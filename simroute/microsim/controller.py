"""The process that steps SUMO and dispatches the CAVs: ``python -m simroute.microsim.controller``.

It is a process of its own because libsumo allows one simulation per process, and takes the process down when it
crashes. It is told the folder of each job, reports in JSON lines, and ends when its input is closed. On Linux it loads
SUMO once and forks for every job. Elsewhere forking is not safe, and it ends after one.
"""

import colorsys
import contextlib
import importlib.util
import json
import math
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
import zlib
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, TextIO

from simroute.microsim.policies.asking import PolicyFailure
from simroute.microsim.policies.steering import POLL_S, Steering
from simroute.microsim.policies.traffic import is_at_a_stop

JOB_FILE = "job.json"
RESULT_FILE = "dispatched.json"
LOG_FILE = "sumo.log"
STATE_FILE = "state.xml"
LONGEST_STRIDE_S = 30.0
CONNECT_TIMEOUT_S = 600.0


class Parent:
    """The pipes to the process that started this one."""

    def __init__(self) -> None:
        # libsumo prints to standard output, so that goes to the log and reports get a descriptor of their own.
        self._reports: TextIO = os.fdopen(os.dup(1), "w", encoding="utf-8")
        with Path(LOG_FILE).open("wb") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        self._replies: queue.Queue[bytes] = queue.Queue()
        self.sumo: subprocess.Popen[bytes] | None = None
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for line in os.fdopen(os.dup(0), "rb"):
            self._replies.put(line)
        self.exit(1)

    def exit(self, status: int) -> NoReturn:
        """End at once, and take SUMO along."""
        if self.sumo is not None:
            self.sumo.kill()
            self.sumo.wait()
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()  # what a policy printed
        os._exit(status)

    def tell(self, **message: Any) -> None:
        """Send a report."""
        print(json.dumps(message), file=self._reports, flush=True)

    def ask(self, **message: Any) -> Any:
        """Send a report and wait for the reply."""
        self.tell(**message)
        return json.loads(self._replies.get())


class EdgeWatch:
    """Edge travel times, measured by polling where the vehicles are. A vehicle that stops or parks is not timed."""

    def __init__(self) -> None:
        self._on: dict[str, tuple[str, float | None]] = {}
        self._finished: dict[str, list[float]] = {}

    def poll(self, sumo: Any, now: float) -> None:
        """Record each vehicle's edge, and the time on the edges that vehicles have left."""
        before, self._on = self._on, {}
        for vehicle in sumo.vehicle.getIDList():
            edge = sumo.vehicle.getRoadID(vehicle)
            self._on[vehicle] = before.pop(vehicle) if before.get(vehicle, (None,))[0] == edge else (edge, now)
            if is_at_a_stop(sumo, vehicle):
                self._on[vehicle] = edge, None
        for edge, since in before.values():
            if since is not None:
                self._finished.setdefault(edge, []).append(now - since)

    def report(self, now: float) -> dict[str, Any]:
        """Return, per edge, the times of those who left since the last report, and the times so far of those on it."""
        present: dict[str, list[float]] = {}
        for edge, since in self._on.values():
            if since is not None:
                present.setdefault(edge, []).append(now - since)
        finished, self._finished = self._finished, {}
        return {"finished": finished, "present": present}


def _library(backend: str) -> str:
    return backend if backend != "auto" else "libsumo" if importlib.util.find_spec("libsumo") else "traci"


def _start(job: dict[str, Any], library: str, parent: Parent) -> Any:
    if library == "libsumo":
        import libsumo

        libsumo.start(job["command"])
        return libsumo
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        port = listener.getsockname()[1]
    parent.sumo = subprocess.Popen([*job["command"], "--remote-port", str(port)], stdin=subprocess.DEVNULL)
    import traci

    # traci's own retries wait a second each.
    deadline = time.monotonic() + CONNECT_TIMEOUT_S
    while True:
        try:
            return traci.connect(port, numRetries=0, host="127.0.0.1")
        except traci.FatalTraCIError:
            if parent.sumo.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _route_colour(edges: Sequence[str]) -> tuple[int, ...]:
    """Return a route's colour, with a hue from green to magenta, away from the humans' orange."""
    hue = 0.3 + 0.6 * zlib.crc32(" ".join(edges).encode()) / 2**32
    return (*(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 1.0, 0.75)), 255)


class Standstill:
    """A gridlock detector: nobody has arrived for a long time since the last departure, and nobody is at a stop."""

    def __init__(self, job: dict[str, Any]) -> None:
        self._patience, self._stopping = job["patience"], set(job["stopping"])
        self._next_look: float = job["last_departure"]
        self._seen: tuple[int, bool] | None = None

    def is_reached(self, sumo: Any, now: float) -> bool:
        """Return whether traffic has come to a standstill. SUMO is asked only when a check is due."""
        if now < self._next_look:
            return False
        inserted, running = (
            int(sumo.simulation.getParameter("", f"stats.vehicles.{n}")) for n in ("inserted", "running")
        )
        is_stopped = any(is_at_a_stop(sumo, name) for name in self._stopping.intersection(sumo.vehicle.getIDList()))
        before, self._seen, self._next_look = self._seen, (inserted - running, is_stopped), now + self._patience
        return before == self._seen and not is_stopped


def _drive(sumo: Any, job: dict[str, Any], parent: Parent, result: dict[str, Any]) -> None:
    routes = job["routes"]
    waiting, screenshots = deque(job["departures"]), deque(job["screenshots"])
    now, step = sumo.simulation.getTime(), sumo.simulation.getDeltaT()
    begin, watch, standstill = now, EdgeWatch(), Standstill(job)
    next_poll, next_update = now if job["feedback"] else math.inf, now + (job["live"] or math.inf)
    next_report = now
    steering = Steering(sumo, job) if job["briefing"] else None
    result["changed"] = steering.changed if steering else {}
    while now < job["end"] and (now <= job["last_departure"] or sumo.simulation.getMinExpectedNumber() > 0):
        if standstill.is_reached(sumo, now):
            break
        if job["feedback"] and now >= min(next_poll, next_update):
            watch.poll(sumo, now)
            next_poll = now + POLL_S
        if now >= next_update:
            if steering:
                steering.begin_round()
            else:
                routes.update(parent.ask(now=now, measured=watch.report(now)))
            next_update = now + job["live"]
        if steering:
            for vehicle in steering.advance(now):
                if job["colour_by_route"]:
                    sumo.vehicle.setColor(vehicle, _route_colour(steering.changed[vehicle]))
        while waiting and waiting[0][0] < now + step:
            _, vehicle = waiting.popleft()
            edges = steering.entering(vehicle, routes[vehicle].split()) if steering else routes[vehicle].split()
            sumo.vehicle.setRoute(vehicle, list(edges))
            result["routes"][vehicle] = " ".join(edges)
            if job["colour_by_route"]:
                sumo.vehicle.setColor(vehicle, _route_colour(edges))
        while screenshots and screenshots[0][0] < now + step:
            sumo.gui.screenshot("View #0", screenshots.popleft()[1])
        if now >= next_report:
            parent.tell(progress=(now - begin) / (job["expected_end"] - begin))
            next_report = now + LONGEST_STRIDE_S
        due = [now + LONGEST_STRIDE_S, job["end"], *(pending[0][0] for pending in (waiting, screenshots) if pending)]
        due += [next_poll, next_update, steering.next_s if steering else math.inf]
        steps = max(int((min(due) - now) / step + 1e-9), 1)
        now = round(now + steps * step, 3)
        sumo.simulationStep(now)
        result["end"] = now


def _describe_types(sumo: Any, getters: list[str]) -> dict[str, list[float]]:
    """Return what these getters say of each vType, and save SUMO's state, which has the other attributes."""
    sumo.simulation.saveState(STATE_FILE)
    types = sumo.vehicletype
    return {name: [getattr(types, getter)(name) for getter in getters] for name in types.getIDList()}


def _run_job(folder: str, library: str) -> NoReturn:
    os.chdir(folder)
    parent = Parent()
    job = json.loads(Path(JOB_FILE).read_bytes())
    result: dict[str, Any] = {"routes": {}, "changed": {}, "end": job.get("begin"), "closed": False}
    try:
        sumo = _start(job, library, parent)
        if "getters" in job:
            result["types"] = _describe_types(sumo, job["getters"])
        else:
            _drive(sumo, job, parent, result)
        sumo.close()
        status = parent.sumo.wait() if parent.sumo else 0
    except PolicyFailure as failure:
        parent.tell(policy_failure=str(failure))
        status = 1
    except Exception as error:
        lost = parent.sumo is not None and (type(error).__name__ == "FatalTraCIError" or isinstance(error, OSError))
        status = parent.sumo.wait() if parent.sumo and lost else 1
        result["closed"] = job.get("gui") and status == 0
        if not result["closed"]:
            cause = f"SUMO was killed by signal {-status}" if status < 0 else error
            print(f"Error: {cause}", file=sys.stderr, flush=True)
            status = 1
    if status == 0:
        Path(RESULT_FILE).write_text(json.dumps(result), encoding="utf-8")
    parent.exit(status)


def main() -> None:
    """Run the jobs that the input names, one after another."""
    # sumolib uses NumPy only where it finds it, and importing it would take a third of the start.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    for line in sys.stdin.buffer:
        order = json.loads(line)
        library = _library(order["backend"])
        if sys.platform == "linux":
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # Python ignores it, and SUMO would not notice a cut file
            # If this fails, it does so again in the job, which has a log to say why.
            with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
                importlib.import_module(library)
            if child := os.fork():
                print(json.dumps({"status": os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}), flush=True)
                continue
        _run_job(order["folder"], library)


if __name__ == "__main__":
    main()
