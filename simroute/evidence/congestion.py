"""The split of the mean trip into time on empty roads and congestion, and the junctions where time is lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simroute.evidence.lone_times import lone_times_s
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.classes import ALL
from simroute.model.network import Network
from simroute.model.observed.passages import Passages, step_links
from simroute.model.observed.replication import Replication

JUNCTIONS_NAMED = 10


class _Split(NamedTuple):
    """A run's mean seconds per trip and, per road, the passages that were timed and the time that they lost."""

    time_s: float
    empty_s: float
    entering_s: float
    trips: int
    passages: Floats
    lost_s: Floats


def congestion_summary(runs: Sequence[Replication]) -> dict[str, Any]:
    """Return summary.json's congestion, from the runs with no CAVs. Mesoscopic runs have no lone times, so get none."""
    runs = [run for run in runs if run.plan.penetration == 0 and ALL in run.members()]
    if not runs or runs[0].plan.scenario.settings.meso:
        return {}
    mean = _Split._make(np.mean(column, axis=0) for column in zip(*map(_split, runs), strict=True))
    congestion_s = float(mean.time_s - mean.empty_s)
    found = {
        "mean_time_s": float(mean.time_s),
        "empty_roads_s": float(mean.empty_s),
        "congestion_s": congestion_s,
        "share": congestion_s / max(float(mean.time_s), 1e-9),
        "waiting_to_enter_s": float(mean.entering_s),
        "gridlocked": any(run.gridlocked for run in runs),
        "junctions": _junctions(runs[0].plan.scenario.network, mean),
    }
    return {"congestion": found}


def junction_losses_s(run: Replication) -> dict[str, float]:
    """Return the seconds per trip that a run lost to congestion at each junction and on the roads that lead to it."""
    split, (names, junction) = _split(run), _junction_of_links(run.plan.scenario.network)
    return dict(zip(names, (np.bincount(junction, split.lost_s) / split.trips).tolist(), strict=True))


def _junction_of_links(network: Network) -> tuple[list[str], Ints]:
    names, junction = np.unique(np.array(network.node_ids)[network.head], return_inverse=True)
    return names.tolist(), junction


def empty_times_s(run: Replication) -> Floats:
    """Return the time that each vehicle's trip would have taken on empty roads."""
    return _empty_s(run, *_alone(run))


def _alone(run: Replication) -> tuple[Passages, Floats]:
    passages = Passages.measured(run.measured, step_links(run.plan.scenario.network, run.plan.world.queues))
    return passages, lone_times_s(run, passages)


def _step_wait_s(run: Replication) -> Floats:
    """Return each vehicle's wait for SUMO's next step, which it has before entering even on empty roads."""
    return -run.measured.depart_s % run.plan.scenario.step_s


def _empty_s(run: Replication, passages: Passages, lone_s: Floats) -> Floats:
    measured = run.measured
    empty_s = np.bincount(passages.vehicle, lone_s, len(measured.fate)) + _step_wait_s(run)
    empty_s += measured.stop_time_s
    return np.where(measured.lost, np.minimum(empty_s, measured.time_s), empty_s)


def _split(run: Replication) -> _Split:
    measured, network, queues = run.measured, run.plan.scenario.network, run.plan.world.queues
    (passages, lone_s), counted = _alone(run), run.members()[ALL]
    lost_s, moving = passages.time_s - lone_s, np.diff(passages.first) > 0
    lost_s[passages.first[:-1][moving]] -= measured.wait_s[moving]
    road = queues.road[passages.link]
    timed = np.isfinite(lost_s) & counted[passages.vehicle] & (road >= 0)
    return _Split(
        float(measured.time_s[counted].mean()),
        float(_empty_s(run, passages, lone_s)[counted].mean()),
        float((measured.wait_s - _step_wait_s(run)).clip(0)[counted].mean()),
        int(counted.sum()),
        np.bincount(road[timed], minlength=len(network)).astype(float),
        np.bincount(road[timed], lost_s[timed], len(network)).astype(float),
    )


def _junctions(network: Network, split: _Split) -> list[dict[str, Any]]:
    """Return the junctions that lose most time, on the roads that lead to them and inside them."""
    names, junction = _junction_of_links(network)
    lost_s, vehicles = np.bincount(junction, split.lost_s), np.bincount(junction, split.passages)
    return [
        {
            "junction": names[worst],
            "vehicles": float(vehicles[worst]),
            "lost_per_vehicle_s": float(lost_s[worst] / vehicles[worst]),
            "lost_per_trip_s": float(lost_s[worst] / split.trips),
            "worst_road": network.link_ids[int(np.where(junction == worst, split.lost_s, -np.inf).argmax())],
        }
        for worst in np.argsort(-lost_s, kind="stable")[:JUNCTIONS_NAMED]
        if lost_s[worst] > 0
    ]
