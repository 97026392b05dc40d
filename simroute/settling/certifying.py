"""The further runs that a certificate takes: scouts on untried roads, and drivers who switch to quicker ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from simroute.evidence.certificate import Certificate
from simroute.evidence.doubts import Baseline
from simroute.evidence.ghost_regret import has_few_vehicles, regret_of, repeats
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.evidence.scouts import scouts
from simroute.evidence.switches import switchers
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.model.routing.replanner import Replanner
from simroute.runs.executors import Executor
from simroute.runs.replications import replicate
from simroute.runs.timekeeper import OutOfTime

MOST_SCOUTING_RUNS = 4
MOST_SEEDS = 8
SWITCHING_RUNS, EXPORT_RUNS = 4, 2
CERTIFYING = "the runs that a certificate takes"


class _Unfinished(Certificate):
    @property
    def holds(self) -> bool | None:
        return False if super().holds is False else None

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"out_of_time": True}


def unfinished(certificate: Certificate) -> Certificate:
    """One that lacks runs for want of time. It can be denied, but never granted."""
    return _Unfinished(**vars(certificate))


@dataclass(frozen=True)
class Certifier:
    """Makes those runs for drivers of one class.

    Where time is out, it returns what is known by then. All runs have the departures and routes of the seed `draw`, if
    that is given.
    """

    executor: Executor
    replanner: Callable[[Plan], Replanner] | None = None
    class_name: str = HUMAN
    draw: int | None = None

    def certify(
        self, runs: Sequence[Replication], scouted: Sequence[Replication] = (), *, scouting: bool = True
    ) -> Certificate:
        """Send scouts for as long as untried roads leave the answer open, and add seeds for as long as luck does.

        A figure just under the limit ends nothing: it gets all its seeds, and is judged once, by those.
        """
        runs, scouted, rounds = list(runs), list(scouted), 0
        most, sent, was_open = MOST_SEEDS * repeats(runs[0].plan), list[Detour](), False
        while True:
            certificate = Certificate.of(regret_of([*runs, *scouted]), self.class_name)
            if not scouting or len(runs) < 2:
                return certificate
            try:
                # One run's scouts may have been lucky, so they go again before their word alone denies it.
                goes_again = bool(sent) and rounds == 1 and was_open and certificate.regret > EQUILIBRIUM_REGRET
                if not goes_again:
                    is_due = certificate.needs_scouts and rounds < MOST_SCOUTING_RUNS
                    sent = scouts(certificate.measured, self.class_name, rounds) if is_due else []
                was_open = certificate.is_open
                if sent:
                    run, rounds = runs[rounds % len(runs)], rounds + 1
                    scouted += self._drive([(run.plan, run.seed)], [sent], "Sending scouts", scouting=True)
                elif certificate.seeds_lacking or (certificate.is_undecided and len(runs) < most):
                    more = certificate.seeds_lacking or min(max(2, len(runs) // 2), most - len(runs))
                    seeds = [nth_seed(runs[-1].seed, number + 1) for number in range(more)]
                    runs += self._drive([(runs[0].plan, seed) for seed in seeds], (), "Certifying", scouting=False)
                else:
                    return certificate
            except OutOfTime:
                return self._cut_short(certificate)

    def covering_export(self, certificate: Certificate) -> Certificate:
        """Each seed draws who takes which route, but a certificate must also be true of the draw that an export holds.

        That differs enough to be driven where departures are random, or where drivers are few.
        """
        first = certificate.runs[0]
        is_drawn = has_few_vehicles(first.plan) and first.plan.vehicle_routes is None
        if not (certificate.holds and (is_drawn or first.plan.world.trips.leave_at_random)):
            return certificate
        draw, plan = first.plan.scenario.settings.seed, first.plan.as_exported()
        on_draw = replace(self, draw=draw)
        known = [first] if plan is first.plan and first.seed == draw else []
        scouted = certificate.scouting if plan is first.plan else ()
        seeded = [(plan, nth_seed(draw, number)) for number in range(len(known), 1 + EXPORT_RUNS)]
        try:
            again = on_draw._drive(seeded, (), "Certifying the export", scouting=False)
        except OutOfTime:
            return self._cut_short(certificate)
        exported = on_draw.certify([*known, *again], scouted)
        return (unfinished if isinstance(exported, _Unfinished) else replace)(certificate.covering(exported))

    def switching(self, baseline: Baseline) -> Baseline:
        """With its first runs again, in which some of those who would gain take their quicker routes."""
        regret = baseline.certificate.measured
        runs = regret.runs[:SWITCHING_RUNS]
        detours = [switchers(regret, self.class_name, number) for number in range(len(runs))]
        seeded = [(run.plan, run.seed) for run in runs]
        with self.executor.timekeeper.if_time_allows("the check that the baseline has settled"):
            return replace(baseline, switched=self._drive(seeded, detours, "Letting drivers switch", scouting=False))
        return baseline

    def _cut_short(self, certificate: Certificate) -> Certificate:
        self.executor.timekeeper.skip(CERTIFYING)
        return unfinished(certificate)

    def _drive(
        self, seeded: Sequence[tuple[Plan, int]], detours: Sequence[Sequence[Detour]], stage: str, *, scouting: bool
    ) -> list[Replication]:
        return replicate(
            self.executor,
            seeded,
            stage,
            replanner=self.replanner,
            detours=detours,
            scouting=scouting,
            draw=self.draw,
        )
