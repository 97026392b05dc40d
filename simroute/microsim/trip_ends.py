"""How each trip ended, and what it burned, from SUMO's tripinfo."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import Mishaps, records
from simroute.formats.xml_file import parse_time
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.measurement import Fate
from simroute.model.sumo_scenario import SumoScenario

TRIP_OUTPUT = "tripinfo.xml"
MILLIGRAMS_PER_GRAM = 1000.0
_CUT_SHORT = (Fate.REMOVED, Fate.SENT_ELSEWHERE)


class TripEnds:
    """How each trip of a run ended. Until a trip is reported, its fate is that of one that SUMO never reported.

    Attributes
    ----------
    patience_s
        How long SUMO lets a vehicle wait to enter before it discards it, or 0.
    gone_s
        When it arrived, or was removed or discarded.
    jumped
        Whether it was teleported, so that its exit times say nothing of the roads.
    """

    def __init__(self, world: SumoScenario, depart_s: Floats, end_s: float) -> None:
        delay, count = world.options.get("max-depart-delay", "-1"), len(depart_s)
        self.patience_s = 0.0 if delay.startswith("-") else parse_time(delay, "max-depart-delay")
        self.depart_s, self.end_s, self.fate = depart_s, end_s, self._unreported(depart_s, end_s)
        self.finished, self.jumped = np.zeros((2, count), bool)
        self.distance_m, self.fuel_g, self.electricity_wh, self.co2_g, self.gone_s = np.full((5, count), np.nan)
        unrouted = self._unreported(np.array(world.unrouted_due_s), end_s)
        self.background = dict(zip(world.unrouted_ids, unrouted.tolist(), strict=True))
        self.removed_from_jams, self.speed_factor = 0, np.zeros(count)

    def _unreported(self, due_s: Floats, end_s: float) -> Ints:
        """Return the fates of unreported vehicles. SUMO reports all that were due, except those that it discarded."""
        return np.where(due_s + self.patience_s + 1 < end_s, Fate.DISCARDED, Fate.NEVER_INSERTED).astype(np.int8)

    def report(self, vehicle: int, trip: Mapping[str, str], ending: Fate) -> None:
        """Record one vehicle's tripinfo."""
        self.fate[vehicle], self.distance_m[vehicle] = ending, float(trip["routeLength"])
        self.speed_factor[vehicle] = float(trip.get("speedFactor", 0))
        if not trip["arrival"].startswith("-"):
            self.finished[vehicle], self.gone_s[vehicle] = ending not in _CUT_SHORT, float(trip["arrival"])
        if ending == Fate.ARRIVED and "fuel_abs" in trip:
            self.fuel_g[vehicle] = float(trip["fuel_abs"]) / MILLIGRAMS_PER_GRAM
            self.co2_g[vehicle] = float(trip["CO2_abs"]) / MILLIGRAMS_PER_GRAM
            self.electricity_wh[vehicle] = float(trip["electricity_abs"])
        self.removed_from_jams += ending == Fate.REMOVED and trip["vaporized"] in ("teleport", "collision")


def read_trip_ends(
    folder: Path, world: SumoScenario, depart_s: Floats, end_s: float, assigned: Mapping[str, str], mishaps: Mishaps
) -> TripEnds:
    """Read how the trips of a finished run ended, in which each vehicle was `assigned` these edges."""
    index = {vehicle: number for number, vehicle in enumerate(world.trips.ids)}
    trips, teleported = TripEnds(world, depart_s, end_s), mishaps.teleported
    removes = world.options.get("time-to-teleport.remove") == "true"
    for trip in records(folder / TRIP_OUTPUT, "tripinfo", "emissions"):
        ending = _ending(trip, trip["id"] in teleported, removes)
        if (vehicle := index.get(trip["id"])) is None:
            trips.background[trip["id"]] = ending
        else:
            goals = assigned[trip["id"]].rpartition(" ")[2], *world.trips.elements[vehicle].last_edges
            has_ended = ending in (Fate.ARRIVED, Fate.TELEPORTED) and not trip["arrival"].startswith("-")
            is_elsewhere = has_ended and trip["arrivalLane"].rpartition("_")[0] not in goals
            trips.report(vehicle, trip, Fate.SENT_ELSEWHERE if is_elsewhere else ending)
    trips.jumped = np.array([name in teleported for name in index]) | (trips.fate == Fate.TELEPORTED_TO_END)
    trips.fate[[index[name] for name in mishaps.not_let_in if name in index]] = Fate.DISCARDED
    discarded = trips.fate == Fate.DISCARDED
    trips.gone_s[discarded] = depart_s[discarded] + trips.patience_s
    return trips


def _ending(trip: Mapping[str, str], teleported: bool, removes: bool) -> Fate:
    """Return a tripinfo's fate. `removes` is whether SUMO removes a stuck vehicle instead of teleporting it."""
    if trip["depart"].startswith("-"):
        return Fate.NEVER_INSERTED
    cause, running = trip.get("vaporized", ""), trip["arrival"].startswith("-")
    if cause and not running:
        return Fate.TELEPORTED_TO_END if cause == "teleport" and not removes else Fate.REMOVED
    return Fate.TELEPORTED if teleported else Fate.RUNNING if running else Fate.ARRIVED
