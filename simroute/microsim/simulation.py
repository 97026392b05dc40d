"""One dispatched SUMO run: a task that carries all its inputs, and the running of it."""

import contextlib
import hashlib
import importlib.metadata
import importlib.util
import json
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simroute.code_digest import code_digest
from simroute.errors import InputError, SumoError
from simroute.formats.csv_output import table_text
from simroute.microsim import controller
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.drawn_routes import VehicleRoutes, edges_of, planned_routes
from simroute.microsim.measuring import MEASURING_OPTIONS, measure
from simroute.microsim.policies.asking import CRASH_FILE, POLICY_FILE, crash_message
from simroute.microsim.policies.briefing import briefing
from simroute.microsim.run_files import CONFIGURATION_FILE, run_files, unplanned_vehicles
from simroute.microsim.view import EDGE_DATA_FILE, VIEW_FILE, WINDOW_SIZE, View, require_display, view_files
from simroute.microsim.workers import Worker, Workers
from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import HOUR
from simroute.model.measurement import Measurement
from simroute.model.plan import Plan
from simroute.model.policy import PackedPolicy, PolicyError, policy_of
from simroute.model.routing.detours import Detour
from simroute.model.routing.replanner import Replanner
from simroute.model.routing.schedule import Schedule
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population
from simroute.sumo_programs import explain_failure, program

DISPATCH_FILE = "dispatch.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """One SUMO run with all its inputs, ready for any worker. `job` is what the controller reads.

    SUMO routes the vehicles `left_to_sumo`. A `replanner` revises the plan's `schedules`.
    """

    files: Mapping[str, bytes]
    job: Mapping[str, Any]
    world: SumoScenario
    population: Population
    planned: Mapping[str, str]
    link_ids: tuple[str, ...]
    free_s: Floats
    backend: str
    replanner: Replanner | None
    policy: PackedPolicy | None
    left_to_sumo: tuple[int, ...]
    schedules: Mapping[str, Schedule]

    @cached_property
    def key(self) -> str:
        """A hash of all that decides the result: the inputs, SUMO's version, and the code that runs and measures it."""
        described = [
            code_digest(__name__),
            importlib.metadata.version("eclipse-sumo"),
            {name: value for name, value in self.job.items() if name != "expected_end"},  # it only scales the progress
            self.link_ids,
            list(self.files),
        ]
        parts = [json.dumps(described).encode(), self.free_s.tobytes(), *self.files.values()]
        parts += [self.replanner.fingerprint()] if self.replanner else []
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:20]


def prepare(
    plan: Plan,
    seed: int,
    *,
    replanner: Replanner | None = None,
    view: View | None = None,
    routing: str | None = None,
    detours: Mapping[int, Detour] | None = None,
    draw: int | None = None,
) -> Task:
    """Draw the vehicles of one seed, and return the task that holds their files.

    With another `routing` they do not follow the plan, and those that have `detours` follow neither. A `draw` is
    the seed of the departures and routes, if that is not SUMO's own.
    """
    scenario, world, routes, settings = plan.scenario, plan.world, plan.routes, plan.scenario.settings
    if settings.backend == "libsumo" and not importlib.util.find_spec("libsumo"):
        raise InputError("backend: libsumo is not installed. Run: pip install libsumo")
    draw, routing = seed if draw is None else draw, routing or plan.routing
    population, quota = plan.population(draw), settings.dispatch == "quota"
    choices = VehicleRoutes(world, population, plan.schedules)
    # All vehicles are loaded at the start, so that each can be given its route before it enters.
    options = MEASURING_OPTIONS | {"route-steps": "0"}
    options["device.emissions.explicit"] = ",".join(world.trips.ids[v] for v in np.flatnonzero(population.metered))
    if view is not None:
        require_display()
        options |= {"gui-settings-file": VIEW_FILE, "window-size": WINDOW_SIZE, "window-pos": "0,0"}
        options |= {"start": "true", "quit-on-end": "true", "edgedata-files": EDGE_DATA_FILE}
        options |= {} if view.watched else {"delay": "0"}
    diverted = {vehicle: edges_of(world, detour.links) for vehicle, detour in (detours or {}).items()}
    unplanned = unplanned_vehicles(scenario, population, routing) - diverted.keys()
    kept = {vehicle: " ".join(edges) for vehicle in unplanned if (edges := world.trips.own_edges[vehicle])}
    planned = planned_routes(plan, population, draw) | kept | diverted
    cavs = [vehicle for vehicle in planned if population.vehicle_class[vehicle]]
    loaded = planned | {vehicle: choices.stand_in(vehicle) for vehicle in cavs}
    files = run_files(
        scenario,
        world,
        population,
        loaded,
        seed=seed,
        options=options,
        unplanned=unplanned,
        routing=routing,
        coloured=bool(view),
    )
    files |= view_files(plan) if view else {}
    free_s = scenario.uncalibrated_curves.free_s
    longest = max(float(route_set.totals(free_s).max()) for route_set in routes.values())
    last = max([float(population.depart_s.max()), *filter(math.isfinite, world.unrouted_due_s)])
    policy = policy_of(plan) if cavs and routing is None else None
    feedback = bool(replanner and settings.live and cavs and not policy)
    job = {
        "begin": world.begin_s,
        "last_departure": last,
        "expected_end": last + longest + 1,
        "end": math.inf if world.end_s is None or settings.drain else world.end_s,
        # A gridlock would never end. When nobody has arrived for this long, the rest count as unfinished.
        "patience": max(HOUR, 4 * longest) if world.end_s is None or settings.drain else math.inf,
        "stopping": [name for name, own in zip(world.trips.ids, world.trips.elements, strict=True) if own.via],
        "departures": [(float(population.depart_s[vehicle]), world.trips.ids[vehicle]) for vehicle in cavs],
        "routes": {world.trips.ids[vehicle]: planned[vehicle] for vehicle in cavs},
        "seed": seed,
        "by_quota": quota,
        "live": settings.live if feedback or policy else None,
        "feedback": feedback,
        "policy": policy and policy.digest,
        "briefing": briefing(plan, population, cavs) if policy else None,
        "gui": view is not None,
        "colour_by_route": view is not None and view.colour_by_route,
        "screenshots": [(time, f"screenshot-{time:g}.png") for time in sorted(view.screenshots if view else ())],
    }
    left_to_sumo = unplanned if (routing or settings.humans) == "rerouting" else unplanned - kept.keys()
    return Task(
        files=files,
        job=job,
        world=world,
        population=population,
        planned={world.trips.ids[vehicle]: edges for vehicle, edges in planned.items()},
        link_ids=scenario.network.link_ids,
        free_s=free_s,
        backend="traci" if view else settings.backend,
        replanner=replanner if feedback else None,
        policy=policy,
        left_to_sumo=tuple(sorted(left_to_sumo)),
        schedules=plan.schedules if feedback else {},
    )


