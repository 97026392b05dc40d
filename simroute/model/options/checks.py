"""Checks of a setting's value. Each takes the value and its place, and returns the value to keep."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

from simroute.errors import InputError, suggest
from simroute.model.basics.limits import LIMITS, check_limit

Check = Callable[[Any, str], Any]

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}


@cache
def _validator(kind: Any, **bounds: Any) -> Callable[..., Any]:
    from pydantic import Field, TypeAdapter  # slow to import, and --help checks nothing

    return TypeAdapter(Annotated[kind, Field(**bounds)]).validate_python


def instance_of(kind: Any, described: str, **bounds: Any) -> Check:
    """Make a check for a value of this type, within the `bounds` of pydantic's ``Field``. NumPy's scalars pass."""

    def check(value: Any, place: str) -> Any:
        with suppress(ValueError):
            return _validator(kind, **bounds)(value.item() if hasattr(value, "item") else value, strict=True)
        raise InputError(f"{place}: must be {described}, not {value!r}")

    return check


switch = instance_of(bool, "true or false")
positive = instance_of(int | float, "a number above zero", gt=0, lt=math.inf)
road_space = instance_of(float, "between 0.1 and 10 cars", ge=0.1, le=10)


def one_of(*choices: str) -> Check:
    """Make a check that accepts only these words."""

    def check(value: Any, place: str) -> Any:
        if value not in choices:
            raise InputError(f"{place}: '{value}' is unknown. {suggest(str(value), choices)}")
        return value

    return check


def whole_number(least: int, limit: str | None = None) -> Check:
    """Make a check for a whole number of `least` or more, within the entry of `LIMITS` that `limit` names."""
    most = LIMITS[limit] if limit else 10**9
    return instance_of(int, f"a whole number from {least} to {most:,}", ge=least, le=most)


def route_limit(value: Any, place: str) -> int | None:
    """Read a number of routes, or ``all`` for no limit, which gives None."""
    if value == "all":
        return None
    is_digits = isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 20
    return int(whole_number(1, "routes per pair")(int(value) if is_digits else value, place))


def duration(value: Any, place: str) -> float:
    """Read a length of time above zero, as seconds.

    >>> [duration(text, "time_limit") for text in ("90s", "30min", "1.5h", "1:30:00", 45)]
    [90.0, 1800.0, 5400.0, 5400.0, 45.0]
    """
    text, seconds = str(value).strip(), 0.0
    if parts := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
        seconds = 3600 * float(parts[1]) + 60 * float(parts[2]) + float(parts[3])
    elif parts := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h)", text):
        seconds = float(parts[1]) * _SECONDS_IN[parts[2]]
    if not 0 < seconds < math.inf:
        raise InputError(f"{place}: '{text}' is not a time above zero, such as 90s, 30min, 1.5h or 1:30:00")
    return seconds


def _share(text: str) -> float:
    """Return the value of ``0.5`` or ``50%``, and NaN for any other text."""
    with suppress(ValueError):
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    return math.nan


def parse_rate(value: Any, place: str = "penetration") -> float:
    """Read one share: ``0.5`` or ``50%``."""
    text = str(value).strip()
    if not 0 <= (rate := _share(text)) <= 1:
        hint = f" Did you mean {rate / 100:g} or {rate:g}%?" if 1 < rate <= 100 and "%" not in text else ""
        raise InputError(f"{place}: '{text}' is not a rate between 0 and 1, such as 0.5 or 50%.{hint}")
    return rate


def positive_share(value: Any, place: str) -> float:
    """Read a share above zero and up to 1."""
    return float(positive(parse_rate(value, place), place))


def excess_share(value: Any, place: str) -> float:
    """Read a share that may exceed 100 %.

    >>> excess_share("15%", "max_detour"), excess_share(2, "max_detour")
    (0.15, 2.0)
    """
    if not 0 <= (share := _share(str(value).strip())) < math.inf:
        raise InputError(f"{place}: '{value}' is not a share of 0 or more, such as 0.15 or 15%")
    return share


def parse_rates(value: Any, place: str = "penetration") -> tuple[float, ...]:
    """Read a rate, a list of rates or ``start:stop:step``, and sort them.

    >>> parse_rates("0:1:0.25"), parse_rates("50%,0")
    ((0.0, 0.25, 0.5, 0.75, 1.0), (0.0, 0.5))
    """
    if isinstance(value, str) and ":" in value:
        bounds = [parse_rate(part, place) for part in value.split(":")]
        if len(bounds) != 3 or bounds[2] == 0 or bounds[1] < bounds[0]:
            raise InputError(f"{place}: '{value}' is not a rising range start:stop:step, such as 0:1:0.1")
        start, stop, step = bounds
        check_limit("penetration rates", (stop - start) / step + 1 - 1e-9, place)
        parts: Any = [min(round(start + i * step, 12), stop) for i in range(int((stop - start) / step + 1e-9) + 1)]
    elif isinstance(value, str):
        parts = value.split(",")
    else:
        parts = value if hasattr(value, "__len__") else [value]
    check_limit("penetration rates", len(parts), place)
    if len(parts) == 0:
        raise InputError(f"{place}: give at least one rate")
    return tuple(sorted({parse_rate(part, place) for part in parts}))
