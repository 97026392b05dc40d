"""A network from a table of links: CSV, a scenario's inline links, and the core of TNTP and GMNS."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError
from simroute.formats.table import Table, header_key, read_table
from simroute.model.arrays import Floats, ratio
from simroute.model.curves import TimeCurves
from simroute.model.network import Network
from simroute.model.units import unit_size
from simroute.notes import warn

LINK_COLUMNS = {
    "link": "link link_id id edge edge_id",
    "from": "from from_node from_node_id from_id init_node tail tail_node a_node source start start_node u a",
    "to": "to to_node to_node_id to_id term_node head head_node b_node target end end_node v b",
    "time": "free_flow_time vdf_fftt1 vdf_fftt fftt fft free_time t0 time travel_time",
    "capacity": "capacity cap",
    "length": "length distance dist len",
    "speed": "free_speed free_flow_speed speed speed_limit",
    "b": "bpr_b vdf_alpha1 vdf_alpha alpha b",
    "power": "power bpr_power vdf_beta1 vdf_beta beta",
    "toll": "toll",
    "grade": "grade grade_percent slope",
}
NOMINAL_CAPACITY = 1800.0
BELIEVABLE_KMH = (3.0, 200.0)
BELIEVABLE_LINK_KM = 150.0


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """What the user says about a link table. Weights are in its time unit per unit of toll and of length."""

    time_unit: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    bpr: Sequence[float] | None = None
    polynomial: Sequence[float] | None = None
    toll_weight: float = 0.0
    distance_weight: float = 0.0


@dataclass(frozen=True)
class TableNetwork:
    """A network, whether fuel can be computed on it, and its zones where they are not simply nodes."""

    network: Network
    fuel_known: bool
    zones: Mapping[str, int] = field(default_factory=dict)


def read_link_table(path: Path, options: LinkOptions) -> TableNetwork:
    """Read a CSV of links."""
    return network_from_table(read_table(path, LINK_COLUMNS, ["from", "to"], rows_are="links"), options)


def network_from_table(
    table: Table, options: LinkOptions, stated: Mapping[str, str] | None = None, capacity: Floats | None = None
) -> TableNetwork:
    """Build a network. `stated` holds the units that the format gives, and `capacity` overrides the column."""
    if "b" in table and table.column("b") == table.column("to"):
        table = replace(table, aliases={**table.aliases, "b": "bpr_b"})
    assumed: list[str] = []

    def size(quantity: str, given: str | None, usual: str) -> float:
        unit = given or table.unit(quantity) or (stated or {}).get(quantity)
        if unit is None and f"{quantity} in {usual}" not in assumed:
            assumed.append(f"{quantity} in {usual}")
        return unit_size(quantity, unit or usual, table.source)

    length = table.numbers("length", default=0.0)
    length_m = length * size("length", options.length_unit, "miles") if length.any() else length
    raw_terms = _flow_polynomial(table)
    timed = raw_terms is not None or table.filled("time") or not (table.filled("speed") and length.any())
    weighted = options.toll_weight or options.distance_weight
    seconds = size("time", options.time_unit, "minutes") if timed or weighted else 1.0
    if raw_terms is not None:
        curves = _curves_of_flow(table, raw_terms * seconds)
    else:
        if timed:
            free_s = table.numbers("time") * seconds
        else:
            metric = options.length_unit or table.unit("length") or (stated or {}).get("length") or ""
            speed = table.numbers("speed") * size("speed", options.speed_unit, _speed_unit_for(metric))
            _refuse_zero(table, "speed", speed, length > 0)
            free_s = ratio(length_m, speed)
        curves = _curves_of_load(table, options, free_s, table.numbers("capacity") if capacity is None else capacity)
    if assumed:
        warn(f"{table.source}: assuming {' and '.join(assumed)}. If not, set --time-unit or --length-unit.")
    toll = table.numbers("toll", default=0.0) if options.toll_weight else 0.0
    network = Network.from_links(
        table.ids("from"),
        table.ids("to"),
        curves,
        length_m=length_m,
        grade_percent=table.numbers("grade", default=0.0, signed=True),
        surcharge_s=(options.toll_weight * toll + options.distance_weight * length) * seconds,
        link_ids=table.ids("link") if table.filled("link") else None,
        source=table.source,
    )
    return TableNetwork(network, _believable(network, table.source))


def _speed_unit_for(length_unit: str) -> str:
    return "km/h" if length_unit and unit_size("length", length_unit, "length unit") in (1, 1000) else "mph"


def _refuse_zero(table: Table, name: str, values: Floats, needed: np.ndarray) -> None:
    if np.any(zero := (values == 0) & needed):
        raise InputError(f"{table.place(int(zero.argmax()), name)}: must be above zero. To close a link, leave it out")


def _flow_polynomial(table: Table) -> Floats | None:
    """Columns a0, a1, …: the time as a polynomial of the flow itself."""
    powers = [int(key[1:]) for key in map(header_key, table.header) if re.fullmatch(r"a\d\d?", key)]
    if 0 not in powers:
        return None
    terms = [table.numbers(f"a{power}", default=0.0, signed=True) for power in range(1, max(powers) + 1)]
    return np.column_stack([table.numbers("a0"), *terms])


def _curves_of_flow(table: Table, terms: Floats) -> TimeCurves:
    powers = np.arange(terms.shape[1])
    # Capacity only labels the load here. Where none is given, take BPR's: the flow that adds 15 % to the time.
    with np.errstate(all="ignore"):
        reach = (0.15 * terms[:, :1] / terms[:, 1:]) ** (1 / powers[1:])
        nominal = np.where(reach > 0, reach, np.inf).min(axis=1, initial=np.inf)
        capacity = table.numbers("capacity", default=0.0)
        capacity = np.where(capacity > 0, capacity, np.where(np.isfinite(nominal), nominal, NOMINAL_CAPACITY))
        scaled = np.where(terms == 0, 0.0, terms * capacity[:, None] ** powers)
    return TimeCurves.from_terms(terms[:, 0], capacity, polynomial_s=scaled[:, 1:])


def _curves_of_load(table: Table, options: LinkOptions, free_s: Floats, capacity: Floats) -> TimeCurves:
    if options.polynomial is not None:
        _refuse_zero(table, "capacity", capacity, free_s > 0)
        return TimeCurves.polynomial(free_s, np.where(capacity > 0, capacity, NOMINAL_CAPACITY), options.polynomial)
    b, power = options.bpr or (table.numbers("b", default=0.15), table.numbers("power", default=4.0))
    _refuse_zero(table, "capacity", capacity, free_s * b * power > 0)
    return TimeCurves.bpr(free_s, np.where(capacity > 0, capacity, NOMINAL_CAPACITY), b, power)


def _believable(network: Network, source: object) -> bool:
    if not network.length_m.any():
        warn(f"{source}: the links have no lengths, so no fuel is reported.")
        return False
    driven = (network.length_m > 0) & (network.curves.free_s > 0)
    if not driven.any():
        return True
    kmh = float(np.median(network.length_m[driven] / network.curves.free_s[driven])) * 3.6
    km = float(np.median(network.length_m[driven])) / 1000
    if BELIEVABLE_KMH[0] <= kmh <= BELIEVABLE_KMH[1] and km <= BELIEVABLE_LINK_KM:
        return True
    warn(
        f"{source}: the units look wrong: a typical link is {km:,.1f} km long and is driven at {kmh:,.0f} km/h. "
        "No fuel is reported, and times may be wrong too. Set --length-unit and --time-unit."
    )
    return False
