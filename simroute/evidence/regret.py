"""Regret: the share of their time that drivers would save if each, alone, took the quickest route when they left.

It is measured from SUMO's exit times alone. The quickest routes are chosen on some seeds, and timed beside the routes
driven on others, since on one seed the search finds luck.
"""

from collections.abc import Sequence

import numpy as np

from simroute.cores import available_cores
from simroute.model.arrays import Floats, ratio
from simroute.model.passages import step_links
from simroute.model.replication import Replication
from simroute.model.road_times import Visits
from simroute.planning.timed_search import Clock, TimedSearch, route_costs

# Up to this share, drivers count as being in equilibrium.
EQUILIBRIUM_REGRET = 0.025
# A window is three steps of the clock, and is widened until it holds this many vehicles.
LEAST_VEHICLES = 4
# More vehicles of one run than this add little to a mean, and each costs a search.
MOST_VEHICLES = 20_000


def regret(runs: Sequence[Replication]) -> dict[str, float]:
    """Each class's regret in two or more runs of one plan. Half the runs choose for the other half, and back."""
    halves = runs[0::2], runs[1::2]
    clock = _clock(runs)
    tables = [turn_times(half, clock) for half in halves]
    return _shares([_losses(run, clock, tables[1 - n], tables[n]) for n, half in enumerate(halves) for run in half])


def regret_in_one(run: Replication, advisers: Sequence[Replication] = ()) -> dict[str, float]:
    """Each class's regret in one run, with routes chosen on other runs. Without any, luck counts too."""
    clock = _clock([run])
    own = turn_times([run], clock)
    return _shares([_losses(run, clock, turn_times(advisers, clock) if advisers else own, own)])


def _clock(runs: Sequence[Replication]) -> Clock:
    begin_s = float(min(run.measured.depart_s.min() for run in runs))
    return Clock.over(begin_s, max(float(np.nanmax(run.measured.left_s, initial=begin_s)) for run in runs))


def turn_times(runs: Sequence[Replication], clock: Clock) -> Floats:
    """The table of mean seconds from entering a road to entering the next. A turn that nobody drove is infinite."""
    network, world = runs[0].plan.scenario.network, runs[0].plan.world
    is_step = step_links(network, world.queues)
    count, seconds = np.zeros((2, len(network), clock.steps + 1))
    for run in runs:
        visits = Visits.measured(run)
        column = np.clip(((visits.begin_s - clock.begin_s) / clock.step_s).round(), 0, clock.steps - 1)
        cell = visits.link * (clock.steps + 1) + column.astype(int) + 1
        count += np.bincount(cell, minlength=count.size).reshape(count.shape).astype(float)
        seconds += np.bincount(cell, visits.time_s, count.size).reshape(count.shape)
    count, seconds = count.cumsum(axis=1), seconds.cumsum(axis=1)
    table = np.where(is_step, np.inf, 0.0)[:, None].repeat(clock.steps, axis=1).astype(np.float32)
    link, step = np.nonzero(np.broadcast_to(count[:, -1:] > 0, table.shape))
    reach = 1
    while len(link):
        low, high = np.maximum(step - reach, 0), np.minimum(step + reach + 1, clock.steps)
        held = count[link, high] - count[link, low]
        enough = held >= np.minimum(LEAST_VEHICLES, count[link, -1])
        table[link[enough], step[enough]] = (seconds[link, high] - seconds[link, low])[enough] / held[enough]
        link, step, reach = link[~enough], step[~enough], reach + 1 + reach // 4
    return table


def _losses(run: Replication, clock: Clock, choosing: Floats, timing: Floats) -> dict[str, Floats]:
    """Per class, the seconds that its vehicles could have saved, and those that they took."""
    measured, trips, demand = run.measured, run.plan.world.trips, run.plan.scenario.demand
    vehicles = np.flatnonzero(measured.finished)
    vehicles = vehicles[:: len(vehicles) // MOST_VEHICLES + 1]
    depart_s = measured.depart_s[vehicles]
    tolls_s = run.plan.scenario.network.surcharge_s.astype(np.float32)[:, None]  # drivers weigh them, so regret must
    driven_s = route_costs(clock, timing, timing + tolls_s, measured.routes, measured.route[vehicles], depart_s)[1]
    # A turn that the timing runs lack cannot be offered: it has no measured time.
    choosing = np.where(np.isfinite(timing), choosing, np.float32(np.inf))
    search = TimedSearch(run.plan.scenario.network, run.plan.scenario.settings.jobs or available_cores())
    ends = np.column_stack([demand.mode, demand.origin, demand.destination])
    first_leg, stop = (np.searchsorted(trips.leg_vehicle, vehicles, side) for side in ("left", "right"))
    now_s, best_s = depart_s.copy(), np.zeros(len(vehicles))
    for leg in range(int((stop - first_leg).max(initial=0))):
        going = np.flatnonzero((first_leg + leg < stop) & np.isfinite(best_s))
        own = ends[trips.leg_pair[first_leg[going] + leg]]
        own[:, 0] += (measured.vehicle_class[vehicles[going]] > 0) * run.plan.scenario.network.first_cav_mode
        best = search.cheapest(clock, choosing, choosing + tolls_s, own, now_s[going])
        found = (np.diff(best.first_link) > 0) | (own[:, 1] == own[:, 2])
        time_s, cost_s = route_costs(clock, timing, timing + tolls_s, best, np.arange(len(going)), now_s[going])
        now_s[going] += time_s
        best_s[going] += np.where(found, cost_s, np.inf)
    timed = np.isfinite(driven_s)
    saved_s = np.where(np.isfinite(best_s) & timed, np.where(timed, driven_s, 0) - best_s, 0.0)
    totals = np.column_stack([saved_s, np.where(timed, driven_s, 0.0)])
    return {name: totals[members[vehicles]].sum(axis=0) for name, members in run.members().items()}


def _shares(losses: Sequence[dict[str, Floats]]) -> dict[str, float]:
    """Routes chosen elsewhere may prove slower than those driven. That is no regret, and none is the least."""
    totals = {name: np.sum([each[name] for each in losses if name in each], axis=0) for name in losses[0]}
    return {name: float(np.maximum(ratio(saved, taken, np.nan), 0)) for name, (saved, taken) in totals.items()}
