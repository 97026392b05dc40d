"""Sizes past which input is refused before anything is allocated for it."""

from simroute.errors import InputError

LIMITS = {
    "bytes": 2**30,
    "links": 2_000_000,
    "pairs": 25_000_000,
    "vehicles": 5_000_000,
    "penetration rates": 1001,
    "routes per pair": 1000,
    "seeds": 1000,
    "rounds": 1000,
    "jobs": 1024,
    "fleets": 64,
    "days from the begin to a departure": 31,
}


def check_limit(what: str, count: float, place: object) -> None:
    """Refuse `count` of `what` if that is past its limit."""
    if not count <= LIMITS[what]:
        amount = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise InputError(f"{place}: {amount} {what} is past the limit of {LIMITS[what]:,}")
