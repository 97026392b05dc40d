"""Array types, and the base of the records that hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class ReadOnlyArrays:
    """A base class that makes a frozen dataclass's arrays read-only, without touching the caller's arrays."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                view = np.ascontiguousarray(value).view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


def ratio(numerator: Any, denominator: Any, otherwise: Any = 0.0) -> Floats:
    """Divide, giving `otherwise` where the denominator is zero."""
    zero = np.asarray(denominator) == 0
    return np.where(zero, otherwise, numerator / np.where(zero, 1.0, denominator))


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """Return the smallest value that at least `share` of the weight does not exceed."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order][min(int(np.searchsorted(reached, share * reached[-1])), len(order) - 1)])


def thinned(count: int, most: int) -> list[int]:
    """Pick at most `most` of `count` positions, evenly spread, including the first and the last.

    >>> thinned(3, 5), thinned(9, 3)
    ([0, 1, 2], [0, 4, 8])
    """
    return list(range(count)) if count <= most else np.linspace(0, count - 1, most).round().astype(int).tolist()


def whole_counts(expected: Floats, phase: float = 0.5) -> Ints:
    """Round to whole vehicles, carrying each remainder forward (starting with `phase`) to keep the total.

    >>> whole_counts(np.full(10, 0.3)).tolist()
    [0, 1, 0, 0, 1, 0, 0, 0, 1, 0]
    """
    return np.diff(np.floor(np.cumsum(expected) + phase + 1e-9), prepend=np.floor(phase + 1e-9)).astype(np.int64)


def spans(first: Ints, count: Ints) -> Ints:
    """Concatenate the ranges that start at `first` and have `count` numbers each.

    >>> spans(np.array([10, 4]), np.array([3, 2])).tolist()
    [10, 11, 12, 4, 5]
    """
    count = count.astype(np.int64)
    return np.arange(count.sum()) + np.repeat(first.astype(np.int64) - (np.cumsum(count) - count), count)
