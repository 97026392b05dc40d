"""counts.csv, and the part of summary.json that holds traffic against counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.counts import agreement
from simroute.model.basics.arrays import Flags, Floats
from simroute.model.observed.counts import Counts
from simroute.model.scenario import Scenario

COUNTS = "counts.csv"
KEPT_OUT, CROSS_VALIDATED = "counts kept out of the fit", "cross-validation"


@dataclass(frozen=True, eq=False)
class CountTables:
    """Counts beside the traffic that a command began with, and that it ended with.

    Attributes
    ----------
    cross_validated
        Where all counts were fitted: each as a fit that had not seen its road predicts it.
    reasons
        For each fitted count that is missed: why, and any link that is the cause.
    """

    scenario: Scenario
    counts: Counts
    before: Floats
    simulated: Floats
    is_fitted: Flags
    cross_validated: Floats | None = None
    reasons: Mapping[int, tuple[str, int | None]] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of counts.csv: a row for each count."""
        counts, names = self.counts, self.scenario.network.link_ids
        edges = [names[link] for link in counts.link.tolist()]
        table = pd.DataFrame(
            {"edge": edges, "begin_s": counts.begin_s, "end_s": counts.end_s, "counted": counts.counted}
        )
        table = table.assign(before=self.before, simulated=self.simulated, geh=counts.geh(self.simulated))
        table["fitted"] = self.is_fitted
        if self.is_fitted.any():
            found = [self.reasons.get(count, ("", None)) for count in range(len(counts))]
            table["reason"] = [reason for reason, _ in found]
            table["caused_at"] = ["" if link is None else names[link].removeprefix(">") for _, link in found]
        if self.cross_validated is not None:
            table["cross_validated"] = self.cross_validated
        return table.round(3)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The agreement of the counts that were ``fitted``, and of those that only ``checked``. Either may be None."""
        counts, is_fitted = self.counts, self.is_fitted

        def judged(chosen: Flags) -> dict[str, Any]:
            return agreement(counts, self.simulated, chosen) | {"before": agreement(counts, self.before, chosen)}

        checked = None
        if not is_fitted.all():
            on_fitted_roads = int(np.isin(counts.link[~is_fitted], counts.link[is_fitted]).sum())
            checked = judged(~is_fitted) | {"by": KEPT_OUT, "on_fitted_roads": on_fitted_roads}
        elif self.cross_validated is not None:
            checked = agreement(counts, self.cross_validated, is_fitted) | {"by": CROSS_VALIDATED}
        return {"fitted": judged(is_fitted) if is_fitted.any() else None, "checked": checked}
