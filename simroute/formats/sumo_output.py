"""SUMO's outputs, streamed: a run's files can be far larger than what is kept of them."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from simroute.errors import SumoError

_TELEPORT = re.compile(r"Teleporting vehicle '(.*?)'[;,]")


def records(path: Path, tag: str, child: str = "") -> Iterator[dict[str, str]]:
    """The attributes of each `tag` element, together with those of its last `child`."""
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


def teleported_vehicles(log: Path) -> set[str]:
    """The vehicles that SUMO's log says were teleported. No other output names them."""
    with log.open(encoding="utf-8", errors="replace") as lines:
        return {found[1] for line in lines if (found := _TELEPORT.search(line))}
