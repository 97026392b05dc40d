"""The options that name a scenario's files and say how they are read, each declared once.

Its keyword of `load` and `init`, its flag, its key in a scenario file and its row in the manual all follow from that
line.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypedDict

from simroute.model.options.declaring import PLANNING, STUDYING, Group, Option, declared

PathLike = str | os.PathLike[str]

_LOADING = STUDYING | {"init"}
_READING_TABLES = PLANNING | {"init", "fit-demand"}


@dataclass(frozen=True)
class Input(Option):
    """An input option.

    Attributes
    ----------
    section, key
        Its place in a scenario file. The key is its name unless stated.
    bounds
        The limits of a number, as pydantic's ``Field`` takes them.
    """

    section: str = field(default="network", kw_only=True)
    key: str | None = field(default=None, kw_only=True)
    bounds: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    @property
    def is_path(self) -> bool:
        """Whether the option names files. A scenario file gives those relative to itself."""
        return self.word == "FILE"


# fmt: off
class _MainFiles(TypedDict, total=False):
    net: Annotated[PathLike | None, Input(
        Group.FILES, _LOADING, "FILE",
        "Instead of a scenario: a SUMO network, a TNTP or CSV link table, or a GMNS folder.", key="file")]
    demand: Annotated[PathLike | Sequence[PathLike] | None, Input(
        Group.FILES, _LOADING, "FILE", "Trips, flows, routes, TAZ or a matrix. May be repeated.",
        section="demand", key="file")]


class LoadOptions(TypedDict, total=False):
    """The keywords of `load` that say how its files are read. None, or leaving one out, keeps what the file says."""

    scale: Annotated[float | None, Input(
        Group.FILES, _LOADING, "FACTOR", "A factor on the demand.", section="demand", default=1.0, bounds={"gt": 0})]
    skip_unreachable: Annotated[bool | None, Input(
        Group.FILES, _LOADING, None, "Leave out demand that has no route, instead of refusing it.",
        section="demand", default=False)]
    matrix: Annotated[str | None, Input(
        Group.FILES, _LOADING, "NAME", "The matrix to read, where an OMX file has several.", section="demand")]
    period: Annotated[str | None, Input(
        Group.FILES, _LOADING, "NAME",
        "The period to read, where a table has several: AM, or the number of the VDF columns. AM,PM adds two up.",
        section="demand")]
    mode: Annotated[str | None, Input(
        Group.FILES, _LOADING, "NAME", "The mode to read, where a demand table has several. car,taxi adds two up.",
        section="demand")]
    encoding: Annotated[str | None, Input(
        Group.FILES, _LOADING, "NAME", "The code page of files that are not Unicode, such as cp1252 or cp932.")]
    human_counts: Annotated[PathLike | None, Input(
        Group.FILES, {"solve", "sweep", "calibrate", "init"}, "FILE",
        "A CSV of link and flow: the humans' flows, which are then not solved for.",
        section="demand", selects_static=True)]
    nodes: Annotated[PathLike | None, Input(
        Group.TABLES, _READING_TABLES, "FILE", "The nodes' coordinates, as a CSV, TNTP or GeoJSON file.")]
    time_unit: Annotated[str | None, Input(
        Group.TABLES, _READING_TABLES, "UNIT", "The table's time unit: s, min or h.")]
    length_unit: Annotated[str | None, Input(
        Group.TABLES, _READING_TABLES, "UNIT", "The table's length unit: m, km, ft or mi.")]
    speed_unit: Annotated[str | None, Input(
        Group.TABLES, _READING_TABLES, "UNIT", "The table's speed unit: km/h, mph or m/s.")]
    toll_weight: Annotated[float | None, Input(
        Group.TABLES, _READING_TABLES, "W", "Generalised cost: the table's time units per unit of toll.",
        default=0.0, bounds={"ge": 0})]
    distance_weight: Annotated[float | None, Input(
        Group.TABLES, _READING_TABLES, "W", "Generalised cost: the table's time units per unit of length.",
        default=0.0, bounds={"ge": 0})]
    lane_capacity: Annotated[float | None, Input(
        Group.TABLES, _READING_TABLES, "VEH/H", "veh/h per lane, for GMNS links without a capacity.",
        bounds={"gt": 0})]
    time_of_day: Annotated[str | None, Input(
        Group.TABLES, _READING_TABLES, "TIME",
        "When GMNS's time-of-day tables are read: 08:00 on a Wednesday, or 'sat 08:00'.")]
    through_centroids: Annotated[bool | None, Input(
        Group.TABLES, _READING_TABLES, None, "Let traffic pass through the table's centroids.", default=False)]
# fmt: on


INPUTS: dict[str, Input] = declared(_MainFiles) | declared(LoadOptions)
