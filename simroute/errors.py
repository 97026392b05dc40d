"""The errors that simroute raises on purpose."""

import difflib
from collections.abc import Iterable


class SimrouteError(Exception):
    """The base of simroute's own errors: a failure whose message is meant for the user.

    Examples
    --------
    >>> import simroute
    >>> try:
    ...     simroute.load("missing.toml")
    ... except simroute.SimrouteError as error:
    ...     print(error)
    missing.toml: no such file
    """


class InputError(SimrouteError, ValueError):
    """The error for a wrong file, option or argument. Its message names the place and the cause.

    It is also a `ValueError`.

    Examples
    --------
    >>> import simroute
    >>> try:
    ...     simroute.Settings(objective="tme")
    ... except simroute.InputError as error:
    ...     print(error)
    objective: 'tme' is unknown. Did you mean 'time'?
    """


class SumoError(SimrouteError):
    """The error for a SUMO program that could not start, or failed.

    Examples
    --------
    ```python
    try:
        simroute.simulate("braess-roads")
    except simroute.SumoError as error:
        print(error)
    ```
    """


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
