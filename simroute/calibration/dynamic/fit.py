"""The dynamic planner's fit: steps within a trust region, taken back where SUMO refutes them, and the best kept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simroute.calibration.dynamic.residuals import Residuals, fit_physics, most_telling, offsets_near, residuals_of
from simroute.calibration.dynamic.track import CANDIDATES, FIRST_RADIUS, Track
from simroute.calibration.electric_fit import refit_electric
from simroute.calibration.fit import RIVALS, Round
from simroute.calibration.fuel_fit import refit_fuel
from simroute.calibration.static.fit import refit_curves
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.curves import TimeCurves
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import Anchor, QueueFit
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.notes import warn
from simroute.planning.dynamic.equilibrium import trust_region
from simroute.planning.dynamic.outcome import as_plan
from simroute.planning.dynamic.planner import fingerprint, improve, predicted, problem_of, static_start
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.starts import choices_by_class, following, pool_of
from simroute.planning.threads import side_by_side

# The link flows of another rate's run widen the trust region, unless that run was this much slower.
SOUND = 1.1
# The round in which the static plan, on curves fitted to those before, is weighed as a start. By then the queue model
# has been fitted twice, and the trust region has had time to grow.
STATIC_ROUND = 2
# With fewer rounds than this, none is spent on driving a plan again.
LEAST_ROUNDS_TO_CONFIRM = 3


class DynamicFit:
    """A `Fit` of the queue model. Routes are routes, so any rate may start from a plan that another has driven."""

    def __init__(self, scenario: Scenario, rates: Sequence[float]) -> None:
        # A leader chooses among plans that build on the Nash fleet's, so those are what is calibrated.
        self._scenario = scenario.replace(settings=scenario.settings.without("strategy"))
        self._tracks = [
            Track(rate, classes, fixed=[own.name for own in classes if not scenario.adapts(own.name)])
            for rate in rates
            for classes in [self._scenario.classes(rate)]
        ]
        self._residuals: list[Residuals] = []
        self._judged = 0
        self._fitted_curves: dict[int, TimeCurves] = {}

    def propose(self, parameters: Fitted, rounds: Sequence[Round]) -> list[Plan]:
        """For each rate a step from its best plan, or that plan again, on a seed that did not select it."""
        if not rounds:
            return self._first_plans(parameters)
        most = self._scenario.settings.rounds
        selfish_s = self._tracks[0].settled_time_s

        def next_plan(track: Track) -> Plan:
            if most >= LEAST_ROUNDS_TO_CONFIRM and (len(rounds) == most or track.has_settled(selfish_s)):
                track.selected = self._best(parameters, track)
                return self.predict(parameters, track.rate, track.selected)
            return self._step(parameters, track, rounds)

        if len(rounds) == STATIC_ROUND:
            self._curves(rounds)  # once, for all threads
        return side_by_side(self._scenario, next_plan, (track for track in self._tracks if track.confirmed is None))

    def is_done(self, rounds: Sequence[Round]) -> bool:
        """Every rate's best plan has been driven again, and held."""
        self._judge(rounds)
        return all(track.confirmed for track in self._tracks)

    def refit(self, parameters: Fitted, rounds: Sequence[Round]) -> Fitted:
        """The physics and the fuel curve. The offsets follow from the runs, for whichever plan is asked about."""
        runs = [run for each in rounds for run in each.runs]
        problem = self._problem(parameters, 0.0)
        physics = fit_physics(problem, most_telling(problem, runs))
        parameters = replace(
            parameters,
            queues=QueueFit(physics),
            fuel=refit_fuel(self._scenario, rounds),
            electric=refit_electric(self._scenario, rounds) or parameters.electric,
        )
        self._residuals = []
        self._compare(parameters, runs)
        return parameters

    def keep(self, parameters: Fitted, rounds: Sequence[Round]) -> tuple[Fitted, list[Replication]]:
        """The model with each rate's best plan, and time curves for the static planner."""
        self._judge(rounds)
        parameters = self.refit(parameters, rounds)

        kept = side_by_side(
            self._scenario, lambda track: self._best(parameters, self._unless_refuted(track)), self._tracks
        )
        if refuted := sum(track.taken_back for track in self._tracks):
            warn(f"{refuted} steps of the calibration were much slower in SUMO than predicted, and were taken back.")
        return replace(self.keeping(parameters, rounds, kept), curves=self._curves(rounds)), kept

    def predict(self, parameters: Fitted, rate: float, run: Replication) -> Plan:
        """The routes of a run at this rate, with the model's times."""
        return predicted(self._problem(parameters, rate, run), run.plan)

    def adopt(self, first: Round, before: Sequence[Replication], runs: Sequence[Replication]) -> None:
        """The rate 0 then needs no plan of the model's, and fleets may start from these routes."""
        self._judge([first])
        self._tracks[0].adopt(before, runs)

    def keeping(self, parameters: Fitted, rounds: Sequence[Round], kept: Sequence[Replication]) -> Fitted:
        """Each with the offsets of the runs like its own."""
        self._compare(parameters, [run for each in rounds for run in each.runs][len(self._residuals) :])

        def anchor(number: int) -> Anchor:
            run, problem = kept[number], self._problem(parameters, self._tracks[number].rate)
            choices = choices_by_class(as_plan(problem, following(problem, run.plan), []))
            offsets = offsets_near(problem, run, self._residuals)
            demand = self._scenario.demand.total
            return Anchor(problem.rate, fingerprint(problem), choices, offsets, demand, run.plan.vehicle_routes)

        assert parameters.queues is not None
        anchors = tuple(side_by_side(self._scenario, anchor, range(len(kept))))
        return replace(parameters, queues=replace(parameters.queues, anchors=anchors))

    def rivals(self, parameters: Fitted, rounds: Sequence[Round], kept: Sequence[Replication]) -> list[Fitted]:
        """The same model with each rate's last other plans. A first guess is none, and a lone fit stands for itself."""
        others = [
            [run for run in track.accepted[1:] if not run.plan.has_routes_of(own.plan)] or [own]
            for track, own in zip(self._tracks, kept, strict=True)
        ]
        choices = dict.fromkeys(tuple(runs[max(len(runs) - n, 0)] for runs in others) for n in range(1, RIVALS + 1))
        return [self.keeping(parameters, rounds, runs) for runs in choices if list(runs) != list(kept)]

    def _compare(self, parameters: Fitted, runs: Sequence[Replication]) -> None:
        problem = self._problem(parameters, 0.0)
        self._residuals += side_by_side(self._scenario, partial(residuals_of, problem), runs)

    def _judge(self, rounds: Sequence[Round]) -> None:
        for each in rounds[self._judged :]:
            for run in each.runs:
                track = next(track for track in self._tracks if track.rate == run.plan.penetration)
                if track.confirmed is None:
                    track.judge(run, each.regret[run], each.regret_at_most[run])
        self._judged = len(rounds)

    def _problem(self, parameters: Fitted, rate: float, like: Replication | None = None) -> Problem:
        problem = problem_of(self._scenario.replace(fitted=parameters), rate)
        return problem if like is None else problem.with_offsets([(1.0, offsets_near(problem, like, self._residuals))])

    def _first_plans(self, parameters: Fitted) -> list[Plan]:
        """The equilibria of the first guess."""
        scenario, plans = self._scenario.replace(fitted=parameters), list[Plan]()
        anywhere = np.full(len(scenario.network), np.inf)
        for track in self._tracks:
            problem = self._problem(parameters, track.rate)
            if kept := parameters.kept_plans:
                pool = pool_of(problem, kept.choices_near(track.rate, [each.name for each in problem.classes]))
                most = trust_region(problem.link_vehicles(pool), FIRST_RADIUS)
                plans.append(improve(problem, pool, most))
            else:
                start = following(problem, plans[-1] if plans else static_start(scenario, track.rate))
                plans.append(improve(problem, start, anywhere))
        return plans

    def _step(self, parameters: Fitted, track: Track, rounds: Sequence[Round]) -> Plan:
        latest = [each.accepted[-1] for each in self._tracks]
        start = track.start_among(latest)
        problem = self._problem(parameters, track.rate, start)
        pool, others = following(problem, start.plan), []
        sound = [run for run in latest if not run.gridlocked and run.simulated_time_s <= SOUND * start.simulated_time_s]
        most = trust_region(np.max([self._vehicles(run.plan) for run in (start, *sound)], axis=0), track.radius)
        if len(rounds) == STATIC_ROUND:
            static = following(problem, static_start(problem.scenario.with_curves(self._curves(rounds)), track.rate))
            # As much of it as the trust region has room for.
            here, there = problem.link_vehicles(pool), problem.link_vehicles(static)
            share = float(np.clip(ratio(most - here, np.maximum(there - here, 0), 1.0).min(), 0, 1))
            others.append(pool.blended([static], share))
        if others and not track.is_one_fleet:
            pool = min(pool, *others, key=lambda each: track.fault(as_plan(problem, each, [])))
        return improve(problem, pool, np.maximum(most, problem.link_vehicles(pool)), others)

    def _curves(self, rounds: Sequence[Round]) -> TimeCurves:
        if len(rounds) not in self._fitted_curves:
            self._fitted_curves[len(rounds)] = refit_curves(self._scenario, rounds, None)
        return self._fitted_curves[len(rounds)]

    def _vehicles(self, plan: Plan) -> Floats:
        return sum(plan.flows.values(), np.zeros(len(plan.total_flow))) * plan.world.hours

    def _unless_refuted(self, track: Track) -> Track:
        """The selfish track, where one fleet that minimises time was slower than that in SUMO.

        A fleet's search also finds the model's errors, so the model favours its plans.
        """
        selfish, scenario = self._tracks[0], self._scenario
        for_time = not (track.classes[0].fuel_weight or scenario.network.surcharge_s.any())
        # CAVs that drive differently may be slower on any routes.
        comparable = not scenario.cav_attributes and scenario.cav_pce == 1
        if not (comparable and track.is_one_fleet and for_time and track.was_slower_than(selfish.settled_time_s)):
            return track
        warn(
            "At 100% CAVs the fleet's last plans were slower in SUMO than the selfish ones, so it keeps those routes. "
            "Savings predicted at other rates may be as false: check them with simulate."
        )
        return selfish

    def _best(self, parameters: Fitted, track: Track) -> Replication:
        """Of least regret for humans. Where only one fleet chooses, of least cost among its plans and that at 0 %.

        That cost is the model's with the run's offsets, which is SUMO's own but for the luck of the seed's demand.
        """
        if not track.is_optimisation:
            return track.confirmed or track.least_regret
        own = [track.confirmed] if track.confirmed else track.accepted[-CANDIDATES:]
        selfish = [self._best(parameters, each) for each in self._tracks if each.rate == 0]

        def cost(run: Replication) -> float:
            problem = self._problem(parameters, track.rate, run)
            return track.fault(as_plan(problem, following(problem, run.plan), []))

        return min([*reversed(own), *selfish], key=cost)
