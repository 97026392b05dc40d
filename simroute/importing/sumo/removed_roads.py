"""Demand that still names roads which its network has lost, as in the second scenario of a comparison."""

from collections.abc import Container
from contextlib import AbstractContextManager
from contextvars import ContextVar

from simroute.context import set_within
from simroute.formats.sumo_demand import VEHICLES
from simroute.formats.xml_file import Element

_is_expected: ContextVar[bool] = ContextVar("roads may have been removed", default=False)


def after_a_change() -> AbstractContextManager[object]:
    """Inside the block, a scenario's demand may name edges that are gone. Its routes then have gaps."""
    return set_within(_is_expected, True)


class RemovedRoads:
    """A filter for such demand. `stranded` has the origin and destination of each trip that has lost either."""

    def __init__(self, edges: Container[str]) -> None:
        self._edges, self._lost_routes = edges, dict[str, tuple[str, str]]()
        self.stranded = set[tuple[str, str]]()

    def survives(self, element: Element) -> bool:
        """Take the missing edges out of an element's routes and via points. Return whether it still has its ends."""
        if not _is_expected.get() or element.tag not in (*VEHICLES, "route", "routeDistribution"):
            return True
        ends = self._lost_routes.get(element.get("route", ""))
        if any(element.get(end, "") and element.get(end) not in self._edges for end in ("from", "to")):
            ends = element.get("from", ""), element.get("to", "")
        for part, name in [(element, "via"), *((route, "edges") for route in element.iter("route"))]:
            if stated := part.get(name, "").split():
                kept = [edge for edge in stated if edge in self._edges]
                if name == "edges" and (kept[:1], kept[-1:]) != (stated[:1], stated[-1:]):
                    ends = stated[0], stated[-1]
                part.attrib = {key: text for key, text in {**part.attrib, name: " ".join(kept)}.items() if text}
        if ends and element.tag in VEHICLES:
            self.stranded.add(ends)
        elif ends:
            self._lost_routes[element.get("id", "")] = ends
        return ends is None
