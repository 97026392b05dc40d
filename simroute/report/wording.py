"""How figures are put into words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from simroute.model.classes import ALL, HUMAN, Fleet

NEGLIGIBLE_PERCENT = 0.005

Summary = Mapping[str, Any]


def percent(rate: float) -> str:
    """Write a rate as a percentage, without needless digits."""
    return f"{100 * rate:.4g} %"


def class_name(name: str) -> str:
    """Name a class of vehicles as a sentence or a legend does."""
    return {HUMAN: "human drivers", Fleet().name: "CAVs", ALL: "everyone"}.get(name, f"CAVs of the fleet '{name}'")


def digits(change_percent: float) -> int:
    """Return enough decimals that a small change does not read as zero."""
    return 1 if abs(change_percent) >= 1 else 2 if abs(change_percent) >= 0.01 else 3


def change(saving: float, what: str) -> str:
    """Word a saving in percent as more or less of something."""
    if abs(saving) < NEGLIGIBLE_PERCENT:
        return f"the same {what}"
    return f"{abs(saving):.{digits(saving)}f} % {'less' if saving > 0 else 'more'} {what}"


def simulator(summary: Summary) -> str:
    """Name the simulator: "SUMO" for the microscopic model, and otherwise "mesoscopic SUMO"."""
    return "mesoscopic SUMO" if summary["settings"]["meso"] else "SUMO"


def listed(items: Iterable[str]) -> str:
    """Join items into an English list.

    >>> listed("abc"), listed("a")
    ('a, b and c', 'a')
    """
    *most, last = [*items] or [""]
    return f"{', '.join(most)} and {last}" if most else last


def missing_sentences(summary: Summary) -> list[str]:
    """Say what a time limit left undone, if anything."""
    missing = summary.get("missing")
    return [f"This is the best that the time limit allowed. Missing: {'; '.join(missing)}."] if missing else []


def cells(values: Iterable[float], form: str) -> list[str]:
    """Format a column of a table. A missing value gets an empty cell.

    >>> cells([1234.56, float("nan")], ",.1f")
    ['1,234.6', '']
    """
    return ["" if math.isnan(value) else format(value, form) for value in values]
