"""Queues that reach back over a junction: finding them in SUMO's times, and fitting the bottlenecks behind them.

A replay cannot see such a bottleneck's capacity, because it gets its vehicles only as fast as it has room for them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.observed.passages import Passages
from simroute.model.observed.queue_fit import QueueParameters
from simroute.planning.dynamic.queue_model import QueueModel, first_guess

# Real queues are longer than their cars, so lanes count as full at this share of their places.
FULL_SHARE = 0.85
# A delay of this much is a stop, and a queue takes about as long to get going.
STANDING_S = 6.0
# A lane is in another's queue for as long as its vehicles are held at least once in this long, about a signal's cycle.
SPELL_S = 150.0
# A bottleneck is fitted where at least this share of the delay that it causes is on the roads before it.
SPILLED_SHARE = 0.2
# The largest change of a headway at each step. Near capacity a few percent double a queue.
STEPS = (0.12, 0.09, 0.06, 0.04, 0.03, 0.02)
# Beyond these factors on the first guess, something other than a headway is at work.
LEAST_FACTOR, MOST_FACTOR = 0.75, 2.5


def held_by_full_roads(model: QueueModel, passages: Passages) -> Flags:
    """The passages that ended only when a standing queue made room on their next road."""
    queues, links = model.queues, len(model.network)
    lane_group = np.zeros(len(model.slots), int)
    lane_group[queues.lanes] = model.lane_group[np.repeat(np.arange(links), np.diff(queues.first_lane))]
    places = np.ceil(FULL_SHARE * np.bincount(lane_group, model.slots, links)).astype(int)
    wave_s = ratio(np.bincount(lane_group, model.wave_s, links), np.bincount(lane_group, minlength=links))
    timed = np.flatnonzero(np.isfinite(passages.time_s) & (queues.road[passages.link] >= 0))
    group = model.lane_group[passages.link[timed]]
    entering, leaving = (timed[np.lexsort((moments[timed], group))] for moments in (passages.begin_s, passages.end_s))
    group = np.sort(group)
    # The n-th to enter takes the place of the one who was that many places earlier to leave.
    rank = np.arange(len(timed)) - places[group]
    freeing = leaving[rank.clip(0)]
    stood = passages.time_s[freeing] > model.free_s[passages.link[freeing]] + STANDING_S
    just_in_time = passages.end_s[freeing] + wave_s[group] + STANDING_S >= passages.begin_s[entering]
    waited = entering[(rank >= np.searchsorted(group, group)) & stood & just_in_time]
    held = np.zeros(len(passages.link), bool)
    held[waited[passages.vehicle[waited - 1] == passages.vehicle[waited]] - 1] = True
    return held


def _causes(model: QueueModel, passages: Passages) -> Ints:
    """For each passage, the lane group at the head of the queue that it was in."""
    held, group = held_by_full_roads(model, passages), model.lane_group[passages.link]
    spell = np.nan_to_num(passages.end_s / SPELL_S).astype(np.int64) * len(model.network) + passages.link
    follows = np.isin(spell, spell[held]) & np.append(np.diff(passages.vehicle) == 0, False)
    places = np.where(follows, len(group), np.arange(len(group)))
    return group[np.minimum.accumulate(places[::-1])[::-1]]


def fit_bottlenecks(
    model: QueueModel, runs: Sequence[Passages], drive: Callable[[QueueModel], Sequence[Passages]]
) -> QueueParameters:
    """Change their headways until they cause as much delay as in SUMO. `drive` loads the same runs in a model."""
    links, parameters, causes = len(model.network), model.parameters, [_causes(model, run) for run in runs]

    def delay_s(run: Passages, time_s: Floats, cause: Ints) -> Floats:
        delay = np.where(np.isfinite(run.time_s), time_s[: len(cause)] - model.lone_s[run.link], 0.0)
        return np.bincount(cause, delay, links).clip(0)

    measured = np.array([delay_s(run, run.time_s, cause) for run, cause in zip(runs, causes, strict=True)])
    spilled = sum(
        delay_s(run, np.where(cause == model.lane_group[run.link], model.lone_s[run.link], run.time_s), cause)
        for run, cause in zip(runs, causes, strict=True)
    )
    usual = STANDING_S * np.mean([np.bincount(model.lane_group[run.link], minlength=links) for run in runs], axis=0) + 1
    is_bottleneck = spilled > SPILLED_SHARE * (measured + usual).sum(axis=0)
    guess_s = first_guess(model.network, model.queues).headway_s
    for step in STEPS if is_bottleneck.any() else ():
        driven = drive(model.with_parameters(parameters))
        modelled = np.array(
            [delay_s(run, own.time_s, cause) for run, own, cause in zip(runs, driven, causes, strict=True)]
        )
        excess = np.log((measured + usual) / (modelled + usual)).mean(axis=0)
        factor = np.exp(step * is_bottleneck * (2 * excess).clip(-1, 1))[model.lane_group]
        bounds = (
            np.minimum(LEAST_FACTOR * guess_s, parameters.headway_s),
            np.maximum(MOST_FACTOR * guess_s, parameters.headway_s),
        )
        parameters = replace(parameters, headway_s=np.clip(parameters.headway_s * factor, *bounds))
    return parameters
