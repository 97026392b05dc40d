"""Conversions into seconds and metres, the units used inside."""

from simroute.errors import InputError, suggest

HOUR = 3600.0
MILE = 1609.344
MPH = MILE / HOUR
# The road that SUMO's default car takes in a queue: 5 m long, with a gap of 2.5 m.
JAM_SPACING_M = 7.5


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


UNITS = {
    "time": _spellings({"s sec second seconds": 1.0, "min minute minutes": 60.0, "h hr hour hours": HOUR}),
    "length": _spellings(
        {
            "m metre metres meter meters": 1.0,
            "km kilometre kilometres kilometer kilometers": 1000.0,
            "ft foot feet": 0.3048,
            "mi mile miles": MILE,
        }
    ),
    "speed": _spellings({"mph": MPH, "kph kmh kmph km/h": 1 / 3.6, "m/s mps": 1.0}),
}


def unit_size(quantity: str, unit: str, place: object) -> float:
    """Seconds, metres or metres per second in one `unit`."""
    sizes = UNITS[quantity]
    if unit.strip().lower() not in sizes:
        raise InputError(f"{place}: '{unit}' is not a {quantity} unit. {suggest(unit, sizes)}")
    return sizes[unit.strip().lower()]
