"""The routes of the two sides of a comparison, found so that their difference is the change's and not the search's.

The second side starts from the first's routes. If it then finds others, the first side tries those too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.assignment.candidates import Candidate, Proposed
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import NEAR, SEEKING, Equilibrium
from simroute.assignment.loop import USUAL_RUNS, iterations_of
from simroute.assignment.own_routes import Edges, can_drive, edges_by_vehicle, with_edges, with_own_routes
from simroute.assignment.plans import as_driven, free_flow, own_routes, planned_routes, with_cavs
from simroute.calibration.dynamic.searches import Searches
from simroute.evidence.matching import Matching, renaming
from simroute.model.basics.seeds import calibration_seed
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.runs.executors import Executor
from simroute.runs.timekeeper import OutOfTime


@dataclass(eq=False)
class Side:
    """One side's plan, and the search that found it.

    Attributes
    ----------
    edges
        Each vehicle's route, for the other side to start from.
    best
        The routes that a search kept, if there was one.
    equilibrium, own, ending
        Where nobody but selfish drivers was routed: their search, its first run, and why it ended.
    fleets
        Where a fleet was routed: its search.
    """

    plan: Plan
    edges: Sequence[Edges]
    best: Candidate | None = None
    equilibrium: Equilibrium | None = None
    own: Replication | None = None
    ending: str = "its time was up"
    fleets: Searches | None = None

    def keep(self, best: Candidate, rate: float) -> None:
        """Take these routes as the side's, with this share of CAVs on them."""
        plan = best.plan if best.plan.penetration == rate else with_cavs(best.runs[:1], rate)[0].plan
        # No fleet's search knows of the incidents, but the verdict's runs have them.
        self.plan = replace(plan, scenario=plan.scenario.replace(incidents=self.plan.scenario.incidents))
        self.best, self.edges = best, edges_by_vehicle(plan.world, planned_routes(best.runs[0]))


