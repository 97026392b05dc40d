"""The directed graph that vehicles are routed on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Flags, Floats, Ints, ReadOnlyArrays
from simroute.model.basics.limits import check_limit
from simroute.model.curves import TimeCurves


class LinkKind(IntEnum):
    """What a link stands for. A link table has only roads. A connector joins a zone to an entry or an exit."""

    ROAD = 0
    ENTRY = 1
    EXIT = 2
    TURN = 3
    MINOR_TURN = 4
    SIGNAL_TURN = 5
    CONNECTOR = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Network(ReadOnlyArrays):
    """A road network's links and nodes, in input order and with the user's ids. Build one with `from_links`.

    Attributes
    ----------
    link_ids, node_ids
        The user's id of each link and node.
    tail, head
        Each link's first and last node, as positions in `node_ids`.
    curves
        Each link's travel time as a function of its flow.
    passable
        Per node: False for a zone that starts and ends trips but carries none through.
    allowed
        Modes by links. A mode is a group of vehicles with the same road permissions.
    first_cav_mode
        Where CAVs may drive other roads than humans, `allowed` has every mode twice, and theirs begin here.
    background
        veh/h that load the links but are not routed, such as buses.
    surcharge_s
        Tolls and distance as seconds, which route choice adds to the time.
    coordinates, shapes
        Node positions, and link polylines where links are not straight.
    geographic
        Whether the coordinates are longitude and latitude.

    Examples
    --------
    >>> import simroute
    >>> simroute.load("braess").network.link_ids
    ('1-2', '1-3', '2-4', '2-3', '3-4')
    """

    link_ids: tuple[str, ...] = field(repr=False)
    node_ids: tuple[str, ...] = field(repr=False)
    tail: Ints
    head: Ints
    curves: TimeCurves = field(repr=False)
    length_m: Floats
    grade_percent: Floats
    kind: Ints
    passable: Flags
    allowed: Flags
    background: Floats
    surcharge_s: Floats
    coordinates: Floats | None = None
    shapes: tuple[Floats, ...] | None = field(default=None, repr=False)
    geographic: bool = False
    first_cav_mode: int = 0

    @classmethod
    def from_links(
        cls,
        tails: Sequence[Any],
        heads: Sequence[Any],
        curves: TimeCurves,
        *,
        length_m: Any = 0.0,
        grade_percent: Any = 0.0,
        surcharge_s: Any = 0.0,
        link_ids: Sequence[Any] | None = None,
        source: object = "network",
    ) -> "Network":
        """Build and check a network from each link's end nodes.

        Parameters
        ----------
        tails, heads
            The ids of each link's first and last node. They are kept as text.
        curves
            Each link's travel time as a function of its flow.
        length_m, grade_percent
            One value for all links, or one for each. Without lengths no fuel is reported.
        surcharge_s
            Tolls and distance as seconds, which route choice adds to the time.
        link_ids
            The links' ids. By default they are numbered from 1.
        source
            What error messages call the network.

        Returns
        -------
        Network
            The links in the order given, and the nodes in order of first mention.

        Examples
        --------
        >>> network = Network.from_links(["a", "b"], ["b", "c"], TimeCurves.bpr([60, 90], 1800), length_m=1000)
        >>> network.link_ids, network.node_ids
        (('1', '2'), ('a', 'b', 'c'))
        """
        count = len(curves)
        check_limit("links", count, source)
        ids = tuple(map(str, range(1, count + 1) if link_ids is None else link_ids))
        if count == 0 or not len(tails) == len(heads) == len(ids) == count:
            raise InputError(f"{source}: needs at least one link, and a tail, a head and a curve for each")
        nodes: dict[str, int] = {}
        ends = np.array([nodes.setdefault(str(n), len(nodes)) for link in zip(tails, heads, strict=True) for n in link])
        network = cls(
            link_ids=ids,
            node_ids=tuple(nodes),
            tail=ends[0::2],
            head=ends[1::2],
            curves=curves,
            length_m=np.full(count, length_m, float),
            grade_percent=np.full(count, grade_percent, float),
            kind=np.zeros(count, np.int8),
            passable=np.ones(len(nodes), bool),
            allowed=np.ones((1, count), bool),
            background=np.zeros(count),
            surcharge_s=np.full(count, surcharge_s, float),
        )
        network.check(source)
        return network

    def __len__(self) -> int:
        return len(self.link_ids)

    @cached_property
    def link_index(self) -> dict[str, int]:
        """The position of each link id."""
        return {link: index for index, link in enumerate(self.link_ids)}

    @cached_property
    def node_index(self) -> dict[str, int]:
        """The position of each node id."""
        return {node: index for index, node in enumerate(self.node_ids)}

    def check(self, source: object) -> None:
        """Refuse links that no solver could use.

        Parameters
        ----------
        source
            What the error message calls the network.

        Raises
        ------
        InputError
            If a link is faulty. The message names the first one, and the cause.
        """
        curves = self.curves
        amounts = np.column_stack(
            [curves.free_s, curves.bpr_s, curves.bpr_power, curves.queue_s, self.length_m, self.surcharge_s]
        )
        everything = np.column_stack([amounts, curves.capacity, curves.polynomial_s, self.grade_percent])
        faults = {
            "has a number that is not finite": ~np.isfinite(everything).all(axis=1),
            "has a negative time, length, toll or curve parameter": (amounts < 0).any(axis=1),
            "needs a capacity above zero": curves.capacity <= 0,
            "needs a queue shape above 0 and up to 4": ~((curves.queue_shape > 0) & (curves.queue_shape <= 4)),
            "has a grade beyond 100 %": np.abs(self.grade_percent) > 100,
            "shares its id with another link": np.array([self.link_index[i] for i in self.link_ids])
            != np.arange(len(self)),
            "has '|' in its id, which separates the links of a route": np.array(["|" in i for i in self.link_ids]),
        }
        for cause, faulty in faults.items():
            if faulty.any():
                raise InputError(f"{source}: link '{self.link_ids[faulty.argmax()]}' {cause}")
        if falling := curves.decreasing():
            raise InputError(f"{source}: the time of link '{self.link_ids[falling[0]]}' decreases as its flow grows")
