"""The settings of a study, each declared once, in `Options`.

Its keyword, its flag, its key under ``[settings]``, its attribute of `Settings` and its row in the manual all follow
from that line.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, TypeVar, Unpack

from simroute.errors import InputError, suggest
from simroute.model.options.checks import (
    Check,
    duration,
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
from simroute.model.options.declaring import (
    AT_GIVEN_RATES,
    CALIBRATING,
    CHOOSING_A_PLANNER,
    DRIVING,
    PLANNING,
    STUDYING,
    VALIDATING,
    WITH_CAVS,
    Group,
    Option,
    declared,
)
from simroute.model.options.objectives import OBJECTIVES

Rates = float | str | Collection[float] | Collection[str]
Class = TypeVar("Class", bound=type)


@dataclass(frozen=True)
class Setting(Option):
    """A setting's declaration. calibrated.toml keeps it if it is `saved`, which settings of one call are not."""

    check: Check
    saved: bool = field(default=True, kw_only=True)


# fmt: off
class Options(TypedDict, total=False):
    """The settings as keywords. None, or leaving one out, keeps what the scenario says."""

    penetration: Annotated[Rates | None, Setting(
        Group.COMMON, AT_GIVEN_RATES, "RATES",
        "The share of CAVs: 0.5 or 50%, or where several are taken 0,0.5,1 or 0:1:0.1. Default: by command.",
        parse_rates, saved=False)]
    model: Annotated[str | None, Setting(
        Group.COMMON, CHOOSING_A_PLANNER, "NAME",
        "The planner: static, the paper's, or dynamic, with queues. Default: dynamic in run and calibrate on a SUMO "
        "scenario, and where an edge has a reserved lane; what a calibrated scenario was made with; else static.",
        one_of("static", "dynamic"), saved=False)]
    objective: Annotated[str | None, Setting(
        Group.FLEET, AT_GIVEN_RATES, "NAME",
        "What the fleet minimises: time, energy, social or weighted. As an option it overrides the fleets' own.",
        one_of(*OBJECTIVES), default="time")]
    strategy: Annotated[str | None, Setting(
        Group.FLEET, CHOOSING_A_PLANNER, "NAME",
        "nash takes the humans' routes as given, as in the paper. A leader foresees how they will respond.",
        one_of("nash", "leader"), default="nash")]
    humans: Annotated[str | None, Setting(
        Group.FLEET, AT_GIVEN_RATES, "NAME",
        "The other drivers adapt to an equilibrium, keep the scenario's given routes, or follow SUMO's rerouting "
        "device. The last two select the dynamic planner.",
        one_of("equilibrium", "given", "rerouting"), default="equilibrium")]
    max_detour: Annotated[float | str | None, Setting(
        Group.FLEET, AT_GIVEN_RATES, "SHARE",
        "No CAV's route is more than this share slower than its pair's quickest: 0.15 or 15%.", excess_share)]
    budget: Annotated[float | str | None, Setting(
        Group.COMMON, {"recruit"}, "SHARE", "The share of vehicles that can be had. Default: as many as it takes.",
        parse_rate, saved=False)]
    cav_driving: Annotated[str | None, Setting(
        Group.FLEET, AT_GIVEN_RATES, "NAME",
        "How CAVs follow: human, cautious or close. The scenario's cav_type overrides its attributes.",
        one_of("human", "cautious", "close"), default="human")]
    cav_pce: Annotated[float | None, Setting(
        Group.FLEET, AT_GIVEN_RATES, "CARS",
        "The road space of a CAV, in cars. Default: what its type implies, as calibration fits it.", road_space)]
    method: Annotated[str | None, Setting(
        Group.STATIC, CHOOSING_A_PLANNER, "NAME", "gradient, or the paper's own: alternate.",
        one_of("gradient", "alternate"), default="gradient", selects_static=True)]
    gap: Annotated[float | None, Setting(
        Group.STATIC, PLANNING | {"fit-demand"}, "GAP",
        "The relative gap that every class must reach. Default: 1e-8, and 1e-6 with alternate.",
        positive, selects_static=True)]
    max_routes: Annotated[int | Literal["all"] | None, Setting(
        Group.STATIC, CHOOSING_A_PLANNER, "N",
        "Allow only each pair's N shortest routes ('all' lifts a scenario's limit).",
        route_limit, selects_static=True)]
    max_iterations: Annotated[int | None, Setting(
        Group.STATIC, PLANNING | {"fit-demand"}, "N", "Give up after this many iterations.",
        whole_number(1), default=1000, selects_static=True)]
    seeds: Annotated[int | None, Setting(
        Group.COMMON, VALIDATING | {"audit"}, "N",
        "SUMO runs per rate. Default: as many as --precision takes in run and compare; 4 in audit; else 1.",
        whole_number(1, "seeds"), saved=False)]
    time_limit: Annotated[float | str | None, Setting(
        Group.COMMON, CALIBRATING, "TIME",
        "End by then with the best so far, and say what is missing: 90s, 30min, 1.5h, 1:30:00, or seconds.",
        duration, saved=False)]
    precision: Annotated[float | str | None, Setting(
        Group.SUMO, VALIDATING, "SHARE",
        "Drive as many seeds as this margin of everyone's saving takes, up to --seeds or 30: 0.005 or 0.5%. "
        "Default: 2% in run and compare, without --seeds.",
        positive_share, saved=False)]
    seed: Annotated[int | None, Setting(
        Group.SUMO, DRIVING, "N",
        "The first seed, in place of a configuration's own. Each further run has 1024 more.",
        whole_number(0), default=1)]
    rounds: Annotated[int | None, Setting(
        Group.CALIBRATION, CALIBRATING, "N",
        "The most iterations of each search for routes. Default: 30, or 7 refits with the static planner.",
        whole_number(0, "rounds"), saved=False)]
    calibrate_at: Annotated[Rates | None, Setting(
        Group.CALIBRATION, CALIBRATING & CHOOSING_A_PLANNER, "RATES",
        "The rates to calibrate at. Default: 0,0.5,1, or in run the rates that it validates.",
        parse_rates, saved=False)]
    curve: Annotated[str | None, Setting(
        Group.STATIC, CALIBRATING & CHOOSING_A_PLANNER, "NAME", "The curve to fit: queue, bpr or polynomial.",
        one_of("queue", "bpr", "polynomial"), default="queue", selects_static=True)]
    dispatch: Annotated[str | None, Setting(
        Group.SUMO, DRIVING & WITH_CAVS, "NAME", "Follow the plan's probabilities by quota, or at random.",
        one_of("quota", "random"), default="quota")]
    meso: Annotated[bool | None, Setting(
        Group.SUMO, DRIVING, None, "Use SUMO's mesoscopic model. The public networks set it; --micro turns it off.",
        switch, default=False, opposite="micro")]
    drain: Annotated[bool | None, Setting(
        Group.SUMO, DRIVING | CHOOSING_A_PLANNER, None,
        "Go on past the configuration's end until all have arrived, in SUMO and in the dynamic planner.",
        switch, default=False)]
    fuel_sample: Annotated[float | str | None, Setting(
        Group.SUMO, CALIBRATING - {"fit-demand"} | VALIDATING, "SHARE",
        "The share of vehicles whose fuel SUMO meters. Default: 0.1, up to 1,000 vehicles; all in compare.",
        parse_rate)]
    live: Annotated[float | None, Setting(
        Group.FLEET, VALIDATING | {"export"}, "SECONDS",
        "This often, plan again for the CAVs yet to enter, by measured times. A policy is asked for those on the road.",
        positive, saved=False)]
    backend: Annotated[str | None, Setting(
        Group.COMPUTING, DRIVING, "NAME",
        "libsumo, traci, or auto: libsumo where it is installed and there is no window.",
        one_of("auto", "libsumo", "traci"), default="auto", saved=False)]
    jobs: Annotated[int | None, Setting(
        Group.COMPUTING, STUDYING, "N", "Solver threads and parallel SUMO runs. Default: all cores.",
        whole_number(1, "jobs"), saved=False)]
    scheduler: Annotated[str | None, Setting(
        Group.COMPUTING, DRIVING, "ADDRESS", "Run SUMO on this Dask cluster.",
        instance_of(str, "an address"), saved=False)]
