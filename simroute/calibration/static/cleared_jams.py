"""Telling a link's own delay from a jam that has since cleared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.model.observed.observations import Observations

# Flows this close count as the same.
SAME_FLOW = 0.97
# A time must exceed the later ones by this factor and these seconds before it is more than scatter.
SCATTER, SCATTER_S = 1.25, 5.0
# An observation pulls in proportion to its excess, so its weight must fall faster than that.
FADING_POWER = 3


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
