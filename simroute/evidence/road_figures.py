"""What SUMO measured on each link: its vehicles, their time and their delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simroute.model.basics.arrays import Floats, ratio
from simroute.model.network import LinkKind
from simroute.model.observed.passages import WHOLE_SHARE
from simroute.model.observed.replication import Replication
from simroute.model.observed.traversals import Traversals
from simroute.model.scenario import Scenario


class LinkFigures(NamedTuple):
    """Figures per link. A time is NaN where nobody was timed.

    Attributes
    ----------
    vehicles
        All that entered it, the background's too.
    time_s, delay_s
        The mean time of the routed vehicles that drove all of it, without stops, and the part beyond the speed limit's.
    """

    vehicles: Floats
    time_s: Floats
    delay_s: Floats

    @classmethod
    def of(cls, runs: Sequence[Replication]) -> "LinkFigures":
        """Measure some runs of one scenario together."""
        scenario = runs[0].plan.scenario
        vehicles, timed, seconds = np.mean([_sums(run) for run in runs], axis=0)
        vehicles += np.bincount(Traversals.of_background(scenario).link, minlength=len(vehicles))
        time_s = ratio(seconds, timed, np.nan)
        return cls(vehicles, time_s, time_s - _at_the_limit_s(scenario))


def class_vehicles(runs: Sequence[Replication], class_name: str) -> Floats:
    """Return how many of one class's vehicles entered each link, as a mean over the runs."""
    vehicles = np.zeros(len(runs[0].plan.scenario.network))
    for run in runs:
        passed, measured = Traversals.reached(run), run.measured
        is_member = measured.vehicle_class[passed.vehicle] == measured.class_names.index(class_name)
        vehicles += np.bincount(passed.link[is_member], minlength=len(vehicles))
    return vehicles / len(runs)


def _sums(run: Replication) -> list[Floats]:
    """Return, per link, the vehicles that entered it, those that were timed on it, and their seconds."""
    network, trips, passed = run.plan.scenario.network, run.plan.world.trips, Traversals.measured(run)
    stopped_s = np.roll(run.measured.stopped_s, -1) if len(run.measured.stopped_s) else 0.0
    time_s = passed.left_s - passed.entered_s - stopped_s
    roads = np.flatnonzero(network.kind[passed.link] == LinkKind.ROAD)
    first = np.flatnonzero(np.diff(passed.vehicle[roads], prepend=-1))
    last = np.append(first[1:], len(roads)) - 1
    for ends, share in ((roads[first], trips.first_share), (roads[last], trips.last_share)):
        time_s[ends[share[passed.vehicle[ends]] < WHOLE_SHARE]] = np.nan
    timed = np.isfinite(time_s)
    tallies = (Traversals.reached(run).link, None), (passed.link[timed], None), (passed.link[timed], time_s[timed])
    return [np.bincount(links, weights, len(network)).astype(float) for links, weights in tallies]


def _at_the_limit_s(scenario: Scenario) -> Floats:
    """Return each road's time at its speed limit. The other links, and those of a table, have their free-flow time."""
    assert scenario.world is not None
    network, lanes, free_s = scenario.network, scenario.world.lanes, scenario.uncalibrated_curves.free_s
    if scenario.world.from_table:
        return free_s
    limit = np.array([max(lanes[link].values()) if link in lanes else 0.0 for link in network.link_ids])
    return ratio(network.length_m, limit, free_s)
