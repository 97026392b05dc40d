"""The measures that make the second scenario of a comparison from the first: closures, speed limits and signals."""

import re
import tempfile
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simroute.assignment.plans import own_routes
from simroute.errors import InputError, listing, suggest
from simroute.formats.numbers import parse_number
from simroute.formats.sumo_edits import edited
from simroute.formats.text import read_bytes, suffix_of
from simroute.formats.xml_file import read_elements
from simroute.importing.from_files import load
from simroute.importing.sumo.removed_roads import after_a_change
from simroute.microsim.exporting import assigned_files
from simroute.microsim.run_files import CONFIGURATION_FILE
from simroute.model.basics.units import unit_size
from simroute.model.observed.traversals import Traversals
from simroute.model.options.checks import one_of
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.settings import Settings
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario
from simroute.notes import muted, warn

Roads = str | Sequence[str]
SpeedLimits = str | Sequence[str] | Mapping[str, str]


@dataclass(frozen=True)
class Measures:
    """The edges to close, the limits in m/s by edge, whether to actuate the signals, or else a whole new `network`.

    `said` puts each measure in words.
    """

    closed: tuple[str, ...]
    speeds: Mapping[str, float]
    actuates: bool
    said: tuple[str, ...]
    network: bytes | None = None

    @classmethod
    def another_network(cls, path: Path) -> "Measures":
        """Put a whole network in the place of the scenario's."""
        return cls((), {}, False, (f"the network {path.name}",), read_bytes(path))

    @classmethod
    def of(cls, world: SumoScenario, close: Roads | None, speed: SpeedLimits | None, signals: str | None) -> "Measures":
        """Check the user's words against the network. A road is named by its id or by its street."""
        names = [close] if isinstance(close, str) else list(close or ())
        limits = _limits(speed)
        closed = tuple(dict.fromkeys(edge for name in names for edge in _edges(name, world, "close")))
        speeds = {edge: _metres_a_second(text) for name, text in limits for edge in _edges(name, world, "speed")}
        said = [f"'{name}' closed" for name in names] + [f"{text.strip()} on '{name}'" for name, text in limits]
        if signals is not None:
            said.append(f"{one_of('actuated')(signals, 'signals')} signals")
        return cls(closed, speeds, signals is not None, tuple(said))

    def summary(self) -> dict[str, Any]:
        """Return the measures as summary.json has them."""
        return {"said": self.said, "closed": self.closed, "speeds": dict(self.speeds), "actuated": self.actuates}

    def applied(self, before: Scenario) -> Scenario:
        """Return the changed scenario, without the trips that it cuts off. Routes may still lead over closed roads."""
        assert before.world is not None
        plain = Settings(seed=before.settings.seed, humans="given", meso=before.world.mesoscopic)
        given = self._without_closed_via(before).replace(settings=plain, cav_type={}, incidents=())
        files = self._edited(assigned_files(own_routes(given)), before)
        with tempfile.TemporaryDirectory(prefix="simroute-") as folder, muted(), after_a_change():
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            try:
                after = load(Path(folder, CONFIGURATION_FILE), skip_unreachable=True)
            except InputError as error:
                cause = "it cuts every trip off" if "no cars to route" in str(error) else str(error).replace(folder, "")
                raise InputError(f"{before.name} with {listing(self.said)}: {cause}") from None
        others = Traversals.of_background(before)
        passing = np.isin(np.array(before.network.link_ids)[others.link], self.closed)
        if count := len(set(others.vehicle[passing].tolist())):
            warn(f"A closed road stays open to the classes that are not routed, such as buses: {count:,} pass it.")
        names = ("settings", "fleets", "fuel", "cav_type", "incidents", "provenance")
        kept = {name: getattr(before, name) for name in names}
        return _with_cav_shares(after, before).replace(**kept).replace(source=None)

    def _edited(self, files: Mapping[str, bytes], before: Scenario) -> dict[str, bytes]:
        if self.network is not None:
            return {**files, NETWORK_FILE: self.network}
        with_programs = [name for name, text in files.items() if self.actuates and re.search(rb"<tlLogic[ >]", text)]
        is_fixed = (re.search(rb'<tlLogic (?![^>]*type="(?!static))', files[name]) for name in with_programs)
        if self.actuates and not any(is_fixed):
            raise InputError(f"signals: {before.name} has no fixed-time signal to actuate")
        names = {NETWORK_FILE, *with_programs}
        return {**files} | {
            name: edited(files[name], self.closed, self.speeds, actuates=self.actuates) for name in names
        }

    def _without_closed_via(self, scenario: Scenario) -> Scenario:
        assert scenario.world is not None
        trips = scenario.world.trips
        attributes, given_up = [dict(stated) for stated in trips.attributes], 0
        for stated in attributes:
            via = stated.get("via", "").split()
            if (left := [edge for edge in via if edge not in self.closed]) != via:
                given_up += 1
                stated["via"] = " ".join(left)
                if not left:
                    del stated["via"]
        if given_up:
            warn(f"{given_up:,} trips had a closed road as a via point, which they give up.")
        return scenario.replace(world=replace(scenario.world, trips=replace(trips, attributes=tuple(attributes))))


def load_second(after: Scenario | PathLike, **inputs: Any) -> Scenario | Path:
    """Load a comparison's second scenario without the trips that have no route, or return a bare network's path."""
    if isinstance(after, Scenario):
        return after
    if suffix_of(path := Path(after)) == ".xml" and next(read_elements(path)).tag == "net":
        return path
    inputs["skip_unreachable"] = True
    with after_a_change():
        return load(after, **inputs)


def _limits(speed: SpeedLimits | None) -> list[tuple[str, str]]:
    if isinstance(speed, Mapping):
        return [(name, str(limit)) for name, limit in speed.items()]
    given = [speed] if isinstance(speed, str) else list(speed or ())
    for text in given:
        if "=" not in text:
            raise InputError(f"speed: '{text}' is not a road and its limit, such as 'Main Street=30km/h'")
    return [(name.strip(), limit) for name, _, limit in (text.rpartition("=") for text in given)]


def _metres_a_second(text: str) -> float:
    number, unit = re.fullmatch(r"\s*([-+\d.,]*)\s*(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    size = unit_size("speed", unit, f"speed: in '{text}'", "Give the limit as 30km/h, 20mph or 8.3m/s")
    if (limit := size * parse_number(number.replace(",", "."), "speed")) < 0.1:
        raise InputError(f"speed: at {text} nobody moves. To close a road, use --close")
    return limit


def _edges(name: str, world: SumoScenario, option: str) -> list[str]:
    def plain(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    if name.strip() in world.lanes:
        return [name.strip()]
    if not (edges := [edge for edge, street in world.street_names.items() if plain(street) == plain(name)]):
        known = dict.fromkeys([*world.street_names.values(), *world.lanes])
        raise InputError(f"{option}: the network has no edge or street '{name}'. {suggest(name, known)}")
    return edges


def _with_cav_shares(after: Scenario, before: Scenario) -> Scenario:
    """Carry over the CAV shares of the vehicles' pairs, which SUMO's files do not hold."""
    if before.demand.cav_share is None:
        return after
    assert before.world is not None and after.world is not None
    old, new = before.world.trips, after.world.trips
    of_vehicle = dict(zip(old.ids, before.demand.cav_share[old.leg_pair[old.first_leg[:-1]]].tolist(), strict=True))
    of_leg = np.array([of_vehicle[name] for name in new.ids])[new.leg_vehicle]
    shares = np.bincount(new.leg_pair, of_leg) / np.bincount(new.leg_pair)
    return after.replace(demand=replace(after.demand, cav_share=shares))
