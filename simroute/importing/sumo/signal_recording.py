"""What a scenario's signals will show, as sumo itself switches them.

A few cycles on empty roads show most. The others are recorded again: through the whole period if they change with the
clock or with trains, and with a few cars at each light if they wait for traffic.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from simroute.formats.sumo_demand import ROUTED_CLASSES
from simroute.formats.sumo_net import Connection
from simroute.formats.sumo_signals import read_recording, recording_events
from simroute.formats.xml_file import document, element_text, tag
from simroute.importing.sumo.asking_sumo import run_sumo
from simroute.importing.sumo.background import as_element
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.requests import Request
from simroute.importing.sumo.vehicles import expand_requests
from simroute.model.roads.signals import LONGEST_CYCLE_S, SIGNAL_OUTPUT, Signal

# Three cycles hold two whole ones, wherever the recording begins, and the fourth is for rounding to steps.
CYCLES = 4
# How long a signal is recorded after the last departure, and how long one that waits for traffic is.
AFTERWARDS_S, CALLED_S = 1800.0, 900.0
# Each lane at such a signal gets a car this often, from this far before the line: light traffic that calls every phase.
CALLER_PERIOD_S, CALLER_DISTANCE_M = 30.0, 100.0
_CALLER = "simroute.caller"
_TRAINS = re.compile(r"rail.*|tram|subway")
_SHAPES_SIGNALS = re.compile(r"tls\..*|railsignal.*|default\..*|no-internal-links|phemlight.*|junction-taz")
_NOT_RECORDED_WITH = ("poly", "poi", "calibrator", "vaporizer", "rerouter", "timedEvent", "edgeData", "laneData")


def record_signals(files: SumoFiles, requests: Sequence[Request]) -> dict[str, Signal]:
    """Record in SUMO each signal that a connection names. A level crossing is one too, though it has no program."""
    net, (begin_s, end_s) = files.net, files.configuration.run
    if not (names := {connection.signal for connection in net.connections if connection.signal}):
        return {}
    classes, on_roads = ROUTED_CLASSES - {"ignoring"}, dict[str, list[Connection]]()
    signalled = (connection for connection in net.connections if connection.signal)
    for connection in filter(lambda connection: any(map(connection.admits, classes)), signalled):
        on_roads.setdefault(connection.signal or "", []).append(connection)
    all_off = files.staging.options.get("tls.all-off") == "true"
    responsive = {name for name, programs in net.programs.items() if programs.types != {"static"} and not all_off}
    longest_s = max((min(programs.longest_s, LONGEST_CYCLE_S) for programs in net.programs.values()), default=0.0)
    signals = _recorded(files, names, begin_s + CYCLES * longest_s + 60, [])

    def awaits_traffic(name: str) -> bool:
        # A delay-based signal holds each green to its longest until a car waits.
        served = all(signals[name].spells(connection.signal_index) for connection in on_roads[name])
        return "delay_based" in net.programs[name].types or not (signals[name].is_cycle and served)

    switched = {element.get("junctionID") for element in files.definitions if element.tag == "wautJunction"}
    crossings = on_roads.keys() - net.programs.keys()
    by_rail = [r for r in requests if crossings and any(_TRAINS.fullmatch(m.type.vehicle_class) for m in r.members)]
    trains = [as_element(train) for train in expand_requests(by_rail, 1, files, set())]
    timed = (on_roads.keys() & switched) | (crossings if trains else set())
    for name in on_roads.keys() & net.programs.keys():
        is_slow = net.programs[name].longest_s > LONGEST_CYCLE_S
        timed |= {name} if is_slow or not (signals[name].is_cycle or name in responsive) else set()
    called = {name for name in on_roads.keys() & responsive if awaits_traffic(name)}
    if timed or called:
        last_s = min(last_departure_s(requests, begin_s) + AFTERWARDS_S, end_s + AFTERWARDS_S)
        until_s = last_s if timed else begin_s + CALLED_S
        callers = _callers([connection for name in sorted(called) for connection in on_roads[name]], files, until_s)
        signals |= _recorded(files, timed | called, until_s, callers + trains)
    return {name: replace(signal, responsive=name in responsive) for name, signal in signals.items()}


def last_departure_s(requests: Sequence[Request], begin_s: float) -> float:
    """Return the time of the demand's last departure, or `begin_s` if it has none."""
    ends_s = (
        request.window[1] if request.window else request.members[-1].depart_s for request in requests if request.members
    )
    return max((end_s for end_s in ends_s if math.isfinite(end_s)), default=begin_s)


def _callers(connections: Sequence[Connection], files: SumoFiles, until_s: float) -> list[str]:
    """Return a vehicle type and a light flow for each lane, to call the signals' phases. Their begins are staggered."""
    of_lane, flows = {connection.from_lane: connection for connection in connections}, []
    for number, (lane, connection) in enumerate(of_lane.items()):
        begin_s = files.configuration.begin_s + CALLER_PERIOD_S * (number * (5**0.5 - 1) / 2 % 1)
        given = {"id": f"{_CALLER}{number}", "type": _CALLER, "begin": f"{begin_s:.0f}", "end": f"{until_s:.0f}"}
        given |= {"period": f"{CALLER_PERIOD_S:g}", "departSpeed": "max", "arrivalPos": "0"}
        given["departLane"] = str(files.net.edges[connection.from_edge].lanes.index(lane))
        given["departPos"] = f"{max(lane.length - CALLER_DISTANCE_M, 0):.1f}"
        flows.append(tag("flow", given, tag("route", {"edges": f"{connection.from_edge} {connection.to_edge}"})))
    return [tag("vType", {"id": _CALLER, "vClass": "ignoring"}), *flows]


def _recorded(files: SumoFiles, names: Collection[str], until_s: float, traffic: list[str]) -> dict[str, Signal]:
    configuration = files.configuration
    definitions = [element_text(element) for element in files.definitions if element.tag not in _NOT_RECORDED_WITH]
    options = {name: value for name, value in files.staging.options.items() if _SHAPES_SIGNALS.fullmatch(name)}
    times = {"begin": configuration.begin_s, "end": until_s, "step-length": configuration.step_s}
    options |= {name: f"{value:.3f}" for name, value in times.items()}
    # An additional file may have its vehicles in any order.
    options |= {"additional-files": "recorded.xml", "ignore-route-errors": "true", "no-warnings": "true"}
    inputs = {"recorded.xml": document("additional", definitions + traffic + recording_events(sorted(names)))}
    [content] = run_sumo(files, options | {"precision": "3"}, inputs, SIGNAL_OUTPUT)
    return {name: signal.as_cycle() for name, signal in read_recording(content, until_s).items()}
