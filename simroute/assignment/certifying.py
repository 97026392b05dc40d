"""The further runs that a certificate takes: probes on untried roads, more seeds, and drivers who switch routes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from simroute.assignment.driver import Driver
from simroute.evidence.certificate import Certificate
from simroute.evidence.doubts import Baseline
from simroute.evidence.probes import probes, switchers
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.timing import Timing
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.routing.detours import Detour
from simroute.runs.timekeeper import OutOfTime

MOST_PROBING_RUNS = 4
SWITCHING_RUNS = 4
CERTIFYING = "the runs that a certificate takes"


class _Unfinished(Certificate):
    @property
    def holds(self) -> bool | None:
        return False if super().holds is False else None

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"out_of_time": True}


def unfinished(certificate: Certificate) -> Certificate:
    """Mark a certificate as lacking runs for want of time. It can then be denied, but never granted."""
    return _Unfinished(**vars(certificate))


@dataclass(frozen=True)
class Certifier:
    """The maker of the runs that certify one class's drivers. When time is out, it returns what is known by then."""

    driver: Driver
    class_name: str = HUMAN
    timing: Timing | None = None
    measure: Callable[..., Regret] = Regret

    def judge(self, runs: Sequence[Replication]) -> Certificate:
        """Return the certificate that these runs give, and drive no more."""
        return Certificate.of(self.measure(runs, timing=self.timing), self.class_name)

    def certify(self, runs: Sequence[Replication], probed: Sequence[Replication] = ()) -> Certificate:
        """Return the certificate, after probe runs while untried roads leave it open and seeds while chance does."""
        runs, probed, rounds = list(runs), list(probed), 0
        sent, was_open = list[Detour](), False
        while True:
            certificate = self.judge([*runs, *probed])
            if len(runs) < 2:
                return certificate
            # One run's probes carry sampling error, so they go again before they alone deny the certificate.
            if not (sent and rounds == 1 and was_open and certificate.regret > EQUILIBRIUM_REGRET):
                is_due = certificate.needs_probes and rounds < MOST_PROBING_RUNS
                sent = probes(certificate.measured, self.class_name, rounds) if is_due else []
            was_open = certificate.is_open
            try:
                if sent:
                    run, rounds = runs[rounds % len(runs)], rounds + 1
                    probed += self.driver.drive([(run.plan, run.seed)], [sent], probing=True)
                elif more := certificate.seeds_wanted:
                    runs += self.driver.drive([(runs[0].plan, nth_seed(runs[-1].seed, n + 1)) for n in range(more)])
                else:
                    return certificate
            except OutOfTime:
                self.driver.executor.timekeeper.skip(CERTIFYING)
                return unfinished(certificate)

    def switching(self, baseline: Baseline) -> Baseline:
        """Drive a baseline's first seeds again, with some drivers who would gain moved to their quicker routes.

        One time in twenty those few seeds show a fall by chance, so a fall is tested on all the baseline's seeds.
        """
        regret = baseline.certificate.measured

        def driven(numbers: range) -> list[Replication]:
            seeded = [(regret.runs[number].plan, regret.runs[number].seed) for number in numbers]
            return self.driver.drive(seeded, [switchers(regret, self.class_name, number) for number in numbers])

        seeds = range(len(regret.runs))
        with self.driver.executor.timekeeper.if_time_allows("the check that the baseline has settled"):
            baseline = replace(baseline, switched=driven(seeds[:SWITCHING_RUNS]))
            if not baseline.settled and (others := seeds[SWITCHING_RUNS:]):
                baseline = replace(baseline, switched=[*baseline.switched, *driven(others)])
        return baseline
