"""What the queues do not explain: each run driven again in the model, and the differences as smooth offsets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simroute.calibration.dynamic.replay import Replay, fit_parameters
from simroute.calibration.dynamic.spillback import fit_bottlenecks
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.observed.passages import Passages
from simroute.model.observed.queue_fit import Offsets, QueueParameters
from simroute.model.observed.replication import Replication
from simroute.planning.dynamic.problem import Problem, phase_of
from simroute.planning.dynamic.queue_model import Loading, QueueModel
from simroute.planning.threads import side_by_side

# The physics are fitted to enough runs for this many passages, and to no fewer than these.
REPLAYED_PASSAGES, FEWEST_REPLAYED = 1e5, 4
# A run is driven again at this many moments of the signals' cycle, and each seed at others.
PHASES = 4
# Offsets have a knot every so many steps of the clock.
KNOT_STEPS = 2
# At each knot the link's own mean counts as much as this many vehicles, and in that mean its kind's as this many.
LINK_WEIGHT, KIND_WEIGHT = 16.0, 2.0
# A run whose link flows differ from a plan's by this share counts 1/e for that plan.
SIMILAR = 0.15
# So does one that was this much slower or quicker: a jam that spreads changes few flows, and all times.
SIMILAR_TIME = 0.12


@dataclass(frozen=True, eq=False)
class Residuals:
    """One run beside the model. `count` and `excess_s` are links by knots: its passages, and what SUMO took longer."""

    run: Replication
    count: Floats
    excess_s: Floats


def _driven_again(problem: Problem, run: Replication, early_s: float = 0.0) -> Loading:
    measured = run.measured
    depart_s = np.append(measured.depart_s, problem.world.background.depart_s)
    vehicles, is_cav = np.arange(len(measured.route)), measured.vehicle_class > 0
    return problem.load(problem.steps(measured.routes), measured.route, vehicles, depart_s, is_cav, early_s)


def _over_the_cycle(problem: Problem, run: Replication) -> tuple[Floats, Floats]:
    """When each passage begins in the model and what it takes, as means over the signals' cycle, as predictions are."""
    phases = (np.arange(PHASES) + phase_of(run.seed)) / PHASES
    shifts_s = np.unique((phases - 0.5) * problem.model.queues.cycle_s.max(initial=0))
    driven = [_driven_again(problem, run, early_s).passages for early_s in shifts_s]
    return np.mean([each.begin_s for each in driven], axis=0), np.mean([each.time_s for each in driven], axis=0)


def most_telling(problem: Problem, runs: Sequence[Replication]) -> list[Replication]:
    """The last two runs, and earlier ones with the long queues that those lack. Only a queue shows a capacity."""
    model, delays = problem.model, []
    for run in runs:
        passages = Passages.measured(run.measured, model.is_step)
        delay_s = np.nan_to_num(passages.time_s - model.lone_s[passages.link])
        delays.append(np.sqrt(np.bincount(passages.link, delay_s, len(model.lone_s)).clip(0)))
    most = min(max(int(REPLAYED_PASSAGES / len(passages.link)), FEWEST_REPLAYED), len(runs))
    chosen = list(range(len(runs)))[-2:]
    while len(chosen) < most:
        news = np.maximum(delays - np.max([delays[n] for n in chosen], axis=0), 0) ** 2
        chosen.append(max((n for n in range(len(runs)) if n not in chosen), key=lambda n: news[n].sum()))
    return [runs[n] for n in chosen]


