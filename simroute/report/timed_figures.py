"""The figures of plans with a clock."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.report.figures import by_round, finish, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Paul Tol's bright scheme, which the colour-blind can tell apart.
ROUTE_COLOURS = ("#4477aa", "#ccbb44", "#aa3377", "#66ccee", "#228833")


def regret_by_round(ax: "Axes", rounds: pd.DataFrame) -> "Axes":
    """Draw the humans' regret in each run of a calibration."""
    ax.axhline(
        100 * EQUILIBRIUM_REGRET, color="#777777", linewidth=0.8, linestyle="--", label="limit of an equilibrium"
    )
    by_round(ax, rounds[rounds["penetration"] < 1], 100 * rounds["regret_at_most"], "Regret at most, in SUMO (%)")
    ax.set_ylim(bottom=0)
    return ax


def route_shares(pairs: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draw route shares by departure time, with a row per pair and a column per rate."""
    from matplotlib.figure import Figure

    figure = Figure((11.2, 2.6 * len(pairs) + 0.2), layout="constrained")
    rows = figure.subplots(len(pairs), len(pairs[0]["panels"]), squeeze=False, sharey=True)
    for pair, row in zip(pairs, rows, strict=True):
        for panel, ax in zip(pair["panels"], row, strict=True):
            percent = 100 * np.pad(panel["shares"], ((0, 0), (0, 1)), mode="edge")
            labels = [plain(name[:30]) for name in pair["routes"]]
            ax.stackplot(np.divide(panel["edges_s"], 60), percent, step="post", labels=labels, colors=ROUTE_COLOURS)
            ax.set_title(f"{plain(pair['pair'][:44])}, {panel['penetration']:.0%} CAVs", fontsize="medium")
            ax.set(ylim=(0, 100))
            ax.margins(x=0)
            finish(ax, "Departure (minutes of simulation time)", "Vehicles (%)" * (ax is row[0]), legend=False)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", reverse=True)
    return figure
