"""Free-flow times between the edges of a SUMO network."""

from simroute.formats.sumo_net import SumoNet
from simroute.importing.sumo.road_graph import Mode, RoadGraph
from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import HOUR


class FreeTimes:
    """The free-flow times between edges for the vehicles of one mode."""

    def __init__(self, net: SumoNet, mode: Mode) -> None:
        from scipy.sparse import csr_array

        self._graph, self._zones = RoadGraph(net, [mode]), net.zones
        network = self._graph.network([], [], HOUR)
        usable, size = network.allowed[0], (len(network.node_ids),) * 2
        arcs = network.head[usable].astype("int32"), network.tail[usable].astype("int32")
        self._backwards = csr_array((network.curves.free_s[usable] + 1e-9, arcs), shape=size)
        self._to: dict[int, Floats] = {}

    def seconds(self, origin: str, edge: str, where: int = RoadGraph.START) -> float:
        """Return the time from the start of an edge, or of a zone's nearest edge, to a node of another edge."""
        from scipy.sparse.csgraph import dijkstra

        if (node := self._graph.node(edge, where)) not in self._to:
            self._to[node] = dijkstra(self._backwards, indices=node)
        starts = [self._graph.node(first, RoadGraph.START) for first in self._zones.get(origin, [origin])]
        return float(self._to[node][starts].min())
