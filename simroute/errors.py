"""The errors that simroute raises on purpose."""

import difflib
from collections.abc import Iterable


class SimrouteError(Exception):
    """A failure whose message is meant for the user."""


class InputError(SimrouteError, ValueError):
    """A file, option or argument is wrong. The message names the place and the cause."""


class SumoError(SimrouteError):
    """A SUMO program could not start, or failed."""


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """Say what was probably meant, or else what is allowed.

    >>> suggest("penetraton", ["gap", "penetration"])
    "Did you mean 'penetration'?"
    """
    choices = list(valid)
    close = difflib.get_close_matches(wrong, choices[:20_000], n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(choices, most=20)}."


def listing(items: Iterable[str], *, most: int = 5) -> str:
    """Join the first few items and count the rest."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
