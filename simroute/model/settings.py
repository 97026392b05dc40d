"""The settings of a study, each declared once, in `Options`.

Its keyword, its flag, its key under ``[settings]``, its attribute of `Settings` and its row in the manual all follow
from that line.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, TypeVar, Unpack, get_args, get_type_hints

from simroute.errors import InputError, suggest
from simroute.model.checks import (
    Check,
    excess_share,
    instance_of,
    one_of,
    parse_rate,
    parse_rates,
    positive,
    positive_share,
    road_space,
    route_limit,
    switch,
    whole_number,
)
from simroute.model.objectives import OBJECTIVES

Rates = float | str | Collection[float] | Collection[str]
Kind = TypeVar("Kind", bound=type)


@dataclass(frozen=True)
class Setting:
    """All that is known of a setting beside its name and type.

    Attributes
    ----------
    word
        What stands for the value in ``--help``. A switch has none, and may have an `opposite` flag.
    saved
        Whether calibrated.toml keeps it. Those that describe one invocation are not kept.
    """

    default: Any
    check: Check
    word: str | None
    help: str
    opposite: str | None = None
    saved: bool = True

    @property
    def described(self) -> str:
        """The help, with the default if it has one."""
        return self.help + (f" Default: {self.default}." if self.default not in (None, False) else "")


# fmt: off
class Options(TypedDict, total=False):
    """The settings as keywords. None, or leaving one out, keeps what the scenario says."""

    penetration: Annotated[Rates | None, Setting(
        None, parse_rates, "RATES", "The share of CAVs: 0.5, 50%, 0,0.5,1 or 0:1:0.1. Default: by command.",
        saved=False)]
    model: Annotated[str | None, Setting(
        None, one_of("static", "dynamic"), "NAME",
        "The planner: static, the paper's, or dynamic, with a clock. Default: dynamic in run and calibrate on a SUMO "
        "scenario, and what a calibrated scenario was made with; else static.", saved=False)]
    objective: Annotated[str | None, Setting(
        "time", one_of(*OBJECTIVES), "NAME",
        "What the fleet minimises: time, energy, social or weighted. As an option it overrides the fleets' own.")]
    strategy: Annotated[str | None, Setting(
        "nash", one_of("nash", "leader"), "NAME",
        "nash takes the humans' routes as given, as in the paper. A leader foresees how they will respond.")]
    max_detour: Annotated[float | str | None, Setting(
        None, excess_share, "SHARE",
        "No CAV's route is more than this share slower than its pair's quickest: 0.15 or 15%.")]
    budget: Annotated[float | str | None, Setting(
        None, parse_rate, "SHARE", "In recruit: the share of vehicles that can be had. Default: as many as it takes.",
        saved=False)]
    cav_driving: Annotated[str | None, Setting(
        "human", one_of("human", "cautious", "close"), "NAME",
        "How CAVs follow: human, cautious or close. The scenario's cav_type overrides its attributes.")]
    cav_pce: Annotated[float | None, Setting(
        None, road_space, "CARS",
        "The road space of a CAV, in cars. Default: what its type implies, as calibration fits it.")]
    method: Annotated[str | None, Setting(
        "gradient", one_of("gradient", "alternate"), "NAME", "gradient, or the paper's own: alternate.")]
    gap: Annotated[float | None, Setting(
        None, positive, "GAP", "The relative gap that every class must reach. Default: 1e-8, and 1e-6 with alternate.")]
    max_routes: Annotated[int | Literal["all"] | None, Setting(
        None, route_limit, "N", "Allow only each pair's N shortest routes. 'all' lifts a scenario's limit.")]
    max_iterations: Annotated[int | None, Setting(
        1000, whole_number(1), "N", "Give up after this many.")]
    seeds: Annotated[int | None, Setting(
        None, whole_number(1, "seeds"), "N",
        "SUMO runs per rate. Default: 3 in run, or 8 where that leaves a saving undecided; 4 in audit; else 1.",
        saved=False)]
    precision: Annotated[float | str | None, Setting(
        None, positive_share, "SHARE",
        "Add seeds until the 95 % interval of everyone's saving is within this: 0.005 or 0.5%. Up to --seeds, or 30.",
        saved=False)]
    seed: Annotated[int | None, Setting(
        1, whole_number(0), "N", "The first seed.")]
    rounds: Annotated[int | None, Setting(
        7, whole_number(0, "rounds"), "N", "The most refits in calibration.", saved=False)]
    calibrate_at: Annotated[Rates | None, Setting(
        None, parse_rates, "RATES",
        "The rates to calibrate at. Default: 0,0.5,1, or in run the rates validated where those are three or fewer.",
        saved=False)]
    curve: Annotated[str | None, Setting(
        "queue", one_of("queue", "bpr", "polynomial"), "NAME", "The curve to fit: queue, bpr or polynomial.")]
    dispatch: Annotated[str | None, Setting(
        "quota", one_of("quota", "random"), "NAME", "Follow the probabilities by quota, or at random.")]
    meso: Annotated[bool | None, Setting(
        False, switch, None, "Use SUMO's mesoscopic model. The public networks set it; --micro turns it off.",
        opposite="micro")]
    drain: Annotated[bool | None, Setting(
        False, switch, None, "Run past the configuration's end until all have arrived.")]
    fuel_sample: Annotated[float | str | None, Setting(
        None, parse_rate, "SHARE", "The share of vehicles whose fuel SUMO meters. Default: 0.1, up to 1,000 vehicles.")]
    live: Annotated[float | None, Setting(
        None, positive, "SECONDS", "Plan the CAVs' routes again from measured times, this often.", saved=False)]
    backend: Annotated[str | None, Setting(
        "auto", one_of("auto", "libsumo", "traci"), "NAME",
        "libsumo, traci, or auto: libsumo where it is installed and there is no window.", saved=False)]
    jobs: Annotated[int | None, Setting(
        None, whole_number(1, "jobs"), "N", "Solver threads and parallel SUMO runs. Default: all cores.", saved=False)]
    scheduler: Annotated[str | None, Setting(
        None, instance_of(str, "an address"), "ADDRESS", "Run SUMO on this Dask cluster.", saved=False)]
# fmt: on


_DECLARED = {name: get_args(hint) for name, hint in get_type_hints(Options, include_extras=True).items()}
TYPES: dict[str, Any] = {name: kind for name, (kind, _) in _DECLARED.items()}
SETTINGS: dict[str, Setting] = {name: setting for name, (_, setting) in _DECLARED.items()}


def _with_a_field_per_setting(kind: Kind) -> Kind:
    kind.__annotations__ = dict(TYPES)
    for name, setting in SETTINGS.items():
        setattr(kind, name, setting.default)
    return kind


@dataclass(frozen=True, kw_only=True)
@_with_a_field_per_setting
class Settings:
    """The checked value of every setting. None leaves the choice to the command."""

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[Options]) -> None: ...

        def __getattr__(self, name: str) -> Any: ...

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            if (value := getattr(self, name)) is not None or setting.default is not None:
                object.__setattr__(self, name, setting.check(value, name))

    @property
    def target_gap(self) -> float:
        """The relative gap that every class of a static plan must reach."""
        return float(self.gap or (1e-6 if self.method == "alternate" else 1e-8))

    def updated(self, **changes: Unpack[Options]) -> "Settings":
        """These settings with some changed. A change to None is no change."""
        for name in changes:
            if name not in SETTINGS:
                raise InputError(f"there is no setting '{name}'. {suggest(name, SETTINGS)}")
        return replace(self, **{name: value for name, value in changes.items() if value is not None})

    def without(self, *names: str) -> "Settings":
        """These settings with some back at their defaults."""
        return replace(self, **{name: SETTINGS[name].default for name in names})


def settings_table() -> str:
    """The table of docs/reference.md."""
    rows = [f"| `{name}` | {setting.described} |" for name, setting in SETTINGS.items()]
    return "\n".join(["| Setting | Meaning |", "|---|---|", *rows])
