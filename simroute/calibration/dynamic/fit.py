"""The dynamic planner's fit: steps within a trust region, taken back where SUMO refutes them, and the best kept."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simroute.calibration.dynamic.residuals import Residuals, fit_physics, most_telling, offsets_near, residuals_of
from simroute.calibration.dynamic.track import SCATTER, Track, measured_cost
from simroute.calibration.electric_fit import refit_electric
from simroute.calibration.fit import RIVALS, Round
from simroute.calibration.fuel_fit import refit_fuel
from simroute.calibration.static.fit import refit_curves
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.model.classes import HUMAN, SELFISH
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import Anchor, QueueFit
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.notes import warn
from simroute.planning.dynamic.equilibrium import FIRST_RADIUS, trust_region
from simroute.planning.dynamic.planner import fingerprint, improve, predicted, problem_of, static_start
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.starts import between_kept, choices_by_class, following
from simroute.planning.threads import side_by_side


class DynamicFit:
    """A `SettlingFit` of the queue model, with a `Track` for each rate."""

    def __init__(self, scenario: Scenario, rates: Sequence[float]) -> None:
        assert scenario.world is not None
        # A leader chooses among plans that build on the Nash fleet's, so those are what is calibrated.
        self._scenario = scenario.replace(settings=scenario.settings.without("strategy"))
        self._tracks = {rate: Track(rate, SCATTER / math.sqrt(len(scenario.world.trips))) for rate in rates}
        self._residuals: list[Residuals] = []
        self._costed: list[tuple[Plan, Sequence[Replication]]] = []
        self._judged = 0

    def propose(self, parameters: Fitted, rounds: Sequence[Round]) -> list[Plan]:
        """For each rate that has not settled, a step from its best plan."""
        if not rounds:
            return self._first_plans(parameters)
        # A link is known to carry what it did in any rate's best plan.
        plans = [track.best.plan for track in self._tracks.values()]
        known = np.max([np.sum([*plan.flows.values()], axis=0) * plan.world.hours for plan in plans], axis=0)

        def step(track: Track) -> Plan:
            if track.lead is not None:  # its own run was picked for being quick, so only a new one can judge it
                return self.predict(parameters, track.rate, track.lead)
            problem = self._problem(parameters, track.rate, track.best)
            pool = following(problem, track.best.plan)
            return improve(problem, pool, np.maximum(trust_region(known, track.radius), problem.link_vehicles(pool)))

        return side_by_side(self._scenario, step, (track for track in self._tracks.values() if not track.has_settled))

    def is_done(self, rounds: Sequence[Round]) -> bool:
        """Every rate has settled."""
        self._judge(rounds)
        return all(track.has_settled for track in self._tracks.values())

    def refit(self, parameters: Fitted, rounds: Sequence[Round]) -> Fitted:
        """The physics and the fuel curve. The offsets follow from the runs, for whichever plan is asked about."""
        runs, problem = [run for done in rounds for run in done.runs], self._problem(parameters, 0.0)
        parameters = replace(
            parameters,
            queues=QueueFit(fit_physics(problem, most_telling(problem, runs))),
            fuel=refit_fuel(self._scenario, rounds),
            electric=refit_electric(self._scenario, rounds) or parameters.electric,
        )
        self._residuals = side_by_side(self._scenario, partial(residuals_of, self._problem(parameters, 0.0)), runs)
        for plan, driven in self._costed:
            if driven[-1] in (merit := self._tracks[plan.penetration].merit):
                merit[driven[-1]] = _cost_under(parameters, plan, driven)
        return parameters

    def keep(self, parameters: Fitted, rounds: Sequence[Round]) -> tuple[Fitted, list[Replication]]:
        """The model with each rate's best plan, and time curves for the static planner."""
        self._judge(rounds)
        parameters, kept = self.refit(parameters, rounds), [track.best for track in self._tracks.values()]
        if refuted := sum(track.taken_back for track in self._tracks.values()):
            warn(f"{refuted} steps of the calibration were much slower in SUMO than predicted, and were taken back.")
        for rate in (rate for rate, run in zip(self._tracks, kept, strict=True) if run.plan.penetration != rate):
            _warn_of_selfish_fleet(rate)
        return replace(self._keeping(parameters, kept), curves=refit_curves(self._scenario, rounds, None)), kept

    def gain(self, parameters: Fitted, runs: Sequence[Replication]) -> float:
        """By the fuel curve of `parameters`, which `keep` has costed the selfish routes with too."""
        plan = runs[0].plan
        selfish = self._tracks[plan.penetration].selfish_merit
        return math.inf if selfish == math.inf else 1 - _cost_under(parameters, plan, runs) / selfish

    def keep_selfish(self, parameters: Fitted, rate: float) -> Fitted:
        """The fleet's other plans were no better in their own runs, so none of them is tried instead."""
        self._tracks[rate].give_up()
        _warn_of_selfish_fleet(rate)
        return self._keeping(parameters, [track.best for track in self._tracks.values()])

    def rivals(self, parameters: Fitted, rounds: Sequence[Round], kept: Sequence[Replication]) -> list[Fitted]:
        """The same model with each rate's last other plans. A first guess is none, and a lone fit stands for itself."""
        others = [
            [run for run in track.steps[1:] if run in track.merit and not run.plan.has_routes_of(best.plan)] or [best]
            for track, best in zip(self._tracks.values(), kept, strict=True)
        ]
        choices = dict.fromkeys(tuple(runs[max(len(runs) - n, 0)] for runs in others) for n in range(1, RIVALS + 1))
        return [self._keeping(parameters, runs) for runs in choices if list(runs) != list(kept)]

    def predict(self, parameters: Fitted, rate: float, run: Replication) -> Plan:
        """The routes of a run at this rate, with the model's times."""
        return predicted(self._problem(parameters, rate, run), run.plan)

    def adopt(self, first: Round, rivals: Sequence[Replication], runs: Sequence[Replication]) -> None:
        """The rate 0 then needs no plan of the model's, and every fleet's first guess counts as a step from these."""
        scenario, (selfish, *others), baseline = self._scenario, self._tracks.values(), runs[-1]
        selfish.steps, selfish.has_settled = [*first.runs[:1], *rivals, baseline], True
        selfish.merit = dict.fromkeys([*rivals, baseline], 0.0)
        for track in others:
            track.merit[baseline] = math.inf
            # CAVs that drive differently may be slower on any routes.
            if self._is_optimisation(track.rate) and not scenario.cavs_drive_differently:
                track.merit[baseline] = self._cost(predicted(problem_of(scenario, track.rate), baseline.plan), runs)
        self._judge([first])

    def offer(self, run: Replication) -> bool:
        """A lone fleet may take any routes, unless a cap on detours binds it."""
        for track in self._tracks.values():
            if self._is_optimisation(track.rate) and self._scenario.settings.max_detour is None:
                track.offer(run)
        return any(track.lead for track in self._tracks.values())

    def _is_optimisation(self, rate: float) -> bool:
        """Whether only one fleet chooses. Any other rate is a game, whose best plan is its equilibrium."""
        choosing = [users for users in self._scenario.classes(rate) if self._scenario.adapts(users.name)]
        return len(choosing) == 1 and choosing[0].objective != SELFISH

    def _cost(self, plan: Plan, runs: Sequence[Replication]) -> float:
        self._costed.append((plan, runs))
        return measured_cost(plan, runs)

    def _judge(self, rounds: Sequence[Round]) -> None:
        """The merit is one fleet's cost, or else the humans' regret at most, which an empty road cannot lower."""
        for run, at_most in [(run, done.regret_at_most) for done in rounds[self._judged :] for run in done.runs]:
            if (track := self._tracks[run.plan.penetration]).has_settled:
                continue
            regret = at_most[run].get(HUMAN, 0.0) if self._scenario.adapts(HUMAN) else 0.0
            regret = max(float(np.nan_to_num(regret, nan=1)), EQUILIBRIUM_REGRET)
            merit = self._cost(run.plan, [run]) if self._is_optimisation(track.rate) else regret
            track.judge(run, merit, in_equilibrium=regret == EQUILIBRIUM_REGRET)
        self._judged = len(rounds)

    def _keeping(self, parameters: Fitted, kept: Sequence[Replication]) -> Fitted:
        """With the plans of these runs, each with the offsets of the runs like it."""

        def anchor(rate_and_run: tuple[float, Replication]) -> Anchor:
            rate, run = rate_and_run
            problem, demand = self._problem(parameters, rate), self._scenario.demand.total
            choices, offsets = (
                choices_by_class(predicted(problem, run.plan)),
                offsets_near(problem, run, self._residuals),
            )
            singly = run.plan.vehicle_routes, run.plan.export_routes
            return Anchor(rate, fingerprint(problem), choices, offsets, demand, *singly)

        assert parameters.queues is not None
        anchors = tuple(side_by_side(self._scenario, anchor, zip(self._tracks, kept, strict=True)))
        return replace(parameters, queues=replace(parameters.queues, anchors=anchors))

    def _problem(self, parameters: Fitted, rate: float, like: Replication | None = None) -> Problem:
        problem = problem_of(self._scenario.replace(fitted=parameters), rate)
        return problem if like is None else problem.with_offsets([(1.0, offsets_near(problem, like, self._residuals))])

    def _first_plans(self, parameters: Fitted) -> list[Plan]:
        """The equilibria of the first guess, or those near the plans of an earlier calibration."""
        scenario, plans = self._scenario.replace(fitted=parameters), list[Plan]()
        for problem in (self._problem(parameters, rate) for rate in self._tracks):
            if kept := parameters.kept_plans:
                pool = between_kept(problem, kept)
                most = trust_region(problem.link_vehicles(pool), FIRST_RADIUS)
            else:
                pool = following(problem, plans[-1] if plans else static_start(scenario, problem.rate))
                most = np.full(len(scenario.network), np.inf)
            plans.append(improve(problem, pool, most))
        return plans


def _cost_under(parameters: Fitted, plan: Plan, runs: Sequence[Replication]) -> float:
    """Costs compare only by one and the same fuel curve."""
    return measured_cost(replace(plan, scenario=plan.scenario.replace(fitted=parameters)), runs)


def _warn_of_selfish_fleet(rate: float) -> None:
    warn(
        f"At {rate:.0%} CAVs the fleet's plans were no better in SUMO than the selfish ones, so it keeps those "
        "routes. Savings predicted at other rates may be as false: check them with simulate."
    )
