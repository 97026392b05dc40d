"""counts.csv and matrix.csv, and what summary.json says of the counts and of a fitted demand."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.counts import agreement, length_moments, regression
from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.model.observed.counts import Counts
from simroute.model.scenario import Scenario

COUNTS, MATRIX, FITTED_TABLE, FITTED_SCENARIO = "counts.csv", "matrix.csv", "demand.csv", "fitted.toml"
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


def matrix_table(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the table of matrix.csv: the cells added up by pair, with their mean length and counted share."""
    weights = {"length_m": cells["prior"], "counted_share": cells["fitted"]}
    sums = cells.assign(**{name: cells[name] * weight for name, weight in weights.items()})
    pairs = sums.groupby(["origin", "destination"], as_index=False, sort=False).sum()
    pairs["length_m"] = (pairs["length_m"] / pairs["prior"]).round(1)
    return pairs.assign(counted_share=ratio(pairs["counted_share"], pairs["fitted"]).round(4))


def demand_summary(matrix: pd.DataFrame, unit: str, *, has_prior: bool) -> dict[str, Any]:
    """Return the totals, the share that no count has seen, and the changes that TAG M3.1 asks to be reported."""
    prior, fitted, length_m = (matrix[name].to_numpy() for name in ("prior", "fitted", "length_m"))
    summary = {
        "unit": unit,
        "has_prior": has_prior,
        "prior": float(prior.sum()) if has_prior else None,
        "fitted": float(fitted.sum()),
        "uncounted_share": float(np.average(1 - matrix["counted_share"], weights=fitted)),
    }
    if not has_prior:
        return summary
    ends = pd.concat([matrix.groupby(end)[["prior", "fitted"]].sum() for end in ("origin", "destination")])
    return summary | {
        "trip_length": {"prior": length_moments(length_m, prior), "fitted": length_moments(length_m, fitted)},
        "matrix_cells": regression(prior, fitted),
        "trip_ends": regression(*ends.to_numpy().T),
    }
