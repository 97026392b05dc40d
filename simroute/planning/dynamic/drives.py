"""Network loading: random draws of a problem's vehicles, driven through its queue model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, spans
from simroute.model.observed.passages import driven_parts
from simroute.model.observed.road_times import Visits
from simroute.model.roads.queue_network import CAVS, HUMANS
from simroute.model.routing.routes import RouteSet
from simroute.model.vehicles.vehicle_types import in_cars
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.queue_model import Loading
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.sampling import Sample

# The first draw of a prediction, and of a choice between plans. Iterations count theirs from 0.
PREDICTING, CHOOSING = 20_000, 10_000
GOLDEN_RATIO = (1 + 5**0.5) / 2


def phase_of(draw: int) -> float:
    """Return a draw's point in the signal cycle, from 0 to 1. Consecutive draws cover it more evenly than chance."""
    return draw * GOLDEN_RATIO % 1


def load(
    problem: Problem, steps: RouteSet, route: Ints, vehicle: Ints, depart_s: Floats, is_cav: Flags, early_s: float = 0.0
) -> Loading:
    """Drive legs, each with its `route` and `vehicle`, through the queue model, `early_s` before they are due.

    The background vehicles are added after the routed ones, and `depart_s` must include them.
    """
    trips, background, paces = problem.world.trips, problem.world.background, problem.paces
    others = len(background.depart_s)
    route = np.append(route, len(steps) - others + np.arange(others))
    vehicle = np.append(vehicle, len(depart_s) - others + np.arange(others))
    sizes = np.diff(steps.first_link)[route]
    first = np.append(0, np.cumsum(np.bincount(vehicle, sizes, len(depart_s)))).astype(np.int64)
    link = steps.links[spans(steps.first_link[route], sizes)]
    size = np.append(in_cars(trips.space_m) * np.where(is_cav, problem.scenario.cav_pce, 1.0), background.pce)
    user = np.append(np.where(is_cav, CAVS, HUMANS), np.full(others, HUMANS + CAVS))
    part = driven_parts(trips, problem.model.queues, first, link)
    kind, routed = paces.kinds(is_cav), slice(first[len(is_cav)])
    extra_s, factor = np.zeros(len(link), np.float32), np.append(paces.factor[kind], np.ones(others))
    if paces.any_extra:
        extra_s[routed] = paces.extra_s[np.repeat(kind, np.diff(first[: len(kind) + 1])), link[routed]]
    traits: dict[str, Any] = {"size": size, "user": user, "part": part, "factor": factor, "extra_s": extra_s * part}
    return problem.model.load(depart_s - early_s, first, link, early_s=early_s, **traits)


@dataclass(frozen=True, eq=False)
class Drive:
    """One draw of the vehicles, driven through the queue model.

    `begin_s` and its `step` on the clock are per passage. For `vehicles` and `seconds` see `Experience`.
    """

    loading: Loading
    sample: Sample
    begin_s: Floats
    step: Ints
    vehicles: Floats
    seconds: Floats

    @classmethod
    def of(cls, problem: Problem, pool: RoutePool, steps: RouteSet, draw: int) -> "Drive":
        """Drive one draw of the vehicles on the pool's routes. `steps` is `Problem.steps` of those routes."""
        sample, clock, model = problem.samples[draw], problem.clock, problem.model
        # All leave a little earlier or later, or a plan would learn which car happens to meet which green.
        early_s = (phase_of(draw) - 0.5) * model.queues.cycle_s.max(initial=0)
        legs = sample.dispatched(pool, draw), problem.world.trips.leg_vehicle
        loading = load(problem, steps, *legs, sample.depart_s, sample.is_cav, early_s)
        passages, links = loading.passages, len(model.network)
        link, begin_s = passages.link, passages.begin_s + early_s
        step = (clock.place(begin_s) + 0.5).astype(int)
        # As in SUMO's measurements, what is left of a trip when the scenario ends counts at free flow.
        free_s = model.with_roads(problem.scenario.uncalibrated_curves.free_s)[link]
        time_s = np.where(begin_s < problem.end_s, passages.time_s + problem.offset_s[link, step], free_s)
        cell, size = (sample.vehicle_class[passages.vehicle] + 1) * links + link, (len(problem.classes) + 1) * links
        vehicles, seconds = (np.bincount(cell, weights, size)[links:].reshape(-1, links) for weights in (None, time_s))
        return cls(loading, sample, begin_s, step, vehicles.astype(float), np.maximum(seconds, 0.0))

    def visits(self, problem: Problem) -> Visits:
        """Return when each passage began and how long it took, with the fitted offsets added."""
        passages, within = self.loading.passages, self.begin_s < problem.end_s
        time_s = passages.whole_time_s(self.loading.traffic.part, problem.model.parameters.base_s)
        time_s = np.maximum(time_s + problem.offset_s[passages.link, self.step], 0)
        return Visits(passages.link[within], self.begin_s[within], time_s[within])


def drives(problem: Problem, pool: RoutePool, first_draw: int = PREDICTING) -> Iterator[Drive]:
    """Drive as many draws as a prediction needs. The draws are the same for every pool."""
    steps = problem.steps(pool.layout.routes)
    return (Drive.of(problem, pool, steps, first_draw + draw) for draw in range(problem.draws(pool)))
