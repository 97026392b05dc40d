"""SUMO's recording of every switch of its signals."""

from collections.abc import Iterable
from xml.parsers import expat

from simroute.formats.xml_file import tag
from simroute.model.roads.signals import SIGNAL_OUTPUT, Signal


def recording_events(signals: Iterable[str]) -> list[str]:
    """Return the additional elements that make SUMO record these signals."""
    return [
        tag("timedEvent", {"type": "SaveTLSSwitchStates", "source": name, "dest": SIGNAL_OUTPUT}) for name in signals
    ]


def read_recording(content: bytes, end_s: float) -> dict[str, Signal]:
    """Read what each signal showed until `end_s`."""
    switches: dict[str, list[tuple[float, str]]] = {}

    def start(name: str, given: dict[str, str]) -> None:
        if name == "tlsState" and (time_s := float(given["time"])) < end_s:
            states = switches.setdefault(given["id"], [])
            if not states or states[-1][1] != given["state"]:
                states.append((time_s, given["state"]))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(content, False)  # a run whose window was closed leaves the file unfinished
    signals = {}
    for name, states in switches.items():
        ends_s = [*(time_s for time_s, _ in states[1:]), end_s]
        phases = tuple(
            (round(until_s - time_s, 3), state) for (time_s, state), until_s in zip(states, ends_s, strict=True)
        )
        signals[name] = Signal(states[0][0], phases)
    return signals
