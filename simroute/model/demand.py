"""Travel demand between origins and destinations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simroute.errors import InputError, listing, suggest
from simroute.model.basics.arrays import Flags, Floats, Ints, ReadOnlyArrays
from simroute.model.network import Network
from simroute.notes import warn

NOMINAL_TRIPS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand(ReadOnlyArrays):
    """Origin-destination pairs with their flows in veh/h. Build it with `from_pairs`.

    Attributes
    ----------
    origin, destination
        Node positions in the network.
    zone_names
        The user's name for each of those nodes.
    mode
        The row of `Network.allowed` that applies.
    starts_trip
        False for the later legs of a trip through via points, which add time but no vehicles.
    cav_share
        The penetration rate of each pair, where pairs differ.
    fleet_split
        Fleets by pairs: how each pair's CAVs divide, where pairs differ.
    pce, class_pce
        The road space in cars of each pair's vehicles, where any are lorries; and a factor on it by class name.
    is_known
        False for a matrix of zeros, which only lists its pairs. The flows are then a start for `fit_demand` alone.

    Examples
    --------
    >>> import simroute
    >>> demand = simroute.load("braess").demand
    >>> len(demand), demand.pair_name(0), demand.total
    (1, '1 → 4', 4000.0)
    """

    origin: Ints
    destination: Ints
    flow: Floats
    zone_names: Mapping[int, str] = field(repr=False)
    mode: Ints
    starts_trip: Flags
    cav_share: Floats | None = None
    fleet_split: Floats | None = None
    pce: Floats | None = None
    class_pce: Mapping[str, float] = field(default_factory=dict)
    is_known: bool = True

    @classmethod
    def between_nodes(cls, origin: Ints, destination: Ints, flow: Floats, zone_names: Mapping[int, str]) -> "Demand":
        """Build demand of one mode, without via points, from node positions. Nothing is checked.

        Parameters
        ----------
        origin, destination
            Each pair's nodes, as positions in the network.
        flow
            Each pair's veh/h.
        zone_names
            The name of each of those nodes, by its position.

        Returns
        -------
        Demand
            The pairs, in the order given.
        """
        return cls(
            origin=origin,
            destination=destination,
            flow=flow,
            zone_names=zone_names,
            mode=np.zeros(len(flow), np.int64),
            starts_trip=np.ones(len(flow), bool),
        )

    @classmethod
    def from_pairs(
        cls,
        network: Network,
        flows: Mapping[tuple[Any, Any], float],
        *,
        penetration: Mapping[tuple[Any, Any], float] | None = None,
    ) -> "Demand":
        """Build demand from the flows between a network's nodes.

        Parameters
        ----------
        network
            The network whose node ids the pairs use.
        flows
            ``{(origin id, destination id): veh/h}``.
        penetration
            The CAV share of each pair, from 0 to 1. If it is given, a pair that it omits has no CAVs.

        Returns
        -------
        Demand
            The pairs that have flow between two different nodes.

        Examples
        --------
        >>> import simroute
        >>> network = simroute.load("braess").network
        >>> demand = simroute.Demand.from_pairs(network, {(1, 4): 3000, (2, 4): 1000}, penetration={(1, 4): 0.5})
        >>> demand.total, demand.own_penetration
        (4000.0, 0.375)
        """
        for pair, flow in flows.items():
            for node in map(str, pair):
                if node not in network.node_index:
                    raise InputError(f"demand: the network has no node '{node}'. {suggest(node, network.node_ids)}")
            if not 0 <= flow < np.inf:
                raise InputError(f"demand: the flow of {pair} must be a finite number, 0 or more, not {flow}")
        for pair, share in (penetration or {}).items():
            if pair not in flows or not 0 <= share <= 1:
                raise InputError(f"demand: the penetration of {pair} needs a flow, and must lie between 0 and 1")
        pairs = [pair for pair, flow in flows.items() if flow > 0 and str(pair[0]) != str(pair[1])]
        if not pairs:
            raise InputError("demand: there is no flow between different nodes")
        if within := sum(flow for (origin, destination), flow in flows.items() if str(origin) == str(destination)):
            warn(f"demand: {within:,g} veh/h begin and end at one node, and are left out.")
        nodes = np.array([[network.node_index[str(node)] for node in pair] for pair in pairs])
        flow_of_pair = np.array([flows[pair] for pair in pairs], float)
        demand = cls.between_nodes(nodes[:, 0], nodes[:, 1], flow_of_pair, dict(enumerate(network.node_ids)))
        if penetration is None:
            return demand
        return replace(demand, cav_share=np.array([penetration.get(pair, 0.0) for pair in pairs], float))

    def __len__(self) -> int:
        return len(self.flow)

    @property
    def total(self) -> float:
        """The total demand, in trips per hour."""
        return float(self.flow[self.starts_trip].sum())

    @property
    def own_penetration(self) -> float | None:
        """The overall CAV share that the per-pair shares come to, if there are any."""
        if self.cav_share is None:
            return None
        return float((self.flow * self.cav_share)[self.starts_trip].sum()) / self.total

    def cav_shares(self, penetration: float) -> Floats:
        """Compute each pair's CAV share at an overall rate. Per-pair shares stretch linearly toward 0 and toward 1.

        Parameters
        ----------
        penetration
            The share of all trips that are CAVs, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            A share per pair.
        """
        stated = self.own_penetration
        if self.cav_share is None or stated is None or penetration in (0, 1):
            return np.full(len(self), float(penetration))
        if penetration <= stated:
            return self.cav_share * (penetration / stated)
        return 1 - (1 - self.cav_share) * ((1 - penetration) / (1 - stated))

    def pair_name(self, pair: int) -> str:
        """Name a pair by the user's ids.

        Parameters
        ----------
        pair
            The pair's position.

        Returns
        -------
        str
            ``"origin → destination"``.
        """
        return f"{self.zone_names[int(self.origin[pair])]} → {self.zone_names[int(self.destination[pair])]}"

    def take(self, pairs: Ints) -> "Demand":
        """Select some pairs.

        Parameters
        ----------
        pairs
            The pairs' positions.

        Returns
        -------
        Demand
            Those pairs, in that order.
        """
        per_pair: dict[str, Any] = {
            name: value[..., pairs] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **per_pair)


def nominal_trips(pairs: int) -> int:
    """Return the trips to give each of the pairs that a matrix only lists: few enough in all to jam no network."""
    return max(NOMINAL_TRIPS // max(pairs, 1), 1)


def report_unreachable(amounts: Mapping[str, float], unit: str, skip: bool, source: object) -> None:
    """Refuse demand that has no route, listing it by pair, or warn if the user asked to `skip` it."""
    if not amounts:
        return
    largest = sorted(amounts.items(), key=lambda item: -item[1])
    pairs = listing((f"{pair} ({amount:g})" for pair, amount in largest), most=20)
    message = f"{source}: {sum(amounts.values()):g} {unit} have no route: {pairs}."
    if not skip:
        raise InputError(f"{message} Mend the network, or leave them out with --skip-unreachable")
    warn(f"{message} They are left out.")
