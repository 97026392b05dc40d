"""The turns that probe vehicles failed to drive, and that some vehicles must therefore not be offered."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.observed.replication import Replication
from simroute.model.scenario import Scenario


class FailedTurns:
    """The failed turns. A failure holds for one origin and mode, since it may depend on how vehicles get there."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.world is not None
        trips, demand = scenario.world.trips, scenario.demand
        first_leg = trips.leg_pair[trips.first_leg[:-1]]
        self._start = demand.origin[first_leg] * len(scenario.network.allowed) + demand.mode[first_leg]
        self._windows: dict[tuple[int, int], list[tuple[float, float]]] = {}

    def __bool__(self) -> bool:
        return bool(self._windows)

    def learn(self, runs: Sequence[Replication]) -> None:
        """Blame the first turn of each failure that no vehicle like it made in these runs."""
        if not any(len(run.measured.failed_turns) for run in runs):
            return
        suspects = np.concatenate([run.measured.failed_turns[:, 1] for run in runs])
        made = []
        for measured in (run.measured for run in runs):
            links, vehicle = measured.routes.take(measured.route).links, measured.passing_vehicle
            kept = np.isfinite(measured.left_s) & np.isin(links, suspects)
            made.append([self._start[vehicle[kept]], links[kept], measured.depart_s[vehicle[kept]]])
        starts, turns, depart_s = map(np.concatenate, zip(*made, strict=True))
        for run in runs:
            for (failed, *_), rows in groupby(
                run.measured.failed_turns.tolist(), key=lambda row: (int(row[0]), *row[2:])
            ):
                start = int(self._start[failed])
                for _, turn, begin_s, end_s in rows:
                    if not ((starts == start) & (turns == turn) & (begin_s <= depart_s) & (depart_s <= end_s)).any():
                        windows = self._windows.setdefault((start, int(turn)), [])
                        windows[:] = _merged([*windows, (begin_s, end_s)])
                        break

    def barred(self, vehicles: Ints, depart_s: Floats) -> tuple[Ints, Flags]:
        """Return the turns that have failed, and for each of these vehicles which of them it must avoid."""
        is_barred = np.zeros((len(vehicles), len(self._windows)), bool)
        for column, ((start, _), windows) in enumerate(self._windows.items()):
            for begin_s, end_s in windows:
                is_barred[:, column] |= (self._start[vehicles] == start) & (begin_s <= depart_s) & (depart_s <= end_s)
        return np.array([turn for _, turn in self._windows], int), is_barred


def _merged(windows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for begin_s, end_s in sorted(windows):
        if merged and begin_s <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
        else:
            merged.append((begin_s, end_s))
    return merged
