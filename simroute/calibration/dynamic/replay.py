"""Fitting base times and headways: SUMO's entry times, replayed road by road into its exit times."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simroute.calibration.dynamic.spillback import held_by_full_roads
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.observed.passages import WHOLE_SHARE, Passages
from simroute.model.observed.queue_fit import QueueParameters
from simroute.model.roads.queue_network import CAVS
from simroute.planning.dynamic.queue_model import LEAST_SHARE, Loading, QueueModel, first_guess

# How far the first guess of a headway may be off, as the standard deviation of its logarithm.
SPREAD = 0.15
# The search first steps by four times that, since a small change may start no queue, and halves its step this often.
# Over a long queue one percent is many seconds.
HALVINGS = 6
# Single vehicles miss or catch a green by chance, so errors are those of the mean in a window.
WINDOW_S = 150.0
# A time is believed to this share of itself plus these seconds. A larger error has a cause that the model lacks.
ERROR_SHARE, ERROR_S = 0.1, 2.0
# What was expected before counts as much as this many vehicles.
PRIOR_VEHICLES = 8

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
        """Build the replay of a run's `measured` passages.

        `loading` has the same vehicles in the model, and then the background. `greens` are the run's own.
        """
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

    def errors(self, model: QueueModel) -> tuple[Floats, Flags]:
        """Return, per passage, how much slower SUMO was than the model, and whether the model let it pass freely."""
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
        return self.time_s - modelled_s, modelled_s < free_s + model.queues.crossing_s[self.link] + 1


def fit_parameters(model: QueueModel, replays: Sequence[Replay], mapper: Mapper = map) -> QueueParameters:
    """Return the most probable parameters near the model's. Lane groups do not interact, so all are fitted at once."""
    guess = first_guess(model.network, model.queues)
    cavs_differ = any((replay.size[replay.user == CAVS] != 1).any() for replay in replays)
    for halvings in range(HALVINGS + 1):
        model = _with_base_times(model, guess.base_s, replays, mapper)
        for name in ("headway_s", "cav_headway") if cavs_differ else ("headway_s",):
            model = _stepped(model, name, getattr(guess, name), 4 * SPREAD / 2**halvings, replays, mapper)
    return model.parameters


def _stepped(
    model: QueueModel, name: str, guess: Floats, step: float, replays: Sequence[Replay], mapper: Mapper
) -> QueueModel:
    """Return the model with one parameter's logarithm a step up or down, in each lane group where that fits better."""
    present, group, steps = getattr(model.parameters, name), model.lane_group, np.array([0, -step, step])
    strayed = ratio(*(np.bincount(group, term, len(group)) for term in (np.log(ratio(present, guess, 1.0)), guess > 0)))

    def changed(change: Floats) -> QueueModel:
        values = np.maximum(present * np.exp(change), LEAST_SHARE * guess)
        return model.with_parameters(replace(model.parameters, **{name: values}))

    losses = mapper(lambda change: _loss(changed(change), replays) + _robust(((strayed + change) / SPREAD) ** 2), steps)
    return changed(steps[np.argmin(list(losses), axis=0)[group]])


def _with_base_times(model: QueueModel, guess_s: Floats, replays: Sequence[Replay], mapper: Mapper) -> QueueModel:
    """Fit the base times to the mean error of unhindered vehicles. It is clipped, since SUMO may have stopped one."""
    base_s, links, believed_s = model.parameters.base_s, len(guess_s), ERROR_S + ERROR_SHARE * guess_s
    count, total_s = np.full(links, PRIOR_VEHICLES), PRIOR_VEHICLES * (guess_s - base_s)
    for replay, (error_s, unhindered) in zip(replays, mapper(lambda run: run.errors(model), replays), strict=True):
        counted = unhindered & np.isfinite(error_s) & (replay.part > WHOLE_SHARE)
        link = replay.link[counted]
        count += np.bincount(link, minlength=links)
        total_s += np.bincount(link, error_s[counted].clip(-believed_s[link], believed_s[link]), links)
    # More over the first guess would be a queue, which must not be there on empty roads.
    base_s = np.clip(base_s + total_s / count, LEAST_SHARE * guess_s, guess_s + believed_s)
    return model.with_parameters(replace(model.parameters, base_s=base_s))


def _robust(square: Floats) -> Floats:
    """Return the pseudo-Huber loss of a squared error. It grows slowly with a large one, which has another cause."""
    return 2 * np.sqrt(1 + square) - 2


def _loss(model: QueueModel, replays: Sequence[Replay]) -> Floats:
    """Return the model's misfit to the replays, per lane group."""
    loss = np.zeros(len(model.network))
    for replay in replays:
        timed, windows = np.isfinite(replay.time_s), len(replay.window_group)
        count, error_s, time_s = (
            np.bincount(replay.window[timed], weights, windows)
            for weights in (None, replay.errors(model)[0][timed], replay.time_s[timed])
        )
        misfit = ratio(error_s, ERROR_SHARE * time_s + ERROR_S * count) ** 2 * np.minimum(count / PRIOR_VEHICLES, 1)
        loss += np.bincount(replay.window_group, _robust(misfit), len(loss))
    return loss