@dataclass(frozen=True, eq=False)
class Routing:
    """How both sides are routed.

    Attributes
    ----------
    verdict_runs
        The runs that follow both searches, for which a time limit keeps time back.
    plans_fleet
        Whether simroute routes the CAVs. Otherwise they start on the humans' routes, and a policy takes over.
    prepared
        A function that gives a scenario what a fleet's search needs of it.
    """

    executor: Executor
    rate: float
    verdict_runs: int
    plans_fleet: bool
    prepared: Callable[[Scenario], Scenario]

    def both(self, before: Scenario, after: Scenario, matching: Matching) -> tuple[Side, Side]:
        """Route both scenarios, whose departures are fixed."""
        if not before.settings.humans_adapt:
            # A trip that SUMO routes keeps that route, as it would on the first day.
            [own] = self._driver(before, "before").drive([(own_routes(before), before.settings.seed)])
            driven = edges_by_vehicle(own.plan.world, planned_routes(own, as_driven(own)))
            stated = own.plan.world.trips.own_edges
            before = with_own_routes(before, [given or found for given, found in zip(stated, driven, strict=True)])
        first = self._routed(before, "before")
        names = renaming(before, after, matching.road)
        habits = first.edges if before.settings.humans_adapt else first.plan.world.trips.own_edges
        carried = _carried(habits, matching.trip, names, after)
        is_drivable = can_drive(after, carried)
        second = self._routed(_starting_from(after, carried), "after", first.best if is_drivable.all() else None)
        back = np.full(len(carried) + 1, -1)
        back[matching.trip] = np.arange(len(matching.trip))
        edges = _carried(second.edges, back[:-1], {new: old for old, new in names.items()}, before)
        if list(second.edges) != carried:
            with self.executor.timekeeper.if_time_allows(SEEKING):
                self._try_back(first, second, edges, is_untouched=bool(is_drivable.all()))
        return first, second

    def _driver(self, scenario: Scenario, name: str) -> Driver:
        seed = scenario.settings.seed
        return Driver(self.executor, calibration_seed(seed, 0), seed, stage=f"Routing the scenario {name}")

    def _routed(self, scenario: Scenario, name: str, like: Candidate | None = None) -> Side:
        """Route one side. Where it starts from the very routes of `like`, it is certified on the same seeds first."""
        assert scenario.world is not None
        side, keeper = Side(free_flow(scenario, self.rate), scenario.world.trips.own_edges), self.executor.timekeeper
        later = self.verdict_runs + USUAL_RUNS * (name == "before")
        keeper.expect(USUAL_RUNS, later if self.rate and self.plans_fleet else 0)  # a side needs its first run
        if self.rate and self.plans_fleet:
            foreseen = self.prepared(scenario).replace(incidents=())
            side.fleets = Searches(foreseen, [self.rate], self.executor, lambda _: None, wants_baseline=False)
            if (best := side.fleets.search().get(self.rate)) is None:
                raise OutOfTime(f"time_limit: it is too short to route the fleet {name} the change. Allow more time")
            side.keep(best, self.rate)
        elif scenario.settings.humans_adapt:
            driver = self._driver(scenario, name)
            goal = side.equilibrium = Equilibrium.from_own_routes(driver, scenario, scenario.settings.seed)
            [side.own] = driver.runs
            keeper.expect(USUAL_RUNS, later)
            with keeper.if_time_allows(SEEKING):
                if like and like.certificate and _is_near(goal.best):
                    driver.next_seed = like.certificate.runs[0].seed
                    goal.certify(goal.best)
                side.ending = goal.seek(iterations_of(scenario.settings))
            side.keep(goal.best, self.rate)
        return side

    def _try_back(self, first: Side, second: Side, edges: Sequence[Edges], *, is_untouched: bool) -> None:
        """Let the first side try the second's routes, where they may owe more to a longer search than to the change."""
        if first.fleets is not None:
            first.keep(first.fleets.offer(self.rate, edges), self.rate)
        elif is_untouched and first.equilibrium and first.best and _went_on_from_near(second):
            goal, plan = first.equilibrium, with_edges(first.best.runs[0], edges)
            goal.candidates.append(trial := goal.trials.drive(Proposed(plan), "routes from after"))
            if _is_near(trial):
                goal.certify(trial)
            if trial.is_certified:
                first.keep(trial, self.rate)


def _is_near(candidate: Candidate) -> bool:
    """Return whether routes may be an equilibrium, for all that one run can tell."""
    return candidate.regret <= 2 * NEAR and not candidate.is_void


def _went_on_from_near(side: Side) -> bool:
    """Return whether a side began near an equilibrium, and ended certified."""
    return bool(side.equilibrium and side.best and side.best.is_certified and _is_near(side.equilibrium.candidates[0]))


def _carried(edges: Sequence[Edges], partner: np.ndarray, names: dict[str, str], other: Scenario) -> list[Edges]:
    """Return, for each of the other scenario's vehicles, the route of its partner under the other's names, if any."""
    assert other.world is not None
    carried: list[Edges] = [()] * len(other.world.trips)
    for route, vehicle in zip(edges, partner.tolist(), strict=True):
        if vehicle >= 0:
            carried[vehicle] = tuple(names.get(edge, "?") for edge in route)
    return carried


def _starting_from(scenario: Scenario, carried: Sequence[Edges]) -> Scenario:
    """Give each vehicle a route that it can drive: the carried one first, or if it does not adapt, its own first."""
    assert scenario.world is not None
    own = scenario.world.trips.own_edges
    choices = [carried, own] if scenario.settings.humans_adapt else [own, carried]
    sound = [can_drive(scenario, edges) for edges in choices]
    chosen = [
        first if one else second if other else () for first, second, one, other in zip(*choices, *sound, strict=True)
    ]
    return with_own_routes(scenario, chosen)
