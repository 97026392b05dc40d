"""Edits of a SUMO network and its signal programs that leave all else as it is written.

netconvert is not used, since it builds every junction anew. On some networks that alone changes the trips by a fifth.
"""

import re
from collections.abc import Collection, Mapping

from simroute.formats.sumo_demand import ROUTED_CLASSES
from simroute.formats.xml_file import Element, document, element_text, elements_of

# The shortest and the longest green that netconvert gives an actuated signal.
LEAST_GREEN_S, MOST_GREEN_S = 5.0, 50.0
_CLOSED_TO = ROUTED_CLASSES - {"ignoring"}


def edited(content: bytes, closed: Collection[str], speeds: Mapping[str, float], *, actuates: bool) -> bytes:
    """Return a network or an additional file with edges closed to cars, other speed limits, or actuated signals."""
    root, *elements = elements_of(content)
    edges = {element.need("id"): element for element in elements if element.tag == "edge"}
    for lane in (lane for edge in closed if edge in edges for lane in edges[edge].children("lane")):
        _close(lane)
    _set_speeds(edges, [element for element in elements if element.tag == "connection"], speeds)
    for program in elements if actuates else ():
        if program.tag == "tlLogic" and program.get("type", "static") == "static":
            _actuate(program)
    return document(root.tag, map(element_text, elements), root.attrib)


def _close(lane: Element) -> None:
    allowed = set(lane.attrib.pop("allow", "all").split()) or {"all"}
    if "all" not in allowed and allowed - _CLOSED_TO:
        lane.set("allow", " ".join(sorted(allowed - _CLOSED_TO)))
    else:
        barred = {*lane.get("disallow", "").split(), *_CLOSED_TO}
        lane.set("disallow", " ".join(sorted(barred)) if "all" in allowed - barred else "all")


def _set_speeds(edges: Mapping[str, Element], connections: list[Element], speeds: Mapping[str, float]) -> None:
    """Set the edges' limits. A lane across a junction gets the mean of its two ends, unless a bend slows it."""
    lanes = {lane.need("id"): lane for edge in edges.values() for lane in edge.children("lane")}
    onward = {f"{c.get('from')}_{c.get('fromLane')}": c.get("via") for c in connections if c.need("from")[0] == ":"}
    for connection in connections:
        ends = {end: connection.need(end) for end in ("from", "to")}
        if ends["from"][0] != ":" and speeds.keys() & ends.values():
            old = [
                edges[edge].children("lane")[int(connection.number(f"{end}Lane"))].number("speed")
                for end, edge in ends.items()
            ]
            new = [speeds.get(edge, speed) for edge, speed in zip(ends.values(), old, strict=True)]
            via = connection.get("via")
            while via in lanes:
                is_straight = (speed := lanes[via].number("speed")) >= 0.99 * sum(old) / 2
                lanes[via].set("speed", f"{sum(new) / 2 if is_straight else min(speed, sum(new) / 2):.2f}")
                via = onward.pop(via, None)
    for edge in speeds.keys() & edges.keys():
        for lane in edges[edge].children("lane"):
            lane.set("speed", f"{speeds[edge]:.2f}")


def _actuate(program: Element) -> None:
    """Keep a signal's phases, and let traffic stretch or cut its main greens, within the bounds that they may state."""
    program.set("type", "actuated")
    for phase in program.children("phase"):
        duration_s, state = phase.time("duration"), phase.need("state")
        is_green = re.search("[gG]", state) and not re.search("[yYu]", state) and duration_s > LEAST_GREEN_S
        if is_green and not {"minDur", "maxDur"} & phase.attrib.keys():
            phase.attrib |= {"minDur": f"{LEAST_GREEN_S:g}", "maxDur": f"{max(duration_s, MOST_GREEN_S):g}"}
