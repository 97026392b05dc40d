"""Fitting base times, headways and friction: SUMO's entry times, replayed road by road into its exit times."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simroute.calibration.dynamic.spillback import LEAST_FACTOR, held_by_full_roads
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.observed.passages import WHOLE_SHARE, Passages
from simroute.model.observed.queue_fit import QueueParameters
from simroute.model.roads.queue_network import CAVS
from simroute.planning.dynamic.queue_model import Loading, QueueModel, first_guess

# The factors tried on each lane group's headways, from coarse to fine. Over a long queue one percent is many seconds.
HEADWAY_FACTORS = (
    (0.75, 0.87, 1.0, 1.15, 1.33, 1.75),
    (0.93, 0.965, 1.0, 1.035, 1.07),
    (0.982, 0.992, 1.0, 1.008, 1.018),
)
GAP_FACTORS = (0.8, 1.0, 1.2, 1.5, 2.0)
# How far a first guess may be off, as the standard deviation of its logarithm.
HEADWAY_SPREAD, GAP_SPREAD = 0.15, 0.4
# Single vehicles miss or catch a green by chance, so errors are those of the mean in a window.
WINDOW_S = 150.0
# Such a mean is believed to this share of itself plus these seconds, once it has this many vehicles.
ERROR_SHARE, ERROR_S, FULL_WINDOW = 0.1, 2.0, 10
# A vehicle that the model lets through and SUMO stops says nothing of the base time. Its error is cut to this.
OUTLIER_S, OUTLIER_SHARE = 3.0, 0.2
# The first guess counts as much as this many vehicles for a base time, and this many ahead, squared, for friction.
BASE_WEIGHT, FRICTION_WEIGHT = 3.0, 3000.0
# More friction than this share of the headway would pass for a queue, and hide it.
MOST_FRICTION_SHARE = 0.15
# More than this over the first guess of a base time is a queue, which must not be there on empty roads.
MOST_EXTRA_S, MOST_EXTRA_SHARE = 4.0, 0.3

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, perhaps in threads."""


