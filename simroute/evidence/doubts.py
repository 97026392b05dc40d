"""The checks, beyond the statistical test, that a measured saving must pass before it is confirmed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simroute.evidence.certificate import Certificate
from simroute.evidence.effects import (
    HUMANS_UNCERTIFIED,
    LOSES,
    NO_EQUILIBRIUM,
    SAVES,
    UNENDED,
    UNSETTLED,
    WITHIN_SLACK,
    PairedRuns,
    paired,
    savings,
)
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.evidence.statistics import Estimate
from simroute.model.classes import ALL
from simroute.model.measurement import Fate
from simroute.model.observed.replication import Replication

# A mean that falls by less than this percent has settled, however little its seeds differ.
SETTLED_PERCENT = 1.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """Selfish drivers, or those who keep their routes, whom a saving is measured against.

    Attributes
    ----------
    switched
        Reruns of some seeds, with some drivers moved to their quicker routes. Empty if that was not tried.
    others
        Other selfish routings of the same trips.
    """

    certificate: Certificate
    switched: Sequence[Replication] = ()
    others: Sequence[Certificate] = ()

    @cached_property
    def _selfish_changes(self) -> list[PairedRuns]:
        """Each selfish change's runs, paired with the baseline's. A routing plainly out of equilibrium is omitted."""
        rivals = [other.runs for other in self.others if other.regret_at_most - other.untried <= EQUILIBRIUM_REGRET]
        return [paired(self.certificate.runs, runs) for runs in (self.switched, *rivals) if runs]

    def fall_percent(self, quantity: str) -> float:
        """Return the most, in percent, that selfish route changes were seen to take off the baseline's mean."""
        return max([0.0, *(np.nan_to_num(np.mean(savings(pairs, ALL, quantity))) for pairs in self._selfish_changes)])

    @property
    def settled(self) -> bool | None:
        """Whether no selfish change lowers its time beyond chance. It is not known until drivers have switched."""
        if not self.switched:
            return None
        falls = [Estimate.of(savings(pairs, ALL, "time")) for pairs in self._selfish_changes]
        return not any(fall.mean > SETTLED_PERCENT and not fall.lower_bound <= 0 for fall in falls)

    def slack_percent(self, quantity: str) -> float:
        """Return the percent that a saving must exceed: the larger of `fall_percent` and what drivers could gain alone.

        Fuel follows time and distance, so what they could gain of it lies between their gains of those.
        """
        alone = max(self.certificate.regret_at_most, self.certificate.shorter * (quantity == "fuel"))
        return max(self.fall_percent(quantity), 100 * alone)

    def summary(self) -> dict[str, Any]:
        """Return the baseline's entries of summary.json."""
        fall = {"settled": self.settled, "selfish_fall_percent": self.fall_percent("time") if self.switched else None}
        return self.certificate.summary() | fall


def unended_points(pairs: PairedRuns, class_name: str) -> float:
    """Return the percentage points by which trips that did not end properly may flatter each pair's second run.

    In the second run each such trip may have needed the longest trip of either run once more, and held others up for
    as long again. In the first, a teleported one may owe all its time to that. The others' times there are too short.
    """
    hidden_s = total_s = 0.0
    for before, after in pairs:
        if (members := after.members().get(class_name, before.members().get(class_name))) is not None:
            first, second = before.measured, after.measured
            # Two scenarios may differ in their vehicles. Everyone is then compared.
            earlier = members if len(members) == len(first.time_s) else before.members()[ALL]
            longest_s = max(first.time_s.max(), second.time_s.max())
            hidden_s += (
                2 * longest_s * np.mean(second.fate != Fate.ARRIVED, where=members)
                + first.time_s @ (first.teleported & earlier) / earlier.sum()
            )
            total_s += first.time_s[earlier].mean()
    return float(100 * hidden_s / total_s) if total_s else 0.0


def doubt(
    verdict: str,
    saving: float,
    margin: float,
    row: tuple[str, str],
    pairs: PairedRuns,
    baseline: Baseline,
    humans: Certificate | None,
) -> str:
    """Return the verdict on a class and a quantity, or the first doubt that takes its place. Figures are in percent."""
    class_name, quantity = row
    if verdict == LOSES and unended_points([(after, before) for before, after in pairs], class_name) > -saving - margin:
        return UNENDED
    if verdict != SAVES:
        return verdict
    if unended_points(pairs, class_name) > saving - margin:
        return UNENDED
    if not baseline.certificate.runs[0].plan.scenario.settings.humans_adapt:
        return SAVES  # nothing is claimed of an equilibrium
    doubts = {
        NO_EQUILIBRIUM: not baseline.certificate.holds,
        WITHIN_SLACK: saving <= baseline.slack_percent(quantity),
        HUMANS_UNCERTIFIED: humans is not None and not humans.holds,
        UNSETTLED: not baseline.settled,
    }
    return next((name for name, stands in doubts.items() if stands), SAVES)
