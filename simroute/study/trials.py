"""Static solutions tried in SUMO, with prediction and measurement side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simroute.errors import InputError
from simroute.microsim.measurement import Fate, Measurement
from simroute.microsim.simulation import Task, prepare
from simroute.microsim.table_network import build_world
from simroute.microsim.view import EDGE_DATA_FILE, VIEW_FILE, View, edge_data, view_settings
from simroute.model.arrays import Flags, Floats, ratio
from simroute.model.classes import ALL, HUMAN
from simroute.model.scenario import Scenario
from simroute.model.world import World
from simroute.notes import warn
from simroute.study.executors import Executor
from simroute.study.live import LiveReplanner
from simroute.study.statics import Static


def drivable(scenario: Scenario) -> Scenario:
    """The scenario with a SUMO world, built from its link table if it has none."""
    if scenario.human_flows is not None:
        raise InputError(f"{scenario.name}: counted human flows have no routes, so SUMO cannot drive them")
    return scenario if scenario.world is not None else replace(scenario, world=build_world(scenario))


def world_of(static: Static) -> World:
    """The world of a solution whose scenario is `drivable`."""
    assert static.scenario.world is not None
    return static.scenario.world


@dataclass(frozen=True, eq=False)
class Trial:
    """One solution in one SUMO run. `key` names the run's folder."""

    static: Static
    seed: int
    key: str
    measured: Measurement

    def members(self) -> dict[str, Flags]:
        """The vehicles of each class that has any, and of all."""
        measured = self.measured
        due = measured.depart_s <= (measured.end_s if measured.closed else np.inf)
        classes = {name: due & (measured.vehicle_class == n) for n, name in enumerate(measured.class_names)}
        return {name: members for name, members in (classes | {ALL: due}).items() if members.any()}

    @property
    def predicted_time_s(self) -> float:
        """Everyone's mean trip time in the model."""
        return self.static.means(self.static.link_time_s)[ALL]

    @property
    def simulated_time_s(self) -> float:
        """Everyone's mean trip time in SUMO."""
        return float(self.measured.time_s.mean())

    @property
    def wanted_flow(self) -> Floats:
        """The veh/h whose routes had each link, with the background."""
        return self.measured.wanted / world_of(self.static).hours + self.static.scenario.network.background

    @property
    def failed_share(self) -> float:
        """The share of vehicles that teleported, or were still stuck when simroute gave up."""
        measured, has_end = self.measured, world_of(self.static).end_s is not None
        stuck = ~measured.finished & (not has_end or self.static.scenario.settings.drain)
        return float(np.mean(stuck | (measured.fate == Fate.TELEPORTED)))

    def rows(self) -> list[dict[str, Any]]:
        """The rows of validation.csv."""
        static, measured = self.static, self.measured
        time_s = static.means(static.link_time_s)
        paper_g, fitted_g = (
            static.means(static.link_fuel_g(f)) for f in (static.scenario.fuel, static.scenario.sumo_fuel)
        )
        return [
            {
                "penetration": static.penetration,
                "seed": self.seed,
                "class": name,
                "vehicles": int(members.sum()),
                **fate_counts(measured.fate[members]),
                "predicted_time_s": time_s[name],
                "simulated_time_s": float(measured.time_s[members].mean()),
                "entry_wait_s": float(measured.wait_s[members].mean()),
                "predicted_fuel_g": paper_g[name],
                "fitted_fuel_g": fitted_g[name],
                "simulated_fuel_g": measured.mean_fuel_g(members),
                "rerouted": int(measured.rerouted[members].sum()),
                "run": self.key,
            }
            for name, members in self.members().items()
        ]


def fate_counts(fates: np.ndarray) -> dict[str, int]:
    """How many trips ended in each way."""
    return dict(
        zip(
            ("arrived", "teleports", "running", "never_inserted"), np.bincount(fates, minlength=4).tolist(), strict=True
        )
    )


def view_files(static: Static, measured_s: Floats | None = None) -> dict[str, bytes]:
    """sumo-gui's settings, with the predicted flows and, given SUMO's link times, the prediction's error."""
    world, flow = world_of(static), static.equilibrium.total_flow
    values = {"predicted_flow": flow, "predicted_time": static.link_time_s}
    if measured_s is not None:
        values["prediction_error_percent"] = 100 * (ratio(static.link_time_s, measured_s, np.nan) - 1)
    return {VIEW_FILE: view_settings(world, max(float(flow.max()), 10.0)), EDGE_DATA_FILE: edge_data(world, values)}


def make_task(static: Static, seed: int, *, surprises: bool = True, view: View | None = None) -> Task:
    """A solution's task. Without `surprises` there are no incidents and no live feedback."""
    scenario, world = static.scenario, world_of(static)
    live = surprises and scenario.settings.live and any(c.name != HUMAN for c in static.problem.classes)
    return prepare(
        scenario if surprises else replace(scenario, incidents=()),
        world,
        static.equilibrium.routes,
        penetration=static.penetration,
        seed=seed,
        replanner=LiveReplanner(static, world) if live else None,
        view=view,
        view_files=view_files(static) if view else None,
    )


def try_in_sumo(
    executor: Executor,
    plans: Sequence[tuple[Static, int]],
    stage: str,
    *,
    surprises: bool = True,
    keep_outputs: bool = False,
    view: View | None = None,
) -> list[Trial]:
    """Run each solution with its seed."""
    makers = [partial(make_task, static, seed, surprises=surprises, view=view) for static, seed in plans]
    runs = executor.run(makers, stage, keep_outputs=keep_outputs)
    return [Trial(static, seed, run.key, run.measurement) for (static, seed), run in zip(plans, runs, strict=True)]


def warn_about(trials: Sequence[Trial]) -> None:
    """Say what makes these runs' means less than the whole truth."""
    runs = [trial.measured for trial in trials]
    if any(run.closed for run in runs):
        warn("The window was closed early. Only the vehicles that were due by then are counted.")
    due = [(trial.measured, members) for trial in trials if (members := trial.members().get(ALL)) is not None]
    counts: Mapping[str, int] = {
        "had not arrived when the run ended. Each counts with its time so far plus the rest of its route at free "
        "flow, so the means are lower bounds (--drain runs past a configured end)": sum(
            int((~run.finished & members).sum()) for run, members in due
        ),
        "were teleported by SUMO out of a jam or collision. Their trip times count, their link times do not": sum(
            int((run.fate == Fate.TELEPORTED).sum()) for run in runs
        ),
        "did not drive the route that they were given": sum(int(run.rerouted.sum()) for run in runs),
    }
    for what, count in counts.items():
        if count:
            warn(f"{count:,} of {sum(int(members.sum()) for _, members in due):,} simulated trips {what}.")
    if collisions := sum(run.collisions for run in runs):
        warn(f"SUMO counted {collisions:,} collisions.")