# fmt: on


SETTINGS: dict[str, Setting] = declared(Options)


def _with_a_field_per_setting(kind: Class) -> Class:
    kind.__annotations__ = {name: setting.kind for name, setting in SETTINGS.items()}
    for name, setting in SETTINGS.items():
        setattr(kind, name, setting.default)
    return kind


@dataclass(frozen=True, kw_only=True)
@_with_a_field_per_setting
class Settings:
    """The checked value of every setting, each as an attribute. None leaves the choice to the command.

    Parameters
    ----------
    **options
        Any of the settings that the manual's reference lists. A wrong value raises an `InputError`.

    Examples
    --------
    >>> settings = Settings(penetration="50%", time_limit="30min")
    >>> settings.penetration, settings.time_limit, settings.objective
    ((0.5,), 1800.0, 'time')
    """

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

    @property
    def humans_adapt(self) -> bool:
        """Whether simroute chooses the humans' routes too. Otherwise SUMO and the scenario's files do."""
        return bool(self.humans == "equilibrium")

    def updated(self, **changes: Unpack[Options]) -> "Settings":
        """Return a copy with some settings changed.

        Parameters
        ----------
        **changes
            Settings by name. None is no change.

        Returns
        -------
        Settings
            The changed copy.

        Examples
        --------
        >>> Settings(seeds=5).updated(seed=7, seeds=None).seeds
        5
        """
        for name in changes:
            if name not in SETTINGS:
                raise InputError(f"there is no setting '{name}'. {suggest(name, SETTINGS)}")
        return replace(self, **{name: value for name, value in changes.items() if value is not None})

    def without(self, *names: str) -> "Settings":
        """Return a copy with some settings back at their defaults.

        Parameters
        ----------
        *names
            The settings to reset.

        Returns
        -------
        Settings
            The changed copy.

        Examples
        --------
        >>> Settings(objective="energy").without("objective").objective
        'time'
        """
        return replace(self, **{name: SETTINGS[name].default for name in names})
