"""Intervals and tests on paired differences, for several tests at once and for a sample that sets its own size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

ERROR_RATE = 0.05
# A difference this small, in percent, is arithmetic's rounding. Where it repeats on every seed it is still no effect.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error, which is NaN for one sample. `spread` is a margin that no samples can shrink."""

    mean: float
    error: float
    degrees_of_freedom: int
    spread: float = 0.0

    @classmethod
    def of(cls, samples: Sequence[float], first_stage: int | None = None, spread: float = 0.0) -> "Estimate":
        """Where the spread of a `first_stage` decided how many samples were taken, only that spread may be used.

        This is Stein's two-stage procedure, whose intervals are exact however large the second stage.
        """
        first = samples[:first_stage]
        error = float(np.std(first, ddof=1)) / math.sqrt(len(samples)) if len(first) > 1 else math.nan
        return cls(float(np.mean(samples)) if len(samples) else math.nan, error, len(first) - 1, spread)

    def margin(self, tests: int = 1) -> float:
        """Half the width of Student's 95 % interval; for so many `tests`, of intervals that all hold together."""
        if math.isnan(self.error):
            return math.nan
        from scipy.special import stdtrit

        return math.hypot(stdtrit(self.degrees_of_freedom, 1 - ERROR_RATE / 2 / tests) * self.error, self.spread)

    @property
    def lower_bound(self) -> float:
        """Student's one-sided 95 % bound, from the samples alone."""
        from scipy.special import stdtrit

        return float(self.mean - stdtrit(self.degrees_of_freedom, 1 - ERROR_RATE) * self.error)

    @property
    def p_value(self) -> float:
        """Of the two-sided test that the true mean is zero."""
        if math.isnan(self.error):
            return math.nan
        beyond = math.sqrt(max(self.mean**2 - self.spread**2, 0))
        if beyond <= ROUNDING or self.error == 0:
            return float(beyond <= ROUNDING)
        from scipy.special import stdtr

        return 2 * float(stdtr(self.degrees_of_freedom, -beyond / self.error))

    def samples_for(self, margin: float) -> float:
        """How many samples in all bring a first stage's margin down to this."""
        return (self.degrees_of_freedom + 1) * (self.margin() / margin) ** 2
