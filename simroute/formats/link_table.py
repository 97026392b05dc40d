"""A network from a table of links: CSV, a scenario's inline links, and the core of TNTP and GMNS."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.csv_input import read_table
from simroute.formats.link_rows import is_aequilibrae, numbered, one_way_rows, open_to_cars, without
from simroute.formats.numbers import plain_id
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table, header_key
from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.model.basics.units import unit_size
from simroute.model.curves import TimeCurves
from simroute.model.network import Network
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
    "cav_only": "cav_only",
}
NOMINAL_CAPACITY = 1800.0
BELIEVABLE_KMH = (3.0, 200.0)
BELIEVABLE_LINK_KM = 150.0
# Columns of other programs' tables that would change the answer, and what holds without them.
_UNREAD = {
    "each row is one-way, unless directed is false": "oneway one_way two_way twoway bidirectional dir",
    "every link is open": "closed is_closed disabled enabled active access allow disallow",
    "only the demand loads the links": "preload background background_flow vdf_preload1",
    "a link's time is that of its curve alone": "penalty delay vdf_penalty1",
    "only the first period's VDF columns are": "vdf_fftt2 vdf_cap2 vdf_alpha2 vdf_beta2",
}

Turns = Mapping[int, Mapping[int, float]]
"""For each link whose turns are restricted: the links that may follow it, each with a penalty in seconds."""


@dataclass(frozen=True)
class TableNetwork:
    """A network as its table lists it, and what else its files say.

    Attributes
    ----------
    zones
        The nodes of each zone, where zones are not simply nodes.
    cut_off
        Nodes that are left out because all their links are closed.
    """

    network: Network
    fuel_known: bool
    zones: Mapping[str, Sequence[int]] = field(default_factory=dict)
    turns: Turns = field(default_factory=dict)
    cut_off: Sequence[str] = ()

    def knowing_nodes_of(self, listed: Table) -> "TableNetwork":
        """With `cut_off` taken from the table as it was before any link was closed."""
        nodes = dict.fromkeys(listed.cells("from") + listed.cells("to"))
        known = self.network.node_index
        return replace(self, cut_off=[node for node in map(plain_id, nodes) if node not in known])


def read_links(path: Path) -> Table:
    """Read a CSV of links."""
    return read_table(path, LINK_COLUMNS, ["from", "to"], rows_are="links")


def read_link_table(table: Table, options: LinkOptions) -> TableNetwork:
    """The links that cars may use, of a table that is not GMNS."""
    note_unread_columns(table, options)
    if "lanes" in table and set(table.cells("lanes")) != {"1"}:
        warn(f"{table.source}: the column 'lanes' is not read: outside GMNS, a capacity is the whole link's.")
    stated = {"length": "m"} if is_aequilibrae(table) else {}
    return network_from_table(one_way_rows(open_to_cars(table, {})), options, stated).knowing_nodes_of(table)


def note_unread_columns(table: Table, options: LinkOptions) -> None:
    """Name the columns that would change the answer if they were read."""
    for outcome, names in _UNREAD.items():
        table.note_unread(names.split(), outcome)
    if not is_aequilibrae(table):
        table.note_unread(["modes", "mode"], "every link is open to cars, unless allowed_uses says otherwise")
    if not options.toll_weight:
        table.note_unread(["toll", "vdf_toll1"], "tolls count only with --toll-weight")


def network_from_table(
    table: Table,
    options: LinkOptions,
    stated: Mapping[str, str] | None = None,
    capacity: Floats | None = None,
    *,
    zero_capacity_closes: bool = False,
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
        # A link without a time of its own takes it from its length and speed.
        paced = np.zeros(len(table), bool)
        if table.filled("speed") and length.any():
            paced = np.array([not cell for cell in table.cells("time")]) if timed else ~paced
        free_s = np.zeros(len(table))
        if not paced.all():
            free_s[~paced] = _rows(table, ~paced).numbers("time") * seconds
        if paced.any():
            metric = options.length_unit or table.unit("length") or (stated or {}).get("length") or ""
            unit = size("speed", options.speed_unit, _speed_unit_for(metric))
            free_s[paced] = _paced_seconds(_rows(table, paced), length_m[paced], unit)
        capacity = table.numbers("capacity") if capacity is None else capacity
        blocked = (capacity == 0) & _slows(table, options, free_s)
        if zero_capacity_closes and blocked.any():
            rest = without(numbered(table), blocked.tolist(), "with a capacity of 0")
            return network_from_table(rest, options, stated, capacity[~blocked], zero_capacity_closes=True)
        if zero_capacity_closes and (unlimited := int(np.sum(capacity == 0))):
            warn(f"{table.source}: {unlimited:,} links have a capacity of 0 but a constant time, and stay open.")
        _refuse_zero(table, "capacity", capacity, blocked)
        curves = _curves_of_load(table, options, free_s, np.where(capacity > 0, capacity, NOMINAL_CAPACITY))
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
    if any(reserved := table.flags("cav_only", default=False)):
        network = replace(network, allowed=np.array([np.logical_not(reserved), network.allowed[0]]), first_cav_mode=1)
    return TableNetwork(network, _believable(network, table.source))


def _rows(table: Table, wanted: Flags) -> Table:
    return table if wanted.all() else table.take(np.flatnonzero(wanted).tolist())


def _paced_seconds(table: Table, length_m: Floats, speed_unit: float) -> Floats:
    speed = table.numbers("speed") * speed_unit
    _refuse_zero(table, "speed", speed, length_m > 0)
    if lines := [str(line) for line, cell in zip(table.lines, table.cells("length"), strict=True) if not cell]:
        warn(f"{table.source}, {table.row_word} {listing(lines)}: with neither a length nor a time, a link takes 0 s.")
    return ratio(length_m, speed)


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


def _bpr(table: Table, options: LinkOptions) -> Sequence[float | Floats]:
    return options.bpr or (table.numbers("b", default=0.15), table.numbers("power", default=4.0))


def _slows(table: Table, options: LinkOptions, free_s: Floats) -> Flags:
    """The links whose time depends on their capacity."""
    b, power = (1.0, 1.0) if options.polynomial is not None else _bpr(table, options)
    return free_s * b * power > 0


def _curves_of_load(table: Table, options: LinkOptions, free_s: Floats, capacity: Floats) -> TimeCurves:
    if options.polynomial is not None:
        return TimeCurves.polynomial(free_s, capacity, options.polynomial)
    return TimeCurves.bpr(free_s, capacity, *_bpr(table, options))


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
