"""Conversions into seconds and metres, the units used inside."""

import re

from simroute.errors import InputError, suggest

HOUR = 3600.0
MILE = 1609.344
MPH = MILE / HOUR
# A degree of latitude.
DEGREE_M = 111_200.0
# The road that SUMO's default car takes in a queue: 5 m long, with a gap of 2.5 m.
JAM_SPACING_M = 7.5

_SPELLINGS = {"s": "sec second", "min": "min minute", "h": "hr hour", "m": "metre meter", "ft": "foot feet"}
_SPELLINGS |= {"km": "km kilometre kilometer", "mi": "mile", "veh": "veh vehicle trip pc pcu pce", "ln": "lane"}
_SHORT = {word: short for short, words in _SPELLINGS.items() for word in words.split()}
_HOURLY = dict.fromkeys(("", "veh", "h", "vehh", "vph", "pcph"), 1.0)
UNITS = {
    "time": {"s": 1.0, "min": 60.0, "h": HOUR},
    "length": {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": MILE},
    "speed": {"mph": MPH, "mih": MPH, "kmh": 1 / 3.6, "kph": 1 / 3.6, "kmph": 1 / 3.6, "ms": 1.0, "mps": 1.0},
    "flow": _HOURLY,
    "capacity": _HOURLY | {unit + per_lane: 1.0 for unit in _HOURLY for per_lane in ("ln", "pl")},
    "grade": dict.fromkeys(("", "percent", "pct"), 1.0),
}


def unit_key(unit: str) -> str:
    """Normalise the name of a unit, so that its different spellings compare equal.

    >>> unit_key("in km per hour"), unit_key("KM/H"), unit_key("mins")
    ('kmh', 'kmh', 'min')
    """
    words = re.sub(r"[\W_]+", " ", unit.lower()).split()
    return "".join(_SHORT.get(word.removesuffix("s"), word) for word in words if word not in ("in", "per"))


def unit_size(quantity: str, unit: str, place: object, advice: str = "") -> float:
    """Return the size of one `unit` in simroute's own units, such as seconds, metres or metres per second."""
    if unit_key(unit) not in UNITS[quantity]:
        raise InputError(f"{place}: '{unit}' is not a {quantity} unit. {advice or suggest(unit, UNITS[quantity])}")
    return UNITS[quantity][unit_key(unit)]
