"""Everything that defines a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats
from simroute.model.basics.limits import check_limit
from simroute.model.classes import HUMAN, Fleet, VehicleClass
from simroute.model.curves import TimeCurves
from simroute.model.demand import Demand
from simroute.model.electric import ElectricModel
from simroute.model.fuel import FuelModel
from simroute.model.network import Network
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import Choices
from simroute.model.scenario_parts import AS_IS, Parts, Provenance, curves_apart, network_with
from simroute.model.settings import Options, Settings
from simroute.model.sumo_scenario import Incident, SumoScenario
from simroute.model.vehicles.resampling import is_same_traffic, with_demand
from simroute.model.vehicles.vehicle_types import (
    DRIVING_STYLES,
    Attributes,
    headway_s,
    is_electric,
    step_length_s,
    taking_space,
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Scenario:
    """A network, its demand, the fleets and the settings. Get one from `simroute.load`, or build your own.

    A scenario never changes: `replace` and `with_settings` return copies. What calibration adds is in `fitted`, and
    where it all came from is in `provenance`. Their parts can be read as attributes, and given as arguments, too.

    Parameters
    ----------
    network, demand
        The roads and the trips on them. Both are required.
    name, description, credit
        What results call the scenario, what it is, and whose data it is.
    fleets
        The fleets among which the CAVs are divided. The default is one, named ``cav``.
    fuel
        The fuel model. The default is the paper's.
    sumo_fuel
        The fuel model fitted to SUMO's emission model.
    fuel_known
        False where lengths are missing or the speeds are absurd. No fuel is reported then.
    settings
        The settings, which a command's keywords override.
    human_flows
        Counted veh/h per link. Where given, the humans are not solved for (the paper's Problem 2).
    world
        The user's SUMO scenario. A link table has none; one is built when it is simulated.
    cav_type
        vType attributes for the CAVs, over those of the setting ``cav_driving``. By default CAVs drive like the humans.
    incidents
        Speed limits that apply in SUMO, and that no plan knows of.
    stated_curves
        The curves before calibration. If they are given, those of `network` count as fitted.
    warnings, source
        The warnings from loading, and the network and demand sections of the scenario's file.
    stated_network
        The network with the curves that its files state. `network` has the fitted curves, where there are any.
    fitted, provenance
        All that calibration added, and all that says where the scenario came from.
    human_routes
        Where the humans do not adapt: what they were seen to drive. Each command fills it in for its planner.

    Examples
    --------
    >>> from simroute import Demand, Network, Scenario, TimeCurves
    >>> network = Network.from_links(["a", "a"], ["b", "b"], TimeCurves.bpr([600, 900], [1000, 2000]))
    >>> Scenario(network, Demand.from_pairs(network, {("a", "b"): 2500}), name="two roads")
    <Scenario two roads: 2 links, 1 pairs, 2,500 veh/h>
    """

    stated_network: Network
    demand: Demand
    fleets: tuple[Fleet, ...]
    fuel: FuelModel
    fuel_known: bool
    settings: Settings
    human_flows: Floats | None
    world: SumoScenario | None
    cav_type: Mapping[str, str]
    incidents: tuple[Incident, ...]
    fitted: Fitted
    provenance: Provenance
    human_routes: Choices | None

    def __init__(
        self,
        network: Network = AS_IS,
        demand: Demand = AS_IS,
        name: str = AS_IS,
        description: str = AS_IS,
        fleets: Sequence[Fleet] = (Fleet(),),
        fuel: FuelModel = FuelModel(),
        sumo_fuel: FuelModel | None = AS_IS,
        fuel_known: bool = True,
        settings: Settings = Settings(),
        human_flows: ArrayLike | None = None,
        world: SumoScenario | None = None,
        cav_type: Mapping[str, str] = MappingProxyType({}),
        incidents: Sequence[Incident] = (),
        stated_curves: TimeCurves | None = AS_IS,
        credit: str = AS_IS,
        warnings: Sequence[str] = AS_IS,
        source: Mapping[str, Any] | None = AS_IS,
        *,
        stated_network: Network = AS_IS,
        fitted: Fitted = Fitted(),
        provenance: Provenance = Provenance(),
        human_routes: Choices | None = None,
    ) -> None:
        if demand is AS_IS or network is stated_network is AS_IS:
            raise TypeError("a Scenario needs a network and a demand")
        stated_network, fitted = curves_apart(network, stated_curves, stated_network, fitted)
        origin: dict[str, Any] = {"name": name, "description": description, "credit": credit}
        origin |= {"warnings": warnings if warnings is AS_IS else tuple(warnings), "source": source}
        vars(self).update(
            stated_network=stated_network,
            demand=demand,
            fleets=tuple(fleets),
            fuel=fuel,
            fuel_known=fuel_known and bool(stated_network.length_m.any()),
            settings=settings,
            human_flows=None if human_flows is None else np.asarray(human_flows, float),
            world=world,
            cav_type=dict(cav_type),
            incidents=tuple(incidents),
            human_routes=human_routes,
            fitted=fitted if sumo_fuel is AS_IS else replace(fitted, fuel=sumo_fuel),
            provenance=replace(provenance, **{key: value for key, value in origin.items() if value is not AS_IS}),
        )
        self._check()

    def _check(self) -> None:
        check_limit("fleets", len(self.fleets), self.name)
        if not self.fleets or len({fleet.name for fleet in self.fleets}) < len(self.fleets):
            raise InputError(f"{self.name}: needs at least one fleet, and a different name for each")
        if self.demand.fleet_split is not None and len(self.demand.fleet_split) != len(self.fleets):
            raise InputError(f"{self.name}: the demand has tables for {len(self.demand.fleet_split)} fleets")
        counts = self.human_flows
        if counts is not None and not (
            counts.shape == (len(self.network),) and np.all(np.isfinite(counts) & (counts >= 0))
        ):
            raise InputError(f"{self.name}: human_flows needs one finite flow, 0 or more, per link")

    def __repr__(self) -> str:
        size = f"{len(self.network):,} links, {len(self.demand):,} pairs, {self.demand.total:,.0f} veh/h"
        return f"<Scenario {self.name}: {size}>"

    def replace(self, **changes: Unpack[Parts]) -> "Scenario":
        """Return a copy with some parts replaced, such as the fleets, the fuel model or the demand.

        Parameters
        ----------
        **changes
            Arguments of `Scenario`. With a new demand, SUMO's vehicles are thinned or copied to match it.

        Returns
        -------
        Scenario
            The changed copy.

        Examples
        --------
        >>> import simroute
        >>> simroute.load("braess").replace(fleets=[simroute.Fleet(objective="social")]).objective
        'social'
        """
        if changes.keys() & {"network", "demand"}:
            changes.setdefault("source", None)
            if self.world is not None and "world" not in changes:
                changes["world"] = self._world_for(self.world, changes.get("demand", self.demand))
        arguments: dict[str, Any] = dict(changes)
        return replace(self, **arguments)

    def _world_for(self, world: SumoScenario, demand: Demand) -> SumoScenario | None:
        if world.from_table:
            return None  # it is built again when it is needed
        return world if is_same_traffic(self.demand, demand) else with_demand(world, self.demand, demand)

    def with_settings(self, **changes: Unpack[Options]) -> "Scenario":
        """Return a copy with some settings changed.

        Parameters
        ----------
        **changes
            Settings by name. None is no change. An objective given here overrides the fleets' own.

        Returns
        -------
        Scenario
            The changed copy.

        Examples
        --------
        >>> import simroute
        >>> simroute.load("braess").with_settings(penetration="0:1:0.5").settings.penetration
        (0.0, 0.5, 1.0)
        """
        fleets = self.fleets
        if changes.get("objective"):
            fleets = tuple(replace(fleet, objective=None) for fleet in fleets)
        fitted = self.fitted
        if changes.get("cav_driving") not in (None, self.settings.cav_driving):
            fitted = replace(fitted, cav_pce=None)  # it was that of other CAVs
        return self.replace(settings=self.settings.updated(**changes), fleets=fleets, fitted=fitted)

    def with_curves(self, curves: TimeCurves) -> "Scenario":
        """Return a copy with fitted time curves. `stated_network` keeps the original ones.

        Parameters
        ----------
        curves
            A curve for every link.

        Returns
        -------
        Scenario
            The copy, whose `network` has these curves.
        """
        return self.replace(fitted=replace(self.fitted, curves=curves))

    @cached_property
    def network(self) -> Network:
        """The network with the curves in force: the fitted ones, or else the stated ones."""
        return network_with(self.stated_network, self.fitted.curves)

    @property
    def uncalibrated_curves(self) -> TimeCurves:
        """The curves before any calibration."""
        return self.stated_network.curves

    @property
    def stated_curves(self) -> TimeCurves | None:
        """The curves as the user's files gave them, or None if no fitted curves replace them."""
        return None if self.fitted.curves is None else self.uncalibrated_curves

    @property
    def sumo_fuel(self) -> FuelModel | None:
        """The fuel curve fitted to SUMO's emission model."""
        return self.fitted.fuel

    @property
    def name(self) -> str:
        """The scenario's name in the results."""
        return self.provenance.name

    @property
    def description(self) -> str:
        """A sentence that describes the scenario."""
        return self.provenance.description

    @property
    def credit(self) -> str:
        """The credit for the scenario's data."""
        return self.provenance.credit

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were given while the scenario was loaded."""
        return self.provenance.warnings

    @property
    def source(self) -> Mapping[str, Any] | None:
        """The network and demand sections of the scenario's file, or None."""
        return self.provenance.source

    @property
    def encoding(self) -> str | None:
        """The code page that was named for the user's files that are not Unicode."""
        return (self.source or {}).get("network", {}).get("encoding")

    def trip_ends(self) -> list[tuple[str, str]]:
        """Name the origin and the destination of each of SUMO's vehicles.

        Returns
        -------
        list of tuple
            The zones that its file names, or else its first and last edge.
        """
        assert self.world is not None
        trips, demand, ends = self.world.trips, self.demand, []
        for legs, stated, element in zip(trips.legs, trips.attributes, trips.elements, strict=True):
            first, last = demand.zone_names[demand.origin[legs[0]]], demand.zone_names[demand.destination[legs[-1]]]
            origin, destination = element.cell or (stated.get("fromTaz", first), stated.get("toTaz", last))
            ends.append((origin, destination))
        return ends

    @property
    def objective(self) -> str:
        """The fleets' objective, or their different ones joined by '+'."""
        return "+".join(dict.fromkeys(fleet.objective or self.settings.objective for fleet in self.fleets))

    @property
    def routing_fuel(self) -> FuelModel:
        """The fuel curve that eco-routing minimises."""
        return self.electric.for_routing if is_electric(self.cav_attributes) else self.sumo_fuel or self.fuel

    @property
    def electric(self) -> ElectricModel:
        """The energy model that applies if the CAVs are electric: the fitted one, or else the default."""
        return self.fitted.electric or ElectricModel()

    @property
    def cav_attributes(self) -> Attributes:
        """The vType attributes that override each CAV's own. On a link table they also express a given `cav_pce`."""
        pce = self.settings.cav_pce
        implied = taking_space(pce) if self._is_table and pce not in (None, 1) else {}
        return {**DRIVING_STYLES[self.settings.cav_driving], **implied, **self.cav_type}

    @property
    def _is_table(self) -> bool:
        return self.world is None or self.world.from_table

    @property
    def step_s(self) -> float:
        """SUMO's step length. The CAVs' type sets it for all rates, since it changes the humans' capacity too."""
        stated = self.world.options.get("step-length") if self.world else None
        return step_length_s(self.cav_attributes, None if stated is None else float(stated))

    @property
    def cav_pce(self) -> float:
        """The road space of a CAV in cars: as given, or fitted, or as its type implies."""
        if known := self.settings.cav_pce or self.fitted.cav_pce:
            return float(known)
        if self._is_table and self.settings.cav_driving == "human":
            return 1.0  # a table's curves are the user's own statement, which a type for SUMO does not change
        return headway_s(self.cav_attributes, self.step_s) / headway_s({}, self.step_s)

    @property
    def cavs_drive_differently(self) -> bool:
        """Whether the CAVs' type or road space differs from the humans'."""
        return bool(self.cav_attributes) or self.cav_pce != 1

    @property
    def cavs_differ(self) -> bool:
        """Whether being a CAV matters in SUMO on the same route: they have a type or lanes of their own."""
        return bool(self.cav_attributes or self.network.first_cav_mode)

    def fleet_split(self) -> Floats:
        """Compute how each pair's CAVs divide among the fleets.

        Returns
        -------
        numpy.ndarray
            Shares, as fleets by pairs.
        """
        if self.demand.fleet_split is not None:
            return self.demand.fleet_split
        shares = np.array([[fleet.share] for fleet in self.fleets])
        return np.broadcast_to(shares / shares.sum(), (len(shares), len(self.demand)))

    def adapts(self, class_name: str) -> bool:
        """Tell whether a planner may choose a class's routes.

        Parameters
        ----------
        class_name
            ``human``, or a fleet's name.

        Returns
        -------
        bool
            True for any fleet, and for the humans if the setting ``humans`` is ``equilibrium``.
        """
        return class_name != HUMAN or self.settings.humans_adapt

    def classes(self, penetration: float) -> list[VehicleClass]:
        """Divide the demand into humans and fleets at a penetration rate.

        Parameters
        ----------
        penetration
            The share of CAVs, from 0 to 1.

        Returns
        -------
        list of VehicleClass
            The classes that have vehicles, humans first, each with its objective and its veh/h per pair.

        Examples
        --------
        >>> import simroute
        >>> {each.name: each.flow.tolist() for each in simroute.load("braess").classes(0.25)}
        {'human': [3000.0], 'cav': [1000.0]}
        """
        cav_share = self.demand.cav_shares(penetration)
        pce = self.demand.class_pce
        classes = [VehicleClass(HUMAN, self.demand.flow * (1 - cav_share), pce=pce.get(HUMAN, 1.0))]
        for fleet, split in zip(self.fleets, self.fleet_split(), strict=True):
            objective = fleet.objective or self.settings.objective
            weights = {"energy": (0.0, 1.0), "weighted": (fleet.time_weight, fleet.fuel_weight)}.get(objective, (1, 0))
            if weights[1] and not self.fuel_known:
                raise InputError(
                    f"{self.name}: the {objective} objective needs link lengths and believable speeds. "
                    "Check the lengths, --length-unit and --time-unit"
                )
            flow, space = self.demand.flow * cav_share * split, pce.get(fleet.name, self.cav_pce)
            classes.append(VehicleClass(fleet.name, flow, objective, *weights, space, self.network.first_cav_mode))
        return [vehicle_class for vehicle_class in classes if vehicle_class.flow.any()]
