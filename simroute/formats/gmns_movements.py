"""GMNS's movement.csv: the turns that may be taken, and their penalties."""

from simroute.errors import InputError, suggest
from simroute.formats.gmns_folder import GmnsFolder
from simroute.formats.gmns_times import in_force
from simroute.formats.link_rows import REVERSE, UseGroups, admitting_cars
from simroute.formats.link_table import Turns
from simroute.formats.table import Table
from simroute.model.basics.units import unit_size
from simroute.model.network import Network

COLUMNS = {"movement": "mvmt_id movement_id"}


def read_turns(folder: GmnsFolder, network: Network, links: Table, groups: UseGroups, when: str | None) -> Turns:
    """Read the turns open to cars from each link that has a movement. `links` includes those closed to cars."""
    table = folder.table("movement", COLUMNS, ["node_id", "ib_link_id", "ob_link_id"])
    if table is None:
        return {}
    table = in_force(table, "movement", folder, "movement_tod", {"penalty": "", "allowed_uses": ""}, when)
    table.refuse("capacity", "cannot be applied, since a turn has its penalty at any flow. Delete the column")
    table.cells("movement")  # only movement_tod.csv needs the ids
    ends = dict(zip(links.ids("link"), zip(links.ids("from"), links.ids("to"), strict=True), strict=True))
    nodes = table.ids("node_id")

    def meeting(column: str, *, inbound: bool) -> list[int | None]:
        """Return each row's link in the direction that meets its node, or None where cars cannot drive it."""
        found, end = [], network.head if inbound else network.tail
        for row, (name, node) in enumerate(zip(table.ids(column), nodes, strict=True)):
            if name not in ends:
                raise InputError(f"{table.place(row, column)}: there is no link '{name}'. {suggest(name, ends)}")
            directed = [network.link_index[each] for each in (name, name + REVERSE) if each in network.link_index]
            link = next((each for each in directed if network.node_ids[end[each]] == node), None)
            if link is None and (directed or node not in ends[name]):
                verb = "end" if inbound else "start"
                raise InputError(f"{table.place(row, column)}: link '{name}' does not {verb} at node '{node}'")
            found.append(link)
        return found

    penalties = table.numbers("penalty", default=0.0) * unit_size("time", table.unit("penalty") or "s", table.source)
    inbound, outbound = meeting("ib_link_id", inbound=True), meeting("ob_link_id", inbound=False)
    turns: dict[int, dict[int, float]] = {}
    for before, after, admitted, penalty in zip(
        inbound, outbound, admitting_cars(table, groups), penalties, strict=True
    ):
        if before is not None:
            onward = turns.setdefault(before, {})
            if after is not None and admitted:
                onward[after] = min(float(penalty), onward.get(after, float(penalty)))  # each lane may have a row
    # Connectors are no streets, so a table of a junction's real movements leaves them out.
    unlisted: dict[int, list[int]] = {}
    for link in sorted(set((~network.passable[network.head]).nonzero()[0].tolist()) - set(outbound)):
        unlisted.setdefault(int(network.tail[link]), []).append(link)
    return {
        link: onward | dict.fromkeys(unlisted.get(int(network.head[link]), ()), 0.0) for link, onward in turns.items()
    }
