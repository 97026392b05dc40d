"""SUMO's outputs, streamed: a run's files can be far larger than what is kept of them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from simroute.errors import SumoError

# SUMO allows no quote in an id.
_TELEPORT = re.compile(r"Teleporting vehicle '([^']*)'")
_WRONG_LANE = re.compile(r"Teleporting vehicle '([^']*)'; waited too long \(wrong lane\), lane='([^']*)_\d+'")
_NOT_LET_IN = re.compile(r"Vehicle '([^']*)' will not be able to depart")


def records(path: Path, tag: str, child: str = "") -> Iterator[dict[str, str]]:
    """Yield the attributes of each `tag` element, together with those of its last `child`.

    ``stops`` has the begin and end of each stop that it made, where SUMO wrote those.
    """
    parser = expat.ParserCreate()
    found: list[dict[str, str]] = []
    inside = False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal inside
        if name == tag:
            found.append(attributes)
            inside = True
        elif name == child and inside:
            found[-1].update(attributes)
        elif name == "stop" and inside and "started" in attributes:
            found[-1]["stops"] = f"{found[-1].get('stops', '')} {attributes['started']} {attributes.get('ended', -1)}"
        elif name in ("person", "container", "personinfo", "containerinfo"):
            inside = False

    parser.StartElementHandler = start
    try:
        with path.open("rb") as file:
            while chunk := file.read(2**18):
                parser.Parse(chunk)
                yield from found[:-1]
                del found[:-1]
            parser.Parse(b"", True)
    except (expat.ExpatError, FileNotFoundError):
        raise SumoError(f"SUMO's output {path} is incomplete. Is the disk full?") from None
    yield from found


class Mishaps(NamedTuple):
    """The teleports and failed insertions that only SUMO's log reports.

    Attributes
    ----------
    teleported
        The vehicles that were teleported.
    wrong_lane
        Those teleported because their lane did not lead on, each with the first edge on which that happened.
    not_let_in
        Those that were dropped because they could not depart as stated on their route.
    """

    teleported: set[str]
    wrong_lane: dict[str, str]
    not_let_in: set[str]

    @classmethod
    def in_log(cls, log: str) -> "Mishaps":
        """Find the mishaps in the log of a whole run."""
        return cls(set(_TELEPORT.findall(log)), dict(_WRONG_LANE.findall(log)[::-1]), set(_NOT_LET_IN.findall(log)))
