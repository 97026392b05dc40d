"""The choice of vehicles to send on another route.

Probe vehicles try the turns that nobody drove. Drivers who switch to a quicker known route show whether a baseline has
settled.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from simroute.evidence.regret import Offer, Regret
from simroute.evidence.timing import Group
from simroute.evidence.trip_graph import BARRED
from simroute.evidence.turn_times import REACH_STEPS
from simroute.model.basics.arrays import Floats, Ints, ratio, whole_counts
from simroute.model.basics.tables import TimedTable
from simroute.model.routing.detours import Detour

# At most this share of the vehicles are probes. In a small scenario a few more are, or most roads would stay unknown.
PROBE_SHARE, SMALL_SHARE, FEW_PROBES = 0.03, 0.1, 18
PROBES_TO_A_TURN = 3
# A driver may have several untried routes, of which a search shows only the best.
SEARCHES = 3
# Untried roads that promise less than this share of the time, all together, are not worth any probes.
LEAST_PROMISE = 0.002

Cell = tuple[Group, int, int]
"""A group of vehicles, a row, and a stretch of time."""


def probes(regret: Regret, class_name: str, seed: int, *, sparing: bool = False) -> list[Detour]:
    """Choose a few of a class's drivers to probe the untried turns that promise most, spread over the period.

    A run that is also to show how the plan itself fares is `sparing` of them.
    """
    if not regret.untried(class_name) > LEAST_PROMISE:
        return []
    vehicles, random = len(regret.runs[0].measured.time_s), np.random.default_rng(seed)
    most = max(PROBE_SHARE * vehicles, 0 if sparing else min(max(SMALL_SHARE * vehicles, 1), FEW_PROBES))
    both = zip(regret.optimistic, regret.known, strict=True)
    offers = [(optimistic, known.gain_s) for optimistic, known in both if optimistic.drivers.run == 0]
    chosen, sent = list[Detour](), Counter[Cell]()
    stretch = np.arange(regret.clock.steps) // (2 * REACH_STEPS)
    for search in range(SEARCHES):
        cells_of: dict[tuple[int, int], set[Cell]] = {}
        promise_s, takers = dict[Cell, float](), dict[Cell, list[tuple[int, int]]]()
        for number, (offer, known_s) in enumerate(offers):
            more_s = (offer.gain_s - known_s) * regret.members(offer.drivers, class_name)
            for place, row, moment_s in zip(*(column.tolist() for column in regret.unknown_turns(offer)), strict=True):
                if more_s[place] > 0:
                    cell = offer.drivers.group, row, int(stretch[int(regret.clock.place(moment_s))])
                    cells_of.setdefault((number, place), set()).add(cell)
                    takers.setdefault(cell, []).append((number, place))
                    promise_s[cell] = promise_s.get(cell, 0.0) + more_s[place]
        for cell in sorted(promise_s, key=lambda cell: -promise_s[cell]):
            wanted = min(PROBES_TO_A_TURN - sent[cell], int(most) - len(chosen), len(takers[cell]))
            in_order = sorted(takers[cell], key=lambda taker: offers[taker[0]][0].drivers.depart_s[taker[1]])
            for turn in range(wanted):
                number, place = in_order[int((turn + random.random()) * len(in_order) / wanted)]
                offer = offers[number][0]
                chosen.append(offer.drivers.detour(place, regret.graph.route(offer.paths.links_of(place))))
                sent.update(cells_of[number, place])
        if not cells_of or len(chosen) >= int(most) or search == SEARCHES - 1:
            break
        offers = [_next_best(regret, offer, known_s, sent.keys(), stretch) for offer, known_s in offers]
    return chosen


def _next_best(
    regret: Regret, offer: Offer, known_s: Floats, sent: Iterable[Cell], stretch: Ints
) -> tuple[Offer, Floats]:
    """Return the best route with no probe on it yet, for drivers whose optimistic gain exceeds their known one."""
    gaining, times = np.flatnonzero(offer.gain_s > known_s), regret.times(offer.drivers.group)
    row, when = np.array([cell[1:] for cell in sent if cell[0] == offer.drivers.group], int).reshape(-1, 2).T
    rows, place = np.unique(row, return_inverse=True)
    is_sent = np.zeros((len(rows), stretch[-1] + 1), bool)
    is_sent[place, when] = True
    barred = TimedTable.of_blocks(np.zeros(regret.graph.rows, np.float32), len(stretch))
    barred = barred.with_rows(rows, BARRED * (is_sent[:, stretch] & ~times.known.dense(rows)))
    return regret.offer(offer.drivers.take(gaining), times, times, barred), known_s[gaining]


def switchers(regret: Regret, class_name: str, run: int) -> list[Detour]:
    """Draw drivers of one run for their quickest known route, each with a chance of the share of time that it saves."""
    detours, random = [], np.random.default_rng(regret.runs[run].seed)
    for offer in (offer for offer in regret.known if offer.drivers.run == run):
        drivers = offer.drivers
        chance = ratio(offer.gain_s, drivers.taken_s).clip(0, 1) * regret.members(drivers, class_name)
        for place in np.flatnonzero(whole_counts(chance, random.random())).tolist():
            detours.append(drivers.detour(place, regret.graph.route(offer.paths.links_of(place))))
    return detours
