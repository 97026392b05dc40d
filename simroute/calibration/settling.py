"""The end of a calibration: drivers change route by SUMO's own turn times, until they have settled."""

from collections.abc import Callable, Sequence
from statistics import fmean

from simroute.calibration.fit import SETTLED_REGRET, SettlingFit
from simroute.evidence.certificate import repeats
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.switches import gains_by_way
from simroute.model.classes import HUMAN
from simroute.model.plan import Plan
from simroute.model.replication import Replication

# A plan is judged on this many runs. So many steps show whether a mean that is certified can still fall.
JUDGING_RUNS = 2


def needs_settling(regret: Regret, kept: Sequence[Replication]) -> bool:
    """Whether its humans are known to gain too much, or a fleet's saving is to be measured against them."""
    return _short_of_aim(regret) or any(_is_quicker([run], regret.runs) for run in kept if run.plan.penetration > 0)


def _short_of_aim(regret: Regret) -> bool:
    return max(regret.seen(HUMAN), regret.untried(HUMAN)) > SETTLED_REGRET


def settle(regret: Regret, fit: SettlingFit, drive: Callable[[Plan], Regret], rounds: int) -> Replication:
    """A run of the best plan: of least regret at most, and among those that are certified the quickest.

    `drive` gives the regret in a new run and all earlier ones of its plan. Steps overshoot, since those who leave a
    queue relieve all behind them, and each follows one run's luck. So a spell of steps ends with the mean of the later
    half of all so far.
    """
    times = repeats(regret.runs[0])

    def judged(found: Regret) -> Regret:
        while len({*found.runs, *found.scouting}) < JUDGING_RUNS * times:
            found = drive(found.runs[0].plan)
        return found

    best = regret = judged(regret) if _short_of_aim(regret) else regret
    steps = list[Replication]()
    for _ in range(times):
        for _ in range(rounds * min(times, 2)):
            steps.append((regret := drive(fit.switched(regret.runs[0], gains_by_way(regret, HUMAN)))).runs[0])
            if len(steps) == JUDGING_RUNS and not (_short_of_aim(best) or _is_quicker(steps, best.runs)):
                return best.runs[0]
        regret = judged(drive(fit.averaged(steps[len(steps) // 2 :])))
        share, least = regret.at_most(HUMAN), best.at_most(HUMAN)
        better = share < least or (share <= EQUILIBRIUM_REGRET and _is_quicker(regret.runs, best.runs))
        if better and not any(run.gridlocked for run in regret.runs):
            best = regret
        if not _short_of_aim(best):
            break
    return best.runs[0]


def _is_quicker(runs: Sequence[Replication], others: Sequence[Replication]) -> bool:
    """By more than a certificate allows, which is also about a seed's luck."""
    own_s, other_s = (fmean(run.simulated_time_s for run in some) for some in (runs, others))
    return own_s < (1 - EQUILIBRIUM_REGRET) * other_s
