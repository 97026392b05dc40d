"""The speed limits that SUMO's variable speed signs and calibrators set."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from simroute.errors import InputError, suggest
from simroute.formats.sumo_net import Lane, SumoNet
from simroute.formats.xml_file import LATEST_S, Element, read_elements


class SignStep(NamedTuple):
    """The limit on a lane from this time on, in m/s."""

    begin_s: float
    speed: float


Signs = Mapping[str, Sequence[SignStep]]
"""The steps of each lane that has a sign, in order."""


def read_signs(definitions: Iterable[Element], net: SumoNet, inputs: Mapping[str, bytes]) -> Signs:
    """Read the speed signs, and the calibrators that set a speed. `inputs` are the files that they name."""
    lanes = {lane.id: lane for edge in net.edges.values() for lane in edge.lanes}
    steps: dict[str, dict[float, float]] = {}
    for sign in (definition for definition in definitions if definition.tag in ("variableSpeedSign", "calibrator")):
        written = sign.children()
        if name := sign.get("file"):
            listed = read_elements(Path(f"{sign.place}, its file"), content=inputs[name].decode(errors="replace"))
            written += [step for element in list(listed)[1:] for step in (element, *element.children())]
        on_edge = [lane.id for lane in net.edges[name].lanes] if (name := sign.get("edge", "")) in net.edges else []
        for name in (n for n in sign.get("lanes", sign.get("lane", "")).split() or on_edge if not n.startswith(":")):
            if name not in lanes:
                raise InputError(f"{sign.place}: the network has no lane '{name}'. {suggest(name, lanes)}")
            steps.setdefault(name, {}).update(_limits(written, lanes[name].speed))
    return {lane: [SignStep(*step) for step in sorted(speeds.items())] for lane, speeds in steps.items() if speeds}


def _limits(written: Iterable[Element], usual: float) -> Iterator[tuple[float, float]]:
    """Yield the begin time and the speed limit of each change that a sign's steps or a calibrator's flows make."""
    for part in written:
        restores = part.get("speed", "-1").startswith("-")
        if part.tag == "step":
            yield part.time("time"), usual if restores else part.number("speed")
        elif part.tag == "flow" and not restores:
            yield part.time("begin", 0.0), part.number("speed")
            yield part.time("end", LATEST_S), usual


def road_steps(lanes: Sequence[Lane], signs: Signs) -> list[tuple[float, float]]:
    """Return the begin time and the limit of each step of a road's limit, which is that of its quickest lane.

    The highest limit is given as infinity. A road whose limit never changes has no steps.
    """

    def limit(lane: Lane, at_s: float) -> float:
        steps = signs.get(lane.id, ())
        begun = bisect_right(steps, at_s, key=lambda step: step.begin_s)
        return steps[begun - 1].speed if begun else lane.speed

    moments_s = sorted({-math.inf, *(step.begin_s for lane in lanes for step in signs.get(lane.id, ()))})
    speeds = [max(limit(lane, at_s) for lane in lanes) for at_s in moments_s]
    highest = max(speeds)
    steps = [(at_s, speed if speed < highest else math.inf) for at_s, speed in zip(moments_s, speeds, strict=True)]
    return steps if min(speeds) < highest else []
