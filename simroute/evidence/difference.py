"""The verdict on a change: whether trips are quicker or slower, or else why that cannot be said.

Its conditions are those of a fleet's saving, with the slower side in the place of the baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from simroute.evidence.certificate import Certificate
from simroute.evidence.changes import QUICKER, SLOWER
from simroute.evidence.doubts import unended_points
from simroute.evidence.effects import CONTRADICTED, NO_EFFECT, ONE_SEED, UNCHECKED, UNENDED, PairedRuns
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.evidence.statistics import ROUNDING, Estimate
from simroute.evidence.validation import AGREEING_SHARE
from simroute.model.classes import ALL

SIDES = ("before", "after")
TRIPS_CUT_OFF, WITHIN_SLACK = "trips are cut off", "within the equilibrium's slack"
UNCERTIFIED = {side: f"{side} is not in equilibrium" for side in SIDES}
UNSETTLED = {side: f"{side} has not settled" for side in SIDES}


@dataclass(frozen=True, eq=False)
class SideStatus:
    """What is known of one side's routes.

    Attributes
    ----------
    certificate
        That of the drivers who adapt, or None if nobody does.
    has_settled
        Whether further selfish changes were seen not to lower the mean.
    has_fleet
        Whether a search chose a fleet's routes. It may have ended some way from the best.
    """

    certificate: Certificate | None
    has_settled: bool = True
    has_fleet: bool = False

    @property
    def slack(self) -> float:
        """The share of its time that this side might shed with no change but other routes."""
        return max(self.certificate.regret_at_most if self.certificate else 0.0, EQUILIBRIUM_REGRET * self.has_fleet)


def verdict_on(
    difference_s: Estimate,
    before_s: float,
    pairs: PairedRuns,
    statuses: Sequence[SideStatus],
    *,
    cuts_off: bool,
    microscopic_s: float | None,
    is_unchecked: bool,
) -> str:
    """Return the verdict on a difference in mean trip time, or the first doubt that takes its place.

    A trip that is cut off loses without bound, so it can overturn any finding but a loss. `microscopic_s` is the
    difference in the microscopic model, where the runs are mesoscopic.
    """
    size_s, margin_s, slower = abs(difference_s.mean), difference_s.margin(), int(difference_s.mean > 0)
    is_effect = size_s > max(margin_s, ROUNDING * before_s)
    if cuts_off and not (is_effect and slower):
        return TRIPS_CUT_OFF
    if len(pairs) < 2 or not is_effect:
        return ONE_SEED if len(pairs) < 2 else NO_EFFECT
    slower_first = [(after, before) for before, after in pairs] if slower else pairs
    doubts = {
        UNENDED: unended_points(slower_first, ALL) > 100 * (size_s - margin_s) / before_s,
        **{
            UNCERTIFIED[side]: status.certificate is not None and not status.certificate.holds
            for side, status in zip(SIDES, statuses, strict=True)
        },
        WITHIN_SLACK: size_s <= statuses[slower].slack * (before_s + slower * size_s),
        UNSETTLED[SIDES[slower]]: not statuses[slower].has_settled,
        CONTRADICTED: microscopic_s is not None and microscopic_s / difference_s.mean < AGREEING_SHARE,
        UNCHECKED: is_unchecked,
    }
    found = next((name for name, stands in doubts.items() if stands), SLOWER if slower else QUICKER)
    return TRIPS_CUT_OFF if cuts_off and found != SLOWER else found
