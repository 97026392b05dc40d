"""CSV files of values per link: counted flows, observed times and fitted curves."""

from pathlib import Path

import numpy as np

from simroute.errors import InputError, listing, suggest
from simroute.formats.csv_input import read_table
from simroute.formats.csv_output import table_text
from simroute.formats.link_table import LINK_COLUMNS
from simroute.formats.numbers import plain_id
from simroute.formats.reading import PERIOD_NAMES, chosen_rows
from simroute.formats.table import Table, is_margin
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.units import unit_size
from simroute.model.curves import TimeCurves
from simroute.model.network import Network

COLUMNS = {
    "link": LINK_COLUMNS["link"],
    "flow": "flow count volume",
    "time": "time travel_time",
    "vehicles": "vehicles samples weight",
}
CURVE_TERMS = ("free_s", "capacity", "bpr_s", "bpr_power", "queue_s", "queue_shape")


def _links(table: Table, network: Network, *, once: bool) -> Ints:
    names = [cell if cell in network.link_index else plain_id(cell) for cell in table.cells("link")]
    first_row: dict[str, int] = {}
    for row, name in enumerate(names):
        if name not in network.link_index:
            table.ids("link")  # a blank is the nearer cause
            raise InputError(f"{table.place(row)}: the network has no link '{name}'. {suggest(name, network.link_ids)}")
        if once and first_row.setdefault(name, row) != row:
            raise InputError(f"{table.place(row)}: link '{name}' is listed twice")
    return np.array([network.link_index[name] for name in names], int)


def read_human_flows(path: Path, network: Network) -> Floats:
    """Read the humans' veh/h on each link. Only a link that takes no time may be left out."""
    aliases = {"link": COLUMNS["link"], "flow": f"flow_human {COLUMNS['flow']}", "period": PERIOD_NAMES, "mode": "mode"}
    table = read_table(path, aliases, ["link", "flow"])
    table = chosen_rows(table.take(name in network.link_index or not is_margin(name) for name in table.cells("link")))
    flows = np.full(len(network), np.nan)
    flows[_links(table, network, once=True)] = table.numbers("flow")
    if missing := np.flatnonzero(np.isnan(flows) & (network.curves.time(network.curves.capacity) > 0)).tolist():
        raise InputError(
            f"{path}: {len(missing):,} links have no count: {listing(network.link_ids[link] for link in missing)}. "
            "The counts stand for all the humans' trips, so every link needs one, even if it is 0"
        )
    return np.nan_to_num(flows)


def read_observations(path: Path, network: Network) -> tuple[Ints, Floats, Floats, Floats | None]:
    """Read links, flows in veh/h, times in seconds and, if given, the vehicles that each time is the mean of."""
    table = read_table(path, COLUMNS, ["link", "flow", "time"])
    links, advice = _links(table, network, once=False), "Call the column time_s, time_min or time_h"
    seconds = table.numbers("time") * unit_size("time", table.unit("time") or "s", table.place(None, "time"), advice)
    if table.unit("time") is None and np.median(seconds - network.curves.free_s[links] / 2) < 0:
        raise InputError(f"{table.place(None, 'time')}: as seconds, these are far below the free-flow times. {advice}")
    return links, table.numbers("flow"), seconds, table.numbers("vehicles") if table.filled("vehicles") else None


def curves_text(network: Network) -> str:
    """Format the network's time curves as CSV, to full precision."""
    columns = {name: getattr(network.curves, name).tolist() for name in CURVE_TERMS}
    columns |= {f"z{power}_s": term.tolist() for power, term in enumerate(network.curves.polynomial_s.T, start=1)}
    return table_text({"link": network.link_ids, **columns})


def read_curves(path: Path, network: Network) -> TimeCurves:
    """Return the network's curves, with those that the file lists replaced."""
    table = read_table(path, COLUMNS, ["link", *CURVE_TERMS])
    terms = {name: table.numbers(name) for name in CURVE_TERMS}
    powers: list[Floats] = []
    while (name := f"z{len(powers) + 1}_s") in table:
        powers.append(table.numbers(name, signed=True))
    curves = TimeCurves.from_terms(**terms, polynomial_s=np.column_stack(powers) if powers else None)
    return network.curves.replacing(_links(table, network, once=True), curves)
