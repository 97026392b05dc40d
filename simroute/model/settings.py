"""The options of a study. Scenario files, keyword arguments and flags share these names."""

import math
import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

from simroute.errors import InputError, suggest
from simroute.model.classes import OBJECTIVES
from simroute.model.limits import check_limit

CHOICES = {
    "objective": OBJECTIVES,
    "method": ("gradient", "alternate"),
    "curve": ("queue", "bpr", "polynomial"),
    "dispatch": ("quota", "random"),
    "backend": ("auto", "libsumo", "traci"),
}
_LEAST = {"max_routes": 1, "max_iterations": 1, "seeds": 1, "seed": 0, "rounds": 0, "jobs": 1}
_LIMITED = {"max_routes": "routes per pair", "seeds": "seeds", "rounds": "rounds", "jobs": "jobs"}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See docs/reference.md. None leaves the choice to the command."""

    penetration: tuple[float, ...] | None = None
    objective: str = "time"
    method: str = "gradient"
    gap: float | None = None
    max_routes: int | None = None
    max_iterations: int = 1000
    seeds: int | None = None
    seed: int = 1
    rounds: int = 7
    calibrate_at: tuple[float, ...] | None = None
    curve: str = "queue"
    dispatch: str = "quota"
    meso: bool = False
    drain: bool = False
    fuel_sample: float | None = None
    live: float | None = None
    backend: str = "auto"
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))

    @property
    def target_gap(self) -> float:
        """The relative gap that every class must reach."""
        return self.gap or (1e-6 if self.method == "alternate" else 1e-8)

    def updated(self, **changes: Any) -> "Settings":
        """These settings with some changed. A change to None is no change."""
        names = [field.name for field in fields(self)]
        for name in changes:
            if name not in names:
                raise InputError(f"there is no setting '{name}'. {suggest(name, names)}")
        return replace(self, **{name: value for name, value in changes.items() if value is not None})


def _checked(name: str, value: Any) -> Any:
    if name in ("penetration", "calibrate_at"):
        return parse_rates(value, name)
    if name in CHOICES:
        if value not in CHOICES[name]:
            raise InputError(f"{name}: '{value}' is unknown. {suggest(str(value), CHOICES[name])}")
    elif name in _LEAST:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < _LEAST[name]:
            raise InputError(f"{name}: must be a whole number, {_LEAST[name]} or more, not {value!r}")
        value = int(value)
        if value > 10**9:
            raise InputError(f"{name}: must be at most 1,000,000,000")
        if name in _LIMITED:
            check_limit(_LIMITED[name], value, name)
    elif name == "fuel_sample":
        value = parse_rate(value, name)
    elif name in ("gap", "live"):
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
            raise InputError(f"{name}: must be a number above zero, not {value!r}")
    elif not isinstance(value, str if name == "scheduler" else bool):
        raise InputError(f"{name}: must be {'an address' if name == 'scheduler' else 'true or false'}, not {value!r}")
    return value


def parse_rate(value: Any, place: str = "penetration") -> float:
    """Read one share: ``0.5`` or ``50%``."""
    text = str(value).strip()
    percent = text.endswith("%")
    try:
        rate = float(text.rstrip("%")) / (100 if percent else 1)
    except ValueError:
        raise InputError(f"{place}: '{text}' is not a rate such as 0.5 or 50%") from None
    if not 0 <= rate <= 1:
        hint = f" Did you mean {rate / 100:g} or {rate:g}%?" if 1 < rate <= 100 and not percent else ""
        raise InputError(f"{place}: {text} is not between 0 and 1.{hint}")
    return rate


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
