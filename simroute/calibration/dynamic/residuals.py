"""The queue model's residuals: each SUMO run is driven again in the model, and the differences become offsets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simroute.calibration.dynamic.replay import PRIOR_VEHICLES, Replay, fit_parameters
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.tables import TimedTable, busy_rows, combined, tallied
from simroute.model.observed.passages import Passages
from simroute.model.observed.queue_fit import Offsets, QueueParameters
from simroute.model.observed.replication import Replication
from simroute.planning.dynamic.drives import load, phase_of
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.queue_model import Loading, QueueModel
from simroute.planning.threads import side_by_side

# The queue parameters are fitted to this many runs.
REPLAYED_RUNS = 4
# A run is driven again at this many moments of the signals' cycle, and each seed at others.
PHASES = 4
# Offsets have a knot every so many steps of the clock.
KNOT_STEPS = 2
# A run whose link flows or mean time differ from another's by this share counts 1/e for plans like that other.
SIMILAR = 0.15


@dataclass(frozen=True, eq=False)
class Residuals:
    """One run's residuals, by link and knot: `count` passages, which took `excess_s` longer in SUMO in all."""

    run: Replication
    count: TimedTable
    excess_s: TimedTable


def _driven_again(problem: Problem, run: Replication, early_s: float = 0.0) -> Loading:
    measured = run.measured
    depart_s = np.append(measured.depart_s, problem.world.background.depart_s)
    vehicles, is_cav = np.arange(len(measured.route)), measured.vehicle_class > 0
    return load(problem, problem.steps(measured.routes), measured.route, vehicles, depart_s, is_cav, early_s)


def _over_the_cycle(problem: Problem, run: Replication) -> tuple[Floats, Floats]:
    """Return each passage's start and duration in the model, averaged over the signal cycle as predictions are."""
    phases = (np.arange(PHASES) + phase_of(run.seed)) / PHASES
    shifts_s = np.unique((phases - 0.5) * problem.model.queues.cycle_s.max(initial=0))
    driven = [_driven_again(problem, run, early_s).passages for early_s in shifts_s]
    return np.mean([one.begin_s for one in driven], axis=0), np.mean([one.time_s for one in driven], axis=0)


def most_telling(problem: Problem, runs: Sequence[Replication]) -> list[Replication]:
    """Choose the last two runs, and earlier ones with long queues that those lack. Only a queue shows a capacity.

    CAVs that drive differently have a capacity of their own, which no queue of humans shows.
    """
    model, delays, links = problem.model, [], len(problem.scenario.network)
    for run in runs:
        passages = Passages.measured(run.measured, model.is_step)
        delay_s = np.nan_to_num(passages.time_s - model.lone_s[passages.link])
        is_apart = problem.scenario.cavs_drive_differently & (run.measured.vehicle_class[passages.vehicle] > 0)
        delays.append(np.sqrt(np.bincount(passages.link + links * is_apart, delay_s, 2 * links).clip(0)))
    chosen = list(range(len(runs)))[-2:]
    while len(chosen) < min(REPLAYED_RUNS, len(runs)):
        news = np.maximum(delays - np.max([delays[n] for n in chosen], axis=0), 0) ** 2
        chosen.append(max((n for n in range(len(runs)) if n not in chosen), key=lambda n: news[n].sum()))
    return [runs[n] for n in chosen]


def fit_physics(problem: Problem, runs: Sequence[Replication]) -> QueueParameters:
    """Return the queue parameters that fit these runs best, road by road, with the quickest run's signal timings."""
    model, mapper = problem.model, partial(side_by_side, problem.scenario)

    def passages(run: Replication) -> Passages:
        return Passages.measured(run.measured, model.is_step)

    replays = mapper(
        lambda run: Replay.of(model, passages(run), _driven_again(problem, run), run.measured.greens), runs
    )
    quickest = min(runs, key=lambda run: run.simulated_time_s)
    greens = _in_use(model, passages(quickest), quickest.measured.greens)
    return replace(fit_parameters(model, replays, mapper), greens=greens)


def _in_use(model: QueueModel, passages: Passages, greens: Floats) -> Floats:
    """Keep the greens of lanes that had a vehicle for each green. Elsewhere a red was long because nobody waited."""
    link, links = greens[:, 0].astype(int), len(model.network)
    after_red = np.append(True, (np.diff(link) != 0) | (greens[1:, 1] > greens[:-1, 2] + 1e-3))[: len(link)]
    vehicles = np.bincount(model.lane_group[passages.link], minlength=links)[model.lane_group]
    return greens[(vehicles >= np.maximum(np.bincount(link, after_red, links), PRIOR_VEHICLES))[link]]


def residuals_of(problem: Problem, run: Replication) -> Residuals:
    """Return the times of each vehicle's passages in SUMO, less those of the same vehicle in the model."""
    measured, clock = Passages.measured(run.measured, problem.model.is_step), problem.clock
    time_s, (begin_s, modelled_s) = measured.time_s, _over_the_cycle(problem, run)
    if run.gridlocked:  # those who never left a road took at least until the end
        time_s = np.where(np.isnan(time_s), run.measured.end_s - measured.begin_s, time_s)
    excess_s = time_s - modelled_s[: len(measured.link)]
    timed = np.flatnonzero(np.isfinite(excess_s))
    shape = len(problem.scenario.network), clock.steps // KNOT_STEPS + 2
    place = ((begin_s[timed] - clock.begin_s) / (KNOT_STEPS * clock.step_s)).clip(0, shape[1] - 1.001)
    link, knot = measured.link[timed], place.astype(int)
    busy = busy_rows(np.bincount(link, minlength=shape[0]), clock.steps)

    def shared_between_knots(values: Floats) -> TimedTable:
        late = values * (place % 1)
        sums: TimedTable = tallied(link, knot, values - late, busy, shape) + tallied(link, knot + 1, late, busy, shape)
        return sums.astype(np.float32)

    return Residuals(run, shared_between_knots(np.ones(len(timed))), shared_between_knots(excess_s[timed]))


def offsets_near(problem: Problem, like: Replication, runs: Sequence[Residuals]) -> Offsets:
    """Return the link time offsets for plans like one run's, weighting each run by its likeness to that one."""
    flow = like.plan.total_flow
    distance = np.array([np.abs(seen.run.plan.total_flow - flow).sum() / flow.sum() for seen in runs])
    # A jam that spreads changes few flows, and all times.
    slowness = np.log([seen.run.simulated_time_s / like.simulated_time_s for seen in runs])
    weights = np.exp(-distance / SIMILAR - (slowness / SIMILAR) ** 2)
    count, excess_s = (
        combined(lambda *parts: np.tensordot(weights, parts, 1), *(getattr(run, name) for run in runs))
        for name in ("count", "excess_s")
    )
    # Where few drove, a knot leans toward its link's mean.
    link_s = ratio(excess_s.sums(), count.sums().clip(min=1))[:, None]
    seconds = (excess_s + PRIOR_VEHICLES * link_s) / (count + PRIOR_VEHICLES) * problem.model.is_step[:, None]
    seconds = combined(partial(np.round, decimals=2), seconds)
    return Offsets(problem.clock.begin_s, KNOT_STEPS * problem.clock.step_s, seconds.plain())
