"""matrix.csv, and the part of summary.json that says how a fit changed the demand."""

from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.counts import length_moments, regression
from simroute.model.basics.arrays import ratio

MATRIX, FITTED_TABLE, FITTED_SCENARIO = "matrix.csv", "demand.csv", "fitted.toml"


def matrix_table(cells: pd.DataFrame) -> pd.DataFrame:
    """Add cells up by pair. Each has its ends, its ``prior`` and ``fitted`` trips, and two means over its trips."""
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
