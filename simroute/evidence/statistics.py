"""Intervals and tests on paired differences, for several tests at once and for a sample that sets its own size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

ERROR_RATE = 0.05
# A difference this small, in percent, is arithmetic's rounding. Where it repeats on every seed it is still no effect.
ROUNDING = 1e-9
# A pilot's own spread gets this share of the error rate. The rest is for the case that all allowed seeds are driven.
PILOT_SHARE = 0.8


@dataclass(frozen=True)
class Pilot:
    """The first `seeds` of a sample, whose spread decides how many follow, up to `most` in all."""

    seeds: int
    most: int


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error, which is NaN for one sample, and the share of the error rate that it may use."""

    mean: float
    error: float
    degrees_of_freedom: int
    share: float = 1.0

    @classmethod
    def of(cls, samples: Sequence[float], pilot: Pilot | None = None) -> "Estimate":
        """Estimate a mean. Where a `pilot` decided how many samples were taken, only its spread may be used.

        This is Stein's (1945) two-stage procedure. A pilot that calls for all the seeds allowed leaves a sample of a
        size that was fixed beforehand, whose own spread is far better known. The two cases share the error rate.
        """
        first, share = samples, 1.0
        if pilot is not None and pilot.seeds < pilot.most:
            is_whole = len(samples) >= pilot.most
            first, share = (samples, 1 - PILOT_SHARE) if is_whole else (samples[: pilot.seeds], PILOT_SHARE)
        error = float(np.std(first, ddof=1)) / math.sqrt(len(samples)) if len(first) > 1 else math.nan
        return cls(float(np.mean(samples)) if len(samples) else math.nan, error, len(first) - 1, share)

    def margin(self, tests: int = 1) -> float:
        """Return half the width of Student's 95 % interval, widened so that this many `tests` hold together."""
        if math.isnan(self.error):
            return math.nan
        from scipy.special import stdtrit

        return float(stdtrit(self.degrees_of_freedom, 1 - self.share * ERROR_RATE / 2 / tests) * self.error)

    @property
    def lower_bound(self) -> float:
        """The lower end of Student's one-sided 95 % interval."""
        from scipy.special import stdtrit

        return float(self.mean - stdtrit(self.degrees_of_freedom, 1 - ERROR_RATE) * self.error)

    @property
    def p_value(self) -> float:
        """The p-value of the two-sided test that the true mean is zero."""
        if math.isnan(self.error):
            return math.nan
        if abs(self.mean) <= ROUNDING or self.error == 0:
            return float(abs(self.mean) <= ROUNDING)
        from scipy.special import stdtr

        return min(2 * float(stdtr(self.degrees_of_freedom, -abs(self.mean) / self.error)) / self.share, 1.0)

    def samples_for(self, margin: float, tests: int = 1) -> int:
        """Return how many samples in all bring a pilot's margin down to `margin`."""
        return math.ceil(np.nan_to_num((self.degrees_of_freedom + 1) * (self.margin(tests) / margin) ** 2, posinf=1e9))
