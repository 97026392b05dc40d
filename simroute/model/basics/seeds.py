"""Which seeds the runs of a command get."""

# SUMO seeds its i-th lane stream with seed + i, so seeds that are closer than its count of streams share some.
SEED_SPACING = 1024
# Runs that judge a plan come first in the series, and are at most 1000. Runs that choose a plan begin here.
FIRST_CALIBRATING = 10_000


def nth_seed(first: int, number: int) -> int:
    """Return the seed at position `number` in the series that begins with `first`.

    >>> [nth_seed(1, number) for number in range(3)]
    [1, 1025, 2049]
    """
    return first + number * SEED_SPACING


def calibration_seed(first: int, number: int) -> int:
    """Return a seed for a run that chooses a plan. No run that judges a plan has the same seed."""
    return nth_seed(first, FIRST_CALIBRATING + number)
