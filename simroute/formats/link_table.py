"""A network from a table of links: CSV, a scenario's inline links, and the core of TNTP and GMNS."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np

from simroute.errors import InputError
from simroute.formats.csv_input import read_table
from simroute.formats.link_rows import UseGroups, drop_links, is_aequilibrae, one_way_rows, open_to_cars
from simroute.formats.link_units import LinkUnits
from simroute.formats.numbers import plain_id
from simroute.formats.reading import PERIOD_NAMES, chosen, chosen_rows
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table, header_key
from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.model.curves import TimeCurves
from simroute.model.network import Network

LINK_COLUMNS = {
    "link": "link link_id id edge edge_id",
    "from": "from from_node from_node_id from_id init_node tail tail_node a_node source start start_node u a",
    "to": "to to_node to_node_id to_id term_node head head_node b_node target end end_node v b",
    "time": "free_flow_time vdf_fftt free_flow_travel_time fftt fft ff_time free_time t0 time travel_time",
    "capacity": "capacity cap lane_capacity",
    "link_capacity": "vdf_cap link_capacity total_capacity",
    "lanes": "lanes num_lanes number_of_lanes n_lanes",
    "length": "vdf_length length distance dist len",
    "speed": "vdf_free_speed free_speed free_flow_speed speed speed_limit",
    "b": "bpr_b bpr_alpha vdf_alpha alpha b",
    "power": "power bpr_power bpr_beta vdf_beta beta",
    "toll": "toll",
    "vdf_toll": "vdf_toll",
    "grade": "grade slope",
    "cav_only": "cav_only",
    "allowed_uses": "allowed_uses allowed_use allow access modes mode",
    "closed": "closed is_closed disabled",
    "enabled": "enabled active open is_open",
    "one_way": "one_way is_one_way",
    "two_way": "two_way bidirectional",
    "direction": "direction dir",
    "period": PERIOD_NAMES,
    "preload": "vdf_preload preload background background_flow",
    "penalty": "vdf_penalty penalty delay",
    "peak_factor": "vdf_phf vdf_plf",
}
NOMINAL_CAPACITY = 1800.0
# In veh/h. A greater capacity cannot be that of one lane.
MOST_PER_LANE = 2400.0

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


def read_links(path: Path) -> Table:
    """Read a CSV of links, with the rows and the VDF columns of the chosen period."""
    table = chosen_rows(read_table(path, LINK_COLUMNS, ["from", "to"], rows_are="links"))
    numbered_columns = (re.fullmatch(r"vdf_[a-z]+_?(\d+)", header_key(c)) for c in table.header)
    periods = sorted({found[1] for found in numbered_columns if found}) or [""]
    period, *others = chosen("period", periods, f"{path}, VDF columns", required=False)
    if others:
        raise InputError(f"{path}: --period must name only one period of the VDF columns")
    for end in ("from", "to"):
        spelling: dict[str, str] = {}
        for row, (node, cell) in enumerate(zip(table.ids(end), table.cells(end), strict=True)):
            if spelling.setdefault(node, cell) != cell and cell.isascii():
                both = f"'{cell}' and '{spelling[node]}'"
                raise InputError(f"{table.place(row, end)}: {both} may be one node or two. Rename one")
    return table.naming(**{name: re.sub(r"vdf_\w+", rf"\g<0>{period} \g<0>", a) for name, a in LINK_COLUMNS.items()})


def driven_links(table: Table, groups: UseGroups) -> Table:
    """Make a row for each link that cars can drive. Refuse what would change the result and cannot be applied."""
    if "b" in table and table.column("b") == table.column("to"):
        table = table.naming(b="bpr_b")
    table = open_to_cars(table, groups)
    table.refuse("preload", "is traffic that would be left out. Put it into the demand, and delete the column")
    table.refuse("penalty", "is a time that would be left out. Add it to the link's time, and delete the column")
    table.refuse("peak_factor", "cannot be applied. Put it into the capacity, and delete it", r"1([.,]0*)?")
    table.refuse("disallow", "cannot be applied. Say who may use the link in a column allowed_uses instead")
    table.refuse("status", "cannot be applied. Mark such links in a column closed instead", "(?!closed).*")
    return one_way_rows(table)


def read_link_table(table: Table, options: LinkOptions) -> TableNetwork:
    """Build the network of the links that cars may use, from a table that is not GMNS."""
    stated = {"length": "m"} if is_aequilibrae(table) else {}
    return network_from_table(driven_links(table, {}), options, stated)


def network_from_table(
    table: Table, options: LinkOptions, stated: Mapping[str, str], kind: Literal["CSV", "GMNS", "TNTP"] = "CSV"
) -> TableNetwork:
    """Build a network. `stated` holds the units that the format gives."""
    units = LinkUnits(table, options, stated)
    length = table.numbers("length", default=0.0)
    length_m = length * units.size("length") if length.any() else length
    if (raw_terms := _flow_polynomial(table)) is not None:
        curves = _curves_of_flow(table, raw_terms * units.size("time"))
    else:
        free_s, capacity = _free_seconds(table, length_m, units), _capacity(table, options, gmns=kind == "GMNS")
        curves = _curves_of_load(table, options, free_s, np.where(capacity > 0, capacity, NOMINAL_CAPACITY))
        blocked = (capacity == 0) & (curves.time(curves.capacity) > curves.time(0 * capacity))
        if kind != "CSV" and blocked.any():
            passable = drop_links(table, blocked.tolist(), "with a capacity of 0")
            return network_from_table(passable, options, stated, kind)
        _refuse_zero(table, "link_capacity" if table.filled("link_capacity") else "capacity", blocked)
    surcharge = options.distance_weight * length
    if options.toll_weight:
        toll = table.numbers("vdf_toll", default=0.0)
        surcharge += options.toll_weight * np.where(toll > 0, toll, table.numbers("toll", default=0.0))
    network = Network.from_links(
        table.ids("from"),
        table.ids("to"),
        curves,
        length_m=length_m,
        grade_percent=table.numbers("grade", default=0.0, signed=True),
        surcharge_s=surcharge * units.size("time") if surcharge.any() else 0.0,
        link_ids=table.ids("link") if table.filled("link") else None,
        source=table.source,
    )
    if any(reserved := table.flags("cav_only", default=False)):
        network = replace(network, allowed=np.array([np.logical_not(reserved), network.allowed[0]]), first_cav_mode=1)
    _refuse_misnamed(table, *["toll"] * bool(options.toll_weight))
    ends = {plain_id(row[end]) for end in map(table.column, ("from", "to")) for row in table.all_rows}
    return TableNetwork(network, units.fuel_known(network), cut_off=sorted(ends - network.node_index.keys()))


def _refuse_misnamed(table: Table, *names: str) -> None:
    """Refuse unused numbers whose name begins like that of a column that the table lacks."""
    for name, column in product(("time", "length", "capacity", "b", "power", "grade", *names), table.unused):
        beginnings = tuple(f"{alias}_" for alias in table.aliases[name].split())
        alike = name not in table and header_key(table.header[column]).startswith(beginnings)
        if alike and any(cell[:1].isdigit() for cell in table.peek(column)):
            raise InputError(
                f"{table.place(None, column)}: this may be the links' {name}, but the rest of its name is no known "
                f"unit. Call it {name}, with a unit such as min or km if it has one, or delete it"
            )


def _free_seconds(table: Table, length_m: Floats, units: LinkUnits) -> Floats:
    """Return each link's free-flow time. A link without one takes it from its length and speed."""
    paced = np.array([not cell for cell in table.cells("time")]) & (table.filled("speed") and table.filled("length"))
    free_s = np.zeros(len(table))
    if not paced.all():
        free_s[~paced] = table.take(~paced).numbers("time") * units.size("time")
    if paced.any():
        rows = table.take(paced)
        speed, length = rows.numbers("speed"), rows.numbers("length")
        _refuse_zero(rows, "speed", (speed == 0) & (length > 0))
        free_s[paced] = ratio(length_m[paced], speed * units.speed_size(speed.max()))
    return free_s


