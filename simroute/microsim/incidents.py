"""Incidents as SUMO's variable speed signs."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

from simroute.errors import InputError, suggest
from simroute.formats.xml_file import tag
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import Incident, SumoScenario

# SUMO's unit of time. Of two signs that set one lane's limit at the same moment, either may have the last word.
_JUST_AFTER_S = 0.001


def incident_signs(scenario: Scenario, world: SumoScenario) -> list[str]:
    """Return the incidents as variable speed signs, one for each lane, however many incidents it has."""
    on_edge = defaultdict[str, list[Incident]](list)
    for incident in scenario.incidents:
        link = scenario.network.link_index.get(incident.edge)
        if link is None or not world.link_edges[link]:
            hint = suggest(incident.edge, scenario.network.link_ids)
            raise InputError(f"{scenario.name}: an incident is on '{incident.edge}', which is no road. {hint}")
        on_edge[world.link_edges[link][-1]].append(incident)
    signs: list[str] = []
    for edge, incidents in on_edge.items():
        for lane, limit in world.lanes[edge].items():
            steps = _steps(incidents, [(-1.0, limit), *world.sign_steps.get(lane, ())])
            content = "".join(tag("step", {"time": round(time, 3), "speed": speed}) for time, speed in steps)
            signs.append(
                tag("variableSpeedSign", {"id": f"{world.id_prefix}.incident{len(signs)}", "lanes": lane}, content)
            )
    return signs


def _steps(incidents: Sequence[Incident], usual: Sequence[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """Yield a sign's times and speeds: the lowest of the incidents in force, or else the lane's `usual` limit."""
    changes_s = [time for time, _ in usual]
    bounds_s = {time for incident in incidents for time in (incident.begin, incident.end)}
    for time in sorted(bounds_s | {*changes_s}):
        speeds = [incident.speed for incident in incidents if incident.begin <= time < incident.end]
        if speeds or time in bounds_s:
            speed = min(speeds, default=usual[bisect_right(changes_s, time) - 1][1])
            yield time + _JUST_AFTER_S * (time in changes_s), speed
