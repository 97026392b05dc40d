"""Matrices in the Amitran format, which od2trips reads."""

from collections.abc import Iterator

from simroute.formats.xml_file import Element

MILLISECONDS = 1000.0


def as_intervals(actor: Element) -> Iterator[Element]:
    """Convert an ``actorConfig`` to intervals of tazRelations, which keep their places in the file."""
    for time_slice in actor.children("timeSlice"):
        begin, duration = time_slice.number("startTime"), time_slice.number("duration")
        time_slice.attrib |= {"begin": str(begin / MILLISECONDS), "end": str((begin + duration) / MILLISECONDS)}
        time_slice.tag, time_slice.attrib["id"] = "interval", actor.get("id", "")
        for pair in time_slice.children("odPair"):
            pair.attrib |= {"from": pair.need("origin"), "to": pair.need("destination"), "count": pair.need("amount")}
            pair.tag = "tazRelation"
        yield time_slice
