"""The two engines that drive a day: the queue model, and SUMO."""

from functools import partial
from typing import NamedTuple

import numpy as np

from simroute.errors import InputError
from simroute.microsim.drawn_routes import planned_routes
from simroute.microsim.link_times import LinkTimer
from simroute.microsim.simulation import prepare
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.routing.detours import Detour
from simroute.model.routing.routes import RouteSet
from simroute.notes import no_progress, warn
from simroute.planning.dynamic.drives import load
from simroute.planning.dynamic.planner import problem_of
from simroute.rl.commute import Commute
from simroute.runs.executors import executing
from simroute.runs.given_routes import with_given_routes


class Day(NamedTuple):
    """One day's result per vehicle: the seconds from its intended departure, and whether it arrived."""

    time_s: Floats
    arrived: Flags


class SumoEngine:
    """The engine that drives a day as one SUMO run, measured as in `simulate`. It leaves nothing running or on disk."""

    def __init__(self, commute: Commute) -> None:
        self._commute = commute
        with executing(commute.plan.scenario.settings, None, no_progress) as executor:
            (self._plan,) = with_given_routes(executor, [(commute.plan, commute.seed)])

    def drive(self, actions: Ints, seed: int) -> Day:
        """Drive one day with each agent on the route of its action. `seed` is SUMO's."""
        commute, depart_s = self._commute, self._commute.population.depart_s
        detours = {
            vehicle: Detour(vehicle, True, float(depart_s[vehicle]), choices[action])
            for vehicle, choices, action in zip(commute.agents.tolist(), commute.choices, actions, strict=True)
        }
        task = partial(prepare, self._plan, seed, detours=detours, draw=commute.seed)
        with executing(commute.plan.scenario.settings, None, no_progress) as executor:
            (run,) = executor.run([task], "Driving a day")
        return Day(run.measurement.time_s, run.measurement.finished)


class ModelEngine:
    """The engine that drives a day in the dynamic planner's queue model, with the humans on the plan's schedules."""

    def __init__(self, commute: Commute) -> None:
        plan, world, scenario = commute.plan, commute.plan.world, commute.plan.scenario
        if scenario.incidents or scenario.settings.humans == "rerouting":
            unknown = f"the incidents of {scenario.name}" if scenario.incidents else "humans who reroute"
            raise InputError(f"engine: the queue model cannot drive {unknown}. Give engine='sumo', or leave them out")
        if scenario.fitted.queues is None:
            warn(f"The queue model of {scenario.name} is not calibrated, so its times are a first guess.")
        self._problem, self._agents = problem_of(scenario, plan.penetration), commute.agents
        self._is_cav = commute.population.vehicle_class > 0
        self._depart_s = np.append(commute.population.depart_s, world.background.depart_s)
        self._end_s = np.inf if world.end_s is None or scenario.settings.drain else world.end_s
        timer = LinkTimer(world, scenario.network.link_ids)
        planned = planned_routes(plan, commute.population, commute.seed)
        routes = [timer.mapped(planned[vehicle]).links.tolist() for vehicle in range(len(world.trips))]
        # Vehicle v has route v, until it is an agent and chooses one of those that come after.
        self._first_choice = len(routes) + len(commute.choices[0]) * np.arange(len(commute.agents))
        self._steps = self._problem.steps(RouteSet.from_lists([routes, *commute.choices]))

    def drive(self, actions: Ints, seed: int) -> Day:
        """Drive one day. `seed` shifts departures in the signal cycle, lest agents learn which green they meet."""
        problem, vehicles = self._problem, np.arange(len(self._is_cav))
        route = vehicles.copy()
        route[self._agents] = self._first_choice + actions
        early_s = (np.random.default_rng(seed).random() - 0.5) * problem.model.queues.cycle_s.max(initial=0)
        passages = load(problem, self._steps, route, vehicles, self._depart_s, self._is_cav, early_s).passages
        link, begin_s = passages.link, passages.begin_s + early_s
        calibrated_s = passages.time_s + problem.offset_s[link, problem.clock.place(begin_s).round().astype(int)]
        # As in SUMO's measurements, what is left of a trip when the scenario ends counts at free flow.
        seconds = np.where(begin_s < self._end_s, calibrated_s, problem.model.free_s[link])
        time_s = np.bincount(passages.vehicle, seconds, len(self._depart_s))[vehicles].clip(min=0)
        return Day(time_s, self._depart_s[vehicles] + time_s <= self._end_s)