@dataclass(frozen=True, eq=False)
class Replay:
    """One run's passages, each as a trip of its own. `time_s` is NaN for the background, which only takes room."""

    link: Ints
    begin_s: Floats
    time_s: Floats
    not_before_s: Floats
    size: Floats
    user: Ints
    entering: Ints
    part: Floats
    factor: Floats
    extra_s: Floats
    window: Ints
    window_group: Ints
    greens: Floats | None = None

    @classmethod
    def of(cls, model: QueueModel, measured: Passages, loading: Loading, greens: Floats | None = None) -> "Replay":
        """`loading` has the same vehicles in the model, and then the background. `greens` are the run's own."""
        modelled, size, part = loading.passages, loading.traffic.size[loading.passages.vehicle], loading.traffic.part
        others = slice(len(measured.link), None)
        begin_s = np.append(measured.begin_s, modelled.begin_s[others])
        time_s = np.append(measured.time_s, np.full(len(begin_s) - len(measured.link), np.nan))
        # A vehicle that a full road held leaves as it did in SUMO, so that no headway is blamed for that.
        not_before_s, held = np.full(len(begin_s), -np.inf), np.flatnonzero(held_by_full_roads(model, measured))
        not_before_s[held] = (
            measured.end_s[held] - (model.queues.crossing_s + model.queues.stop_loss_s)[measured.link[held]]
        )
        kept = np.flatnonzero(np.isfinite(time_s) | (np.arange(len(time_s)) >= len(measured.link)))
        kept = kept[np.argsort(begin_s[kept])]
        link, begin_s = modelled.link[kept], begin_s[kept]
        slot = ((begin_s - begin_s.min(initial=np.inf)) // WINDOW_S).astype(np.int64)
        windows, window = np.unique(slot * len(model.network) + model.lane_group[link], return_inverse=True)
        return cls(
            link,
            begin_s,
            time_s[kept],
            not_before_s[kept],
            size[kept],
            loading.traffic.user[modelled.vehicle[kept]],
            loading.traffic.entering[modelled.vehicle[kept]],
            part[kept],
            loading.traffic.factor[modelled.vehicle[kept]],
            loading.traffic.extra_s[kept],
            window,
            windows % len(model.network),
            greens,
        )

    def errors(self, model: QueueModel) -> tuple[Floats, Flags, Ints]:
        """Per passage: how much slower SUMO was, whether the model let it pass unhindered, and the vehicles ahead."""
        first = np.arange(len(self.link) + 1)
        if self.greens is not None and len(self.greens):
            model = model.with_parameters(replace(model.parameters, greens=self.greens))
        loading = model.load(
            self.begin_s,
            first,
            self.link,
            size=self.size,
            user=self.user,
            part=self.part,
            factor=self.factor,
            extra_s=self.extra_s,
            entering=self.entering,
            not_before_s=self.not_before_s,
        )
        modelled_s, parameters, ahead = loading.passages.end_s - self.begin_s, model.parameters, loading.traffic.ahead
        free_s = (parameters.base_s[self.link] + parameters.friction_s[self.link] * ahead) * self.part
        free_s += loading.traffic.slowed_s
        return self.time_s - modelled_s, modelled_s < free_s + model.queues.crossing_s[self.link] + 1, ahead


def fit_parameters(model: QueueModel, replays: Sequence[Replay], each: Mapper = map) -> QueueParameters:
    """The most probable parameters near the model's. Lane groups do not meet in a replay, so all are tried at once."""
    guess = first_guess(model.network, model.queues)
    for number, factors in enumerate(HEADWAY_FACTORS):
        model = model.with_parameters(_with_free_times(model, guess, replays, each))
        if number == 0 and guess.gap_s.any():
            model = _best_factors(model, guess, replays, "gap_s", GAP_FACTORS, GAP_SPREAD, each)
        model = _best_factors(model, guess, replays, "headway_s", factors, HEADWAY_SPREAD, each)
        if any((replay.size[replay.user == CAVS] != 1).any() for replay in replays):
            model = _best_factors(model, guess, replays, "cav_headway", factors, HEADWAY_SPREAD, each)
    return model.parameters


def _best_factors(
    model: QueueModel,
    guess: QueueParameters,
    replays: Sequence[Replay],
    name: str,
    factors: Sequence[float],
    spread: float,
    each: Mapper,
) -> QueueModel:
    """The model with one parameter multiplied, in each lane group, by the factor that fits best."""
    present, first, group = getattr(model.parameters, name), getattr(guess, name), model.lane_group
    known = first > 0
    departure = ratio(*(np.bincount(group, each, len(group)) for each in (np.log(ratio(present, first, 1.0)), known)))

    def changed(values: Floats) -> QueueModel:
        return model.with_parameters(replace(model.parameters, **{name: values}))

    losses = list(
        each(lambda f: _loss(changed(present * f), replays) + ((departure + np.log(f)) / spread) ** 2, factors)
    )
    return changed(np.maximum(present * np.array(factors)[np.argmin(losses, axis=0)[group]], LEAST_FACTOR * first))


def _with_free_times(
    model: QueueModel, guess: QueueParameters, replays: Sequence[Replay], each: Mapper
) -> QueueParameters:
    """Base times and friction, by regression of the unhindered vehicles' times on the vehicles ahead of them."""
    present, links = model.parameters, len(model.network)
    # Sums of 1, x, x², y and x·y, where x is the vehicles ahead and y the error. The first guesses start them.
    sums = np.zeros((5, links))
    sums[0], sums[3] = BASE_WEIGHT, BASE_WEIGHT * (guess.base_s - present.base_s)
    sums[2], sums[4] = FRICTION_WEIGHT, FRICTION_WEIGHT * (guess.friction_s - present.friction_s)
    for replay, (error_s, unhindered, ahead) in zip(replays, each(lambda own: own.errors(model), replays), strict=True):
        counted = unhindered & np.isfinite(error_s) & (replay.part > WHOLE_SHARE)
        link, x = replay.link[counted], ahead[counted].astype(float)
        most_s = OUTLIER_S + OUTLIER_SHARE * present.base_s[link]
        y = error_s[counted].clip(-most_s, most_s)
        sums += [np.bincount(link, term, links) for term in (None, x, x * x, y, x * y)]
    count, x, xx, y, xy = sums
    slope = (count * xy - x * y) / (count * xx - x * x)
    friction_s = np.clip(
        present.friction_s + slope, 0, MOST_FRICTION_SHARE * present.headway_s * (guess.friction_s > 0)
    )
    base_s = present.base_s + (y - (friction_s - present.friction_s) * x) / count
    most_s = guess.base_s * (1 + MOST_EXTRA_SHARE) + MOST_EXTRA_S
    return replace(present, base_s=np.clip(base_s, guess.base_s / 2, most_s), friction_s=friction_s)


def _loss(model: QueueModel, replays: Sequence[Replay]) -> Floats:
    """Per lane group. It grows only slowly with a large error, which some other cause must have made."""
    loss = np.zeros(len(model.network))
    for replay in replays:
        timed, windows = np.isfinite(replay.time_s), len(replay.window_group)
        count, error_s, time_s = (
            np.bincount(replay.window[timed], weights, windows)
            for weights in (None, replay.errors(model)[0][timed], replay.time_s[timed])
        )
        misfit = ratio(error_s, ERROR_SHARE * time_s + ERROR_S * count) ** 2 * np.minimum(count / FULL_WINDOW, 1)
        loss += np.bincount(replay.window_group, 2 * np.sqrt(1 + misfit) - 2, len(loss))
    return loss
