"""Observations that no rising curve can pass through: those on the congested branch, and those of a cleared jam."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.model.basics.arrays import Flags
from simroute.model.observed.observations import Observations

# A time this many times that of higher flows on its link, plus these seconds, is beyond a detector's scatter.
SLOWER, SLOWER_S = 1.4, 2.0
# Flows this close count as the same.
SAME_FLOW = 0.97
# A time must exceed the later ones by this factor and these seconds before it is more than scatter.
SCATTER, SCATTER_S = 1.25, 5.0
# An observation pulls in proportion to its excess, so its weight must fall faster than that.
FADING_POWER = 3


def on_congested_branch(seen: Observations) -> Flags:
    """Flag observations much slower than those at as much flow or more. They count throughput, and not demand."""
    congested = np.zeros(len(seen.link), bool)
    order = np.lexsort((seen.time_s, -seen.flow, seen.link))
    for link_rows in np.split(order, np.flatnonzero(np.diff(seen.link[order])) + 1):
        time_s = seen.time_s[link_rows]
        # With enough of them, one stray quick time must not condemn all below it.
        quickest_before_s = np.append(time_s[0], np.minimum.accumulate(time_s)[:-1])
        quick_s = time_s if len(link_rows) < 10 else np.maximum(time_s, quickest_before_s)
        congested[link_rows] = time_s > SLOWER * np.minimum.accumulate(quick_s) + SLOWER_S
    return congested


def without_cleared_jams(earlier: Observations, latest: Sequence[Observations], links: int) -> Observations:
    """Return the `earlier` times, weighted down as they exceed all that the `latest` runs saw at as much flow or more.

    A curve never falls, so that delay came from elsewhere: a queue that spilled back under other routes. The fit aims
    at the mean, which one such time would hold up for many rounds.
    """
    slowest = np.full(len(earlier.link), np.nan)
    for run in latest:
        flow, time_s = np.full((2, links), np.nan)
        flow[run.link], time_s[run.link] = run.flow, run.time_s
        as_loaded = flow[earlier.link] >= SAME_FLOW * earlier.flow
        slowest = np.fmax(slowest, np.where(as_loaded, time_s[earlier.link], np.nan))
    excess = earlier.time_s / (SCATTER * np.maximum(slowest, 0) + SCATTER_S)
    return replace(earlier, weight=earlier.weight / np.fmax(excess, 1) ** FADING_POWER)