def fit_physics(problem: Problem, runs: Sequence[Replication]) -> QueueParameters:
    """The parameters that explain these runs best: road by road, and then the bottlenecks of long queues."""
    model, each = problem.model, partial(side_by_side, problem.scenario)
    measured = [Passages.measured(run.measured, model.is_step) for run in runs]
    loadings, greens = each(partial(_driven_again, problem), runs), [run.measured.greens for run in runs]
    replays = each(lambda beside: Replay.of(model, *beside), zip(measured, loadings, greens, strict=True))

    def drive(other: QueueModel) -> list[Passages]:
        return [loading.passages for loading in each(other.load_again, loadings)]

    quickest = int(np.argmin([run.simulated_time_s for run in runs]))
    replayed = replace(
        fit_parameters(model, replays, each), greens=_in_use(model, measured[quickest], greens[quickest])
    )
    return fit_bottlenecks(model.with_parameters(replayed), measured, drive)


def _in_use(model: QueueModel, passages: Passages, greens: Floats) -> Floats:
    """The spells of the lanes that had a vehicle for each green. Elsewhere a red was long because nobody waited."""
    link, links = greens[:, 0].astype(int), len(model.network)
    after_red = np.append(True, (np.diff(link) != 0) | (greens[1:, 1] > greens[:-1, 2] + 1e-3))[: len(link)]
    vehicles = np.bincount(model.lane_group[passages.link], minlength=links)[model.lane_group]
    return greens[(vehicles >= np.maximum(np.bincount(link, after_red, links), LINK_WEIGHT))[link]]


def residuals_of(problem: Problem, run: Replication) -> Residuals:
    """Each vehicle's passages in SUMO, less the same vehicle's in the model."""
    measured, clock = Passages.measured(run.measured, problem.model.is_step), problem.clock
    time_s, (begin_s, modelled_s) = measured.time_s, _over_the_cycle(problem, run)
    if run.gridlocked:  # those who never left a road took at least until the end
        time_s = np.where(np.isnan(time_s), run.measured.end_s - measured.begin_s, time_s)
    excess_s = time_s - modelled_s[: len(measured.link)]
    timed = np.flatnonzero(np.isfinite(excess_s))
    shape = len(problem.scenario.network), clock.steps // KNOT_STEPS + 2
    place = ((begin_s[timed] - clock.begin_s) / (KNOT_STEPS * clock.step_s)).clip(0, shape[1] - 1.001)
    cell = measured.link[timed] * shape[1] + place.astype(int)

    def shared_between_knots(values: Floats) -> Floats:
        late = values * (place % 1)
        sums = np.bincount(cell, values - late, np.prod(shape)) + np.bincount(cell + 1, late, np.prod(shape))
        return sums.reshape(shape).astype(np.float32)

    return Residuals(run, shared_between_knots(np.ones(len(timed))), shared_between_knots(excess_s[timed]))


def offsets_near(problem: Problem, like: Replication, runs: Sequence[Residuals]) -> Offsets:
    """The offsets for plans like that of one run, mostly from the runs that were like it."""
    flow = like.plan.total_flow
    distance = np.array([np.abs(each.run.plan.total_flow - flow).sum() / flow.sum() for each in runs])
    slowness = np.log([each.run.simulated_time_s / like.simulated_time_s for each in runs])
    weights = np.exp(-distance / SIMILAR - (slowness / SIMILAR_TIME) ** 2)
    count, excess_s = (np.tensordot(weights, [getattr(run, name) for run in runs], 1) for name in ("count", "excess_s"))
    kind, vehicles, total_s = problem.scenario.network.kind, count.sum(axis=1), excess_s.sum(axis=1)
    link_s = ratio(total_s, vehicles)
    # A link that nobody drove is taken to be as much slower than the model as the others of its kind.
    evidence = vehicles / (vehicles + LINK_WEIGHT)
    kind_s = ratio(np.bincount(kind, evidence * link_s.clip(-30, 30)), np.bincount(kind, evidence))[kind]
    link_s = (total_s + KIND_WEIGHT * kind_s) / (vehicles + KIND_WEIGHT)
    seconds = (excess_s + LINK_WEIGHT * link_s[:, None]) / (count + LINK_WEIGHT)
    return Offsets(
        problem.clock.begin_s, KNOT_STEPS * problem.clock.step_s, (seconds * problem.model.is_step[:, None]).round(2)
    )
