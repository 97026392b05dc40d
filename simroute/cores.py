"""How much of the machine simroute may use."""

import os

MOST_PIECES_PER_CORE = 1.5


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sharing_the_cores(pieces: int) -> int:
    """Return how many pieces of work to run at once: one per core, or all if they are only a few more.

    Those few more share the cores, which would otherwise stand idle while the last pieces ran.
    """
    cores = available_cores()
    return max(pieces, 1) if pieces <= MOST_PIECES_PER_CORE * cores else cores
