"""SUMO's variable speed signs."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from simroute.errors import InputError, suggest
from simroute.formats.sumo_net import Lane, SumoNet
from simroute.formats.xml_file import Element, read_elements


@dataclass(frozen=True, order=True)
class SignStep:
    """The limit on a lane from this time on, in m/s."""

    begin_s: float
    speed: float


Signs = Mapping[str, Sequence[SignStep]]
"""The steps of each lane that has a sign, in order."""


def read_signs(definitions: Iterable[Element], net: SumoNet, inputs: Mapping[str, bytes]) -> Signs:
    """The signs among the definitions. `inputs` are the files that they may name."""
    lanes = {lane.id: lane for edge in net.edges.values() for lane in edge.lanes}
    steps: dict[str, dict[float, float]] = {}
    for sign in (definition for definition in definitions if definition.tag == "variableSpeedSign"):
        written = sign.children("step")
        if name := sign.get("file"):
            listed = read_elements(Path(f"{sign.place}, its file"), content=inputs[name].decode(errors="replace"))
            written += [
                step for element in list(listed)[1:] for step in (element, *element.children()) if step.tag == "step"
            ]
        for name in (name for name in sign.need("lanes").split() if not name.startswith(":")):
            if name not in lanes:
                raise InputError(f"{sign.place}: the network has no lane '{name}'. {suggest(name, lanes)}")
            for step in written:
                restores = step.get("speed", "-1").startswith("-")
                steps.setdefault(name, {})[step.time("time")] = lanes[name].speed if restores else step.number("speed")
    return {lane: [SignStep(*step) for step in sorted(speeds.items())] for lane, speeds in steps.items()}


def road_steps(lanes: Sequence[Lane], signs: Signs) -> list[tuple[float, float]]:
    """From when the quickest of these lanes has which limit. Their highest is infinite, and a constant one left out."""

    def limit(lane: Lane, at_s: float) -> float:
        steps = signs.get(lane.id, ())
        begun = bisect_right(steps, at_s, key=lambda step: step.begin_s)
        return steps[begun - 1].speed if begun else lane.speed

    moments_s = sorted({-math.inf, *(step.begin_s for lane in lanes for step in signs.get(lane.id, ()))})
    speeds = [max(limit(lane, at_s) for lane in lanes) for at_s in moments_s]
    highest = max(speeds)
    steps = [(at_s, speed if speed < highest else math.inf) for at_s, speed in zip(moments_s, speeds, strict=True)]
    return steps if min(speeds) < highest else []
