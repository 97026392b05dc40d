"""Observed link times, and how far each can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ReadOnlyArrays

# Relative spread of one vehicle's time, and of a link's mean from one run or day to the next.
VEHICLE_SPREAD = 0.3
RUN_SPREAD = 0.04


@dataclass(frozen=True, eq=False)
class Observations(ReadOnlyArrays):
    """Observed mean link times, each at the link's demand flow. `weight` is one over the relative variance."""

    link: Ints
    flow: Floats
    time_s: Floats
    weight: Floats

    @classmethod
    def of(cls, link: Ints, flow: Floats, time_s: Floats, vehicles: Floats | None = None) -> "Observations":
        """Build observations weighted by the number of vehicles timed. Without a count, each stands for 100."""
        counted = np.full(len(link), 100.0) if vehicles is None else np.maximum(vehicles, 1e-9)
        return cls(link, flow, time_s, 1 / (RUN_SPREAD**2 + VEHICLE_SPREAD**2 / counted))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """Concatenate several sets of observations."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, kept: Flags) -> "Observations":
        """Return only the flagged observations."""
        return Observations(*(getattr(self, field.name)[kept] for field in fields(self)))

    def discounted(self, factor: float) -> "Observations":
        """Return the observations with their weights multiplied by `factor`."""
        return replace(self, weight=self.weight * factor)
