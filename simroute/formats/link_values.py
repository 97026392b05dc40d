"""CSV files of values per link: counted flows, observed times and fitted curves."""

from pathlib import Path

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.csv_input import read_table
from simroute.formats.csv_output import table_text
from simroute.formats.link_table import LINK_COLUMNS
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, is_margin
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.units import unit_size
from simroute.model.curves import TimeCurves
from simroute.model.network import Network
from simroute.notes import warn

COLUMNS = {
    "link": LINK_COLUMNS["link"],
    "flow": "flow count volume",
    "human flow": "flow_human flow count volume",
    "time": "time travel_time",
    "vehicles": "vehicles samples weight",
}
CURVE_TERMS = ("free_s", "capacity", "bpr_s", "bpr_power", "queue_s", "queue_shape")


def _links(table: Table, network: Network, *, once: bool) -> Ints:
    links: list[int] = []
    seen: set[int] = set()
    for row, name in enumerate(table.cells("link")):
        link = network.link_index.get(name, network.link_index.get(plain_id(name)))
        if link is None:
            table.ids("link")  # a blank is the nearer cause
            raise InputError(f"{table.place(row)}: the network has no link '{name}'. {suggest(name, network.link_ids)}")
        if once and link in seen:
            raise InputError(f"{table.place(row)}: link '{name}' is listed twice")
        links.append(link)
        seen.add(link)
    return np.array(links, int)


def read_counts(path: Path, network: Network) -> Floats:
    """Read the humans' veh/h on each link. A link that is not listed has none."""
    table = read_table(path, COLUMNS, ["link", "human flow"])
    names = enumerate(table.cells("link"))
    table = table.take([row for row, name in names if name in network.link_index or not is_margin(name)])
    flows = np.zeros(len(network))
    flows[_links(table, network, once=True)] = table.numbers("human flow")
    if len(table) < len(network):
        warn(f"{path}: {len(network) - len(table)} links have no count, and are taken to carry no humans.")
    return flows


def read_observations(path: Path, network: Network) -> tuple[Ints, Floats, Floats, Floats | None]:
    """Read links, flows in veh/h, times in seconds and, if given, the vehicles that each time is the mean of."""
    table = read_table(path, COLUMNS, ["link", "flow", "time"])
    if table.unit("time") is None:
        warn(f"{path}: assuming times in seconds. If not, call the column time_min or time_h.")
    seconds = table.numbers("time") * unit_size("time", table.unit("time") or "s", path)
    vehicles = table.numbers("vehicles") if table.filled("vehicles") else None
    return _links(table, network, once=False), table.numbers("flow"), seconds, vehicles


def curves_text(network: Network) -> str:
    """The network's time curves, to full precision."""
    columns = {name: getattr(network.curves, name).tolist() for name in CURVE_TERMS}
    columns |= {f"z{power}_s": term.tolist() for power, term in enumerate(network.curves.polynomial_s.T, start=1)}
    return table_text({"link": network.link_ids, **columns})


def read_curves(path: Path, network: Network) -> TimeCurves:
    """The network's curves, with those that the file lists replaced."""
    table = read_table(path, COLUMNS, ["link", *CURVE_TERMS])
    terms = {name: table.numbers(name) for name in CURVE_TERMS}
    powers: list[Floats] = []
    while (name := f"z{len(powers) + 1}_s") in table:
        powers.append(table.numbers(name, signed=True))
    curves = TimeCurves.from_terms(**terms, polynomial_s=np.column_stack(powers) if powers else None)
    return network.curves.replacing(_links(table, network, once=True), curves)
