"""SUMO's variable speed signs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from simroute.errors import InputError, suggest
from simroute.formats.sumo_net import SumoNet
from simroute.formats.xml_file import Element, read_elements


@dataclass(frozen=True, order=True)
class SignStep:
    """The limit on a lane from this time on, in m/s."""

    begin_s: float
    speed: float


def read_signs(definitions: Iterable[Element], net: SumoNet, inputs: Mapping[str, bytes]) -> dict[str, list[SignStep]]:
    """The steps of each lane that has a sign, in order. `inputs` are the files that signs may name."""
    lanes = {lane.id: lane for edge in net.edges.values() for lane in edge.lanes}
    steps: dict[str, dict[float, float]] = {}
    for sign in (each for each in definitions if each.tag == "variableSpeedSign"):
        written = sign.children("step")
        if name := sign.get("file"):
            listed = read_elements(Path(f"{sign.place}, its file"), content=inputs[name].decode(errors="replace"))
            written += [step for each in list(listed)[1:] for step in (each, *each.children()) if step.tag == "step"]
        for name in (name for name in sign.need("lanes").split() if not name.startswith(":")):
            if name not in lanes:
                raise InputError(f"{sign.place}: the network has no lane '{name}'. {suggest(name, lanes)}")
            for step in written:
                restores = step.get("speed", "-1").startswith("-")
                steps.setdefault(name, {})[step.time("time")] = lanes[name].speed if restores else step.number("speed")
    return {lane: [SignStep(*step) for step in sorted(own.items())] for lane, own in steps.items()}
