"""Everything that defines a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simroute.errors import InputError
from simroute.model.arrays import Floats
from simroute.model.classes import HUMAN, Fleet, VehicleClass
from simroute.model.curves import TimeCurves
from simroute.model.demand import Demand
from simroute.model.fuel import FuelModel
from simroute.model.limits import check_limit
from simroute.model.network import Network
from simroute.model.settings import Settings
from simroute.model.world import Incident, World


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, its demand, the fleets and the settings. Get one from `simroute.load`, or build your own.

    Attributes
    ----------
    sumo_fuel
        The fuel curve fitted to SUMO's emission model. Where there is one, eco-routing minimises it.
    fuel_known
        False where lengths are missing or the speeds are absurd. No fuel is reported then.
    human_flows
        Counted veh/h per link. Where given, the humans are not solved for (the paper's Problem 2).
    world
        The user's SUMO scenario. A link table has none; one is built when it is simulated.
    cav_type
        vType attributes for the CAVs. Without them CAVs drive like the humans.
    stated_curves
        In a calibrated scenario: the curves as the user's files gave them.
    source
        The network and demand sections of the scenario file, so that it can be written again.
    """

    network: Network
    demand: Demand
    name: str = "scenario"
    description: str = ""
    fleets: tuple[Fleet, ...] = (Fleet(),)
    fuel: FuelModel = field(default_factory=FuelModel)
    sumo_fuel: FuelModel | None = None
    fuel_known: bool = True
    settings: Settings = field(default_factory=Settings)
    human_flows: Floats | None = None
    world: World | None = None
    cav_type: Mapping[str, str] = field(default_factory=dict)
    incidents: tuple[Incident, ...] = ()
    stated_curves: TimeCurves | None = None
    credit: str = ""
    warnings: tuple[str, ...] = ()
    source: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "fleets", tuple(self.fleets))
        check_limit("fleets", len(self.fleets), self.name)
        if not self.fleets or len({fleet.name for fleet in self.fleets}) < len(self.fleets):
            raise InputError(f"{self.name}: needs at least one fleet, and a different name for each")
        if self.demand.fleet_split is not None and len(self.demand.fleet_split) != len(self.fleets):
            raise InputError(f"{self.name}: the demand has tables for {len(self.demand.fleet_split)} fleets")
        if self.human_flows is not None:
            counts = np.asarray(self.human_flows, float)
            if counts.shape != (len(self.network),) or not np.all(np.isfinite(counts) & (counts >= 0)):
                raise InputError(f"{self.name}: human_flows needs one finite flow, 0 or more, per link")
            object.__setattr__(self, "human_flows", counts)
        if not self.network.length_m.any():
            object.__setattr__(self, "fuel_known", False)

    def __repr__(self) -> str:
        size = f"{len(self.network):,} links, {len(self.demand):,} pairs, {self.demand.total:,.0f} veh/h"
        return f"<Scenario {self.name}: {size}>"

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other fleets, fuel model, human flows and so on."""
        if changes.keys() & {"network", "demand"}:
            changes.setdefault("source", None)
        return replace(self, **changes)

    def with_settings(self, **changes: Any) -> "Scenario":
        """A copy with some settings changed. An objective given here overrides the fleets' own."""
        fleets = self.fleets
        if changes.get("objective"):
            fleets = tuple(replace(fleet, objective=None) for fleet in fleets)
        return replace(self, settings=self.settings.updated(**changes), fleets=fleets)

    def with_curves(self, curves: TimeCurves) -> "Scenario":
        """A copy with fitted time curves."""
        return replace(self, network=replace(self.network, curves=curves), stated_curves=self.uncalibrated_curves)

    @property
    def uncalibrated_curves(self) -> TimeCurves:
        """The curves before any calibration."""
        return self.network.curves if self.stated_curves is None else self.stated_curves

    @property
    def objective(self) -> str:
        """The fleets' objective, or their different ones joined by '+'."""
        return "+".join(dict.fromkeys(fleet.objective or self.settings.objective for fleet in self.fleets))

    @property
    def routing_fuel(self) -> FuelModel:
        """The fuel curve that eco-routing minimises."""
        return self.sumo_fuel or self.fuel

    def fleet_split(self) -> Floats:
        """Fleets by pairs: how each pair's CAVs divide."""
        if self.demand.fleet_split is not None:
            return self.demand.fleet_split
        shares = np.array([[fleet.share] for fleet in self.fleets])
        return np.broadcast_to(shares / shares.sum(), (len(shares), len(self.demand)))

    def classes(self, penetration: float) -> list[VehicleClass]:
        """The classes that have vehicles at this rate, humans first."""
        cav_share = self.demand.cav_shares(penetration)
        classes = [VehicleClass(HUMAN, self.demand.flow * (1 - cav_share))]
        for fleet, split in zip(self.fleets, self.fleet_split(), strict=True):
            objective = fleet.objective or self.settings.objective
            weights = {"energy": (0.0, 1.0), "weighted": (fleet.time_weight, fleet.fuel_weight)}.get(objective, (1, 0))
            if weights[1] and not self.fuel_known:
                raise InputError(
                    f"{self.name}: the {objective} objective needs link lengths and believable speeds. "
                    "Check the lengths, --length-unit and --time-unit"
                )
            classes.append(VehicleClass(fleet.name, self.demand.flow * cav_share * split, objective, *weights))
        return [vehicle_class for vehicle_class in classes if vehicle_class.flow.any()]