def run_task(
    task: Task,
    folder: Path,
    *,
    progress: Callable[[float], None] | None = None,
    stop: threading.Event | None = None,
    workers: Workers | None = None,
) -> Measurement:
    """Run SUMO in `folder`, which must exist, and measure it. Setting `stop` ends the run."""
    for name, content in task.files.items():
        (folder / name).write_bytes(content)
    command = [program("sumo-gui" if task.job["gui"] else "sumo"), "-c", CONFIGURATION_FILE]
    (folder / controller.JOB_FILE).write_text(json.dumps({**task.job, "command": command}))
    (folder / LOG_FILE).touch()
    if task.policy is not None:
        (folder / POLICY_FILE).write_bytes(task.policy.pickled)

    def answering(message: dict[str, Any]) -> dict[str, Any] | None:
        if "policy_failure" in message and task.policy is not None:
            raise PolicyError(f"policy {task.policy.name}, on seed {task.job['seed']}, {message['policy_failure']}")
        if "measured" in message and task.replanner is not None:
            return _revised(task, task.replanner(message["now"], message["measured"]), message["now"])
        if progress is not None:
            progress(min(message["progress"], 0.99))
        return None

    with workers.one() if workers else contextlib.closing(Worker()) as worker:
        status = worker.run(folder, task.backend, answering, stop or threading.Event())
    if failure := crash_message(folder):
        answering({"policy_failure": failure})
    if status or not (folder / controller.RESULT_FILE).exists():
        said = (folder / LOG_FILE).read_text(encoding="utf-8", errors="replace")
        raise SumoError(f"SUMO failed: {explain_failure(said, status)}\nIts log is {folder / LOG_FILE}")
    result = json.loads((folder / controller.RESULT_FILE).read_bytes())
    routes = result["routes"] | {vehicle: " ".join(edges) for vehicle, edges in result["changed"].items()}
    dispatched = {"vehicle": list(routes), "edges": list(routes.values())}
    (folder / DISPATCH_FILE).write_text(table_text(dispatched), encoding="utf-8")
    for name in (controller.JOB_FILE, controller.RESULT_FILE, POLICY_FILE, CRASH_FILE):
        (folder / name).unlink(missing_ok=True)
    return measure(
        folder,
        task.world,
        task.population,
        {**task.planned, **routes},
        link_ids=task.link_ids,
        free_s=task.free_s,
        end_s=result["end"],
        closed=result["closed"],
        changed=result["changed"],
        left_to_sumo=task.left_to_sumo,
    )


def _revised(task: Task, schedules: Mapping[str, Schedule], now_s: float) -> dict[str, str]:
    """Return the routes of the CAVs yet to enter. Where the schedules change nothing, the planned route stays."""
    old, new = (
        VehicleRoutes(task.world, task.population, each).dispatched(task.job["seed"], task.job["by_quota"])
        for each in (task.schedules, schedules)
    )
    names = {v: task.world.trips.ids[v] for v in new if task.population.depart_s[v] >= now_s}
    return {name: task.planned[name] if new[v] == old[v] else new[v] for v, name in names.items()}
