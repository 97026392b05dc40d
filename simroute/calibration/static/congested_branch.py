"""Detector counts on the congested branch, which measure what got through and not the demand."""

import numpy as np

from simroute.model.basics.arrays import Flags
from simroute.model.observed.observations import Observations

# A time this many times that of higher flows on its link, plus these seconds, is beyond a detector's scatter.
SLOWER, SLOWER_S = 1.4, 2.0


def on_congested_branch(seen: Observations) -> Flags:
    """Flag observations much slower than those at as much flow or more. No rising curve passes through both."""
    congested = np.zeros(len(seen.link), bool)
    order = np.lexsort((seen.time_s, -seen.flow, seen.link))
    for link_rows in np.split(order, np.flatnonzero(np.diff(seen.link[order])) + 1):
        time_s = seen.time_s[link_rows]
        # With enough of them, one stray quick time must not condemn all below it.
        quick_s = (
            time_s
            if len(link_rows) < 10
            else np.maximum(time_s, np.append(time_s[0], np.minimum.accumulate(time_s)[:-1]))
        )
        congested[link_rows] = time_s > SLOWER * np.minimum.accumulate(quick_s) + SLOWER_S
    return congested
