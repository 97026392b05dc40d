"""How much of the machine simroute may use."""

import os

MOST_PIECES_PER_CORE = 1.5


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sharing_the_cores(pieces: int) -> int:
    """One piece of work per core. A few more share the cores, which would else stand idle while the last ones ran."""
    cores = available_cores()
    return max(pieces, 1) if pieces <= MOST_PIECES_PER_CORE * cores else cores