def _capacity(table: Table, options: LinkOptions, *, gmns: bool) -> Floats:
    """Return each link's own capacity, or else that of its lanes. In GMNS, the column capacity is per lane."""
    capacity = table.numbers("link_capacity", default=np.nan)
    if not np.any(rest := np.isnan(capacity)):
        return capacity
    rows = table.take(rest)
    given = rows.numbers("capacity", default=(options.lane_capacity or np.nan) if gmns else None)
    if np.any(missing := np.isnan(given)):
        raise InputError(f"{rows.place(int(missing.argmax()))}: the capacity is missing. Give it, or --lane-capacity")
    wide = np.array([plain_id(cell) not in ("", "0", "1") for cell in rows.peek("lanes")])
    if gmns or re.search("lane|ln|pl$", header_key(table.header[table.column("capacity")])):
        given *= rows.numbers("lanes", default=1.0 if gmns else None)
    elif 0 < given.max(where=wide, initial=0) <= MOST_PER_LANE:
        place = rows.place(int(wide.argmax()), "capacity")
        raise InputError(f"{place}: this may be one lane's or the whole link's. Call it lane_capacity or link_capacity")
    capacity[rest] = given
    return capacity


def _refuse_zero(table: Table, name: str, zero: Flags) -> None:
    if zero.any():
        raise InputError(f"{table.place(int(zero.argmax()), name)}: must be above zero. To close a link, leave it out")


def _flow_polynomial(table: Table) -> Floats | None:
    """Read the columns a0, a1, …, which give the time as a polynomial of the flow. Return None without a0."""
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
        return TimeCurves.polynomial(free_s, capacity, options.polynomial)
    b, power = options.bpr or (table.numbers("b", default=0.15), table.numbers("power", default=4.0))
    return TimeCurves.bpr(free_s, capacity, b, power)
