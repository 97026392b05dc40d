"""Link time as a function of flow."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.polynomial import polynomial as poly

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.basics.units import HOUR

# The published Eastern Massachusetts polynomial dips by 0.004 % near zero flow.
TOLERATED_DIP = 1e-3


@dataclass(frozen=True, eq=False)
class TimeCurves(ReadOnlyArrays):
    """The volume-delay function of each link. Build them with `bpr`, `polynomial` or `from_terms`.

    With z = flow / capacity, both in veh/h, a link's time in seconds is the sum of

    - ``free_s``;
    - ``bpr_s * z ** bpr_power``;
    - ``polynomial_s[:, i] * z ** (i + 1)`` for each column i;
    - Akçelik's ``queue_s * (z - 1 + sqrt((z - 1) ** 2 + queue_shape * z))``, convex for shapes up to 4.

    Examples
    --------
    >>> curves = TimeCurves.bpr(free_s=[100, 60], capacity=[2000, 1000])
    >>> curves.time(np.array([2000.0, 0.0])).tolist()
    [115.0, 60.0]
    """

    free_s: Floats
    capacity: Floats
    bpr_s: Floats
    bpr_power: Floats
    queue_s: Floats
    queue_shape: Floats
    polynomial_s: Floats

    @classmethod
    def from_terms(
        cls,
        free_s: Any,
        capacity: Any,
        *,
        bpr_s: Any = 0.0,
        bpr_power: Any = 1.0,
        queue_s: Any = 0.0,
        queue_shape: Any = 1.0,
        polynomial_s: Floats | None = None,
    ) -> "TimeCurves":
        """Build curves from the terms of the class's formula. A scalar applies to every link.

        Parameters
        ----------
        free_s, capacity
            Each link's free-flow time in seconds, and its capacity in veh/h.
        bpr_s, bpr_power
            The BPR term's delay at capacity, in seconds, and its exponent.
        queue_s, queue_shape
            The scale of Akçelik's term, in seconds, and its shape, above 0 and up to 4.
        polynomial_s
            Links by powers: the coefficients of z, z² and so on, in seconds.

        Returns
        -------
        TimeCurves
            One curve per link.

        Examples
        --------
        >>> TimeCurves.from_terms([60], 1000, bpr_s=30).time(np.array([500.0])).tolist()
        [75.0]
        """
        terms = np.broadcast_arrays(np.atleast_1d(free_s), capacity, bpr_s, bpr_power, queue_s, queue_shape)
        free, capacities, scale, power, queue, shape = (term.astype(float) for term in terms)
        constant = power == 0
        return cls(
            free + scale * constant,
            capacities,
            scale * ~constant,
            np.where(constant, 1.0, power),
            queue,
            shape,
            np.zeros((len(free), 0)) if polynomial_s is None else np.asarray(polynomial_s, float),
        )

    @classmethod
    def bpr(cls, free_s: Any, capacity: Any, b: Any = 0.15, power: Any = 4.0) -> "TimeCurves":
        """Build Bureau of Public Roads curves, ``free_s * (1 + b * z ** power)``.

        Parameters
        ----------
        free_s, capacity
            Each link's free-flow time in seconds, and its capacity in veh/h.
        b, power
            The BPR parameters, for all links or for each.

        Returns
        -------
        TimeCurves
            One curve per link.

        Examples
        --------
        >>> TimeCurves.bpr([100], [2000]).time(np.array([2000.0]))
        array([115.])
        """
        return cls.from_terms(free_s, capacity, bpr_s=np.multiply(free_s, b), bpr_power=power)

    @classmethod
    def polynomial(cls, free_s: Any, capacity: Any, coefficients: Any) -> "TimeCurves":
        """Build the curves of the paper's equation (1c), ``free_s * sum(coefficients[i] * z ** i)``.

        Parameters
        ----------
        free_s, capacity
            Each link's free-flow time in seconds, and its capacity in veh/h.
        coefficients
            The coefficients from the power 0 upward: one row for all links, or one per link.

        Returns
        -------
        TimeCurves
            One curve per link.

        Examples
        --------
        >>> TimeCurves.polynomial([100], [2000], [1, 0, 2]).time(np.array([1000.0])).tolist()
        [150.0]
        """
        seconds = np.asarray(free_s, float)[:, None] * np.atleast_2d(coefficients)
        return cls.from_terms(seconds[:, 0], capacity, polynomial_s=seconds[:, 1:])

    def __len__(self) -> int:
        return len(self.free_s)

    def take(self, links: Ints | Sequence[int]) -> "TimeCurves":
        """Select the curves of some links.

        Parameters
        ----------
        links
            The links' positions.

        Returns
        -------
        TimeCurves
            Their curves, in that order.
        """
        return TimeCurves(*(getattr(self, field.name)[links] for field in fields(self)))

    def replacing(self, links: Ints, others: "TimeCurves") -> "TimeCurves":
        """Return a copy with other curves for some links.

        Parameters
        ----------
        links
            The links' positions.
        others
            A new curve for each of them.

        Returns
        -------
        TimeCurves
            The curves of all links.
        """
        width = max(self.polynomial_s.shape[1], others.polynomial_s.shape[1])

        def widened(term: Floats) -> Floats:
            return term.copy() if term.ndim == 1 else np.pad(term, ((0, 0), (0, width - term.shape[1])))

        terms = [widened(getattr(self, field.name)) for field in fields(self)]
        for term, field in zip(terms, fields(self), strict=True):
            term[links] = widened(getattr(others, field.name))
        return TimeCurves(*terms)

    def time(self, flow: Floats) -> Floats:
        """Compute each link's travel time at a given flow.

        Parameters
        ----------
        flow
            veh/h on each link. A negative flow counts as 0.

        Returns
        -------
        numpy.ndarray
            Seconds on each link.
        """
        load = np.maximum(flow, 0) / self.capacity
        seconds = self.free_s + self.bpr_s * load**self.bpr_power + self.queue_s * overflow(load, self.queue_shape)
        for power, coefficient in enumerate(self.polynomial_s.T, start=1):
            seconds = seconds + coefficient * load**power
        return seconds

    def decreasing(self) -> list[int]:
        """Find the links whose polynomial lets the time fall with flow by more than 0.1 %.

        Returns
        -------
        list of int
            The links' positions.
        """
        suspects = np.flatnonzero((self.polynomial_s < 0).any(axis=1))
        rows = np.column_stack([self.free_s, self.polynomial_s])[suspects]
        shapes, shape_of = np.unique((rows / np.abs(rows).max(axis=1)[:, None]).round(12), axis=0, return_inverse=True)
        falls = np.array([_falls(shape) for shape in shapes], bool)
        return suspects[falls[shape_of.ravel()]].tolist()


def overflow(load: Floats, shape: Any) -> Floats:
    """Return Akçelik's queue term, which is near zero below capacity and about ``2 * (load - 1)`` above it."""
    return load - 1 + np.sqrt((load - 1) ** 2 + shape * load)


def queue_terms(capacity: Floats, randomness: Any, period_s: float) -> tuple[Floats, Floats]:
    """Return `queue_s` and `queue_shape` for a demand period. `randomness` is Akçelik's delay parameter."""
    return np.full_like(capacity, period_s / 4), np.minimum(8 * randomness / (capacity * period_s / HOUR), 4.0)


def _falls(coefficients: Floats) -> bool:
    coefficients = np.trim_zeros(coefficients, "b")
    if len(coefficients) < 2 or coefficients[-1] < 0:
        return len(coefficients) > 1
    roots = poly.polyroots(poly.polyder(coefficients))
    turning_points = np.sort(roots.real[roots.real > 0])
    values = poly.polyval(np.append(0.0, turning_points), coefficients)
    peaks = np.maximum.accumulate(values)
    return bool(np.any(peaks - values > TOLERATED_DIP * peaks))
