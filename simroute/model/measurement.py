"""What happened in a SUMO run, to every vehicle and on every link."""

import io
import json
import zipfile
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.roads.queue_network import GREEN_COLUMNS
from simroute.model.routing.routes import RouteSet


class Fate(IntEnum):
    """How a vehicle's trip ended. Each vehicle has exactly one.

    SUMO removes a vehicle from the road, and discards one that has yet to enter. One that is sent elsewhere ends its
    trip without having reached its destination, or a via point or a stop along its route.
    """

    ARRIVED = 0
    TELEPORTED = 1
    RUNNING = 2
    NEVER_INSERTED = 3
    REMOVED = 4
    DISCARDED = 5
    TELEPORTED_TO_END = 6
    SENT_ELSEWHERE = 7


@dataclass(frozen=True, eq=False)
class Measurement:
    """The results of one SUMO run. Arrays per routed vehicle are in the order of `SumoScenario.trips`.

    Attributes
    ----------
    time_s
        The trip time from the intended departure. An unfinished, removed or discarded trip has its time so far, plus
        the rest of its route at free flow. One sent elsewhere has at least the free-flow time of its given route.
    fuel_g, electricity_wh, co2_g
        The totals of each metered vehicle that arrived, and NaN for the others.
    finished
        Whether each vehicle reached its destination, teleported or not.
    route
        Each vehicle's index in `routes`, which holds each route that was driven.
    wanted
        The vehicles whose route has each link, whether or not they got there.
    observed, link_time_s
        The vehicles timed on each link, and their mean time.
    closed
        Whether the user closed the window before the end.
    left_s
        Vehicle after vehicle, when it left each link of its route; NaN where that was not measured.
    removed_from_jams
        How many of the removed vehicles were stuck or had collided.
    speed_factor
        Each vehicle's factor on the speed limits, or 0 where SUMO reported none.
    cavs_differ
        Whether the CAVs have a type of their own.
    greens
        The green spells that responsive signals gave, as `QueueNetwork.with_greens` takes them.
    rerouted
        Whether each vehicle drove another route than simroute last gave it.
    changed_route
        The numbers of the vehicles that were given another route during their trip.
    stopped_s
        Beside `left_s`: the time at stops on the road before each turn. It is empty where no vehicle stopped.
    failed_turns
        Where SUMO did not let a vehicle drive its route, a row for each turn that may be to blame, in driving order:
        the vehicle, the link, and between which times of departure others would fail alike.
    """

    vehicle_class: Ints
    depart_s: Floats
    fate: Ints
    finished: Flags
    time_s: Floats
    wait_s: Floats
    distance_m: Floats
    fuel_g: Floats
    rerouted: Flags
    route: Ints
    route_first_link: Ints
    route_links: Ints
    wanted: Floats
    observed: Floats
    link_time_s: Floats
    background_fate: Ints
    background_ids: list[str]
    class_names: list[str]
    collisions: int
    end_s: float
    closed: bool
    left_s: Floats = field(default_factory=lambda: np.zeros(0))
    removed_from_jams: int = 0
    electricity_wh: Floats = field(default_factory=lambda: np.zeros(0))
    co2_g: Floats = field(default_factory=lambda: np.zeros(0))
    cavs_differ: bool = False
    greens: Floats = field(default_factory=lambda: np.zeros((0, GREEN_COLUMNS)))
    speed_factor: Floats = field(default_factory=lambda: np.zeros(0))
    changed_route: Ints = field(default_factory=lambda: np.zeros(0, int))
    stopped_s: Floats = field(default_factory=lambda: np.zeros(0))
    failed_turns: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    @property
    def teleported(self) -> Flags:
        """Which vehicles were teleported, onward or to the end of the trip."""
        return np.isin(self.fate, (Fate.TELEPORTED, Fate.TELEPORTED_TO_END))

    @property
    def unfinished(self) -> Flags:
        """Which vehicles were still driving, or waiting to enter, when the run ended."""
        return ~self.finished & ~self.lost

    @property
    def lost(self) -> Flags:
        """Which vehicles were removed, discarded or sent elsewhere, and so never completed their trip."""
        return np.isin(self.fate, (Fate.REMOVED, Fate.DISCARDED, Fate.SENT_ELSEWHERE))

    @property
    def passing_vehicle(self) -> Ints:
        """The vehicle that each entry of `left_s` belongs to."""
        return np.repeat(np.arange(len(self.route)), np.diff(self.route_first_link)[self.route])

    @property
    def stop_time_s(self) -> Floats:
        """Each vehicle's time at its stops, which is part of `time_s`."""
        if not len(self.stopped_s):
            return np.zeros(len(self.route))
        return np.bincount(self.passing_vehicle, self.stopped_s, len(self.route)).astype(float)

    @property
    def routes(self) -> RouteSet:
        """The routes driven, each as a pair of its own."""
        return RouteSet.of_routes(self.route_first_link, self.route_links)

    def mean_fuel_g(self, members: Flags) -> float:
        """Estimate the mean fuel of those members that arrived."""
        return self.mean_of(self.fuel_g, members)

    def mean_of(self, metered: Floats, members: Flags) -> float:
        """Estimate the mean of a metered quantity over those members that arrived.

        This is the regression estimator of survey sampling: every trip's amount as its time and distance suggest, plus
        the metered members' mean residual. With all vehicles metered it is their plain mean. CAVs of a type of their
        own have a regression of their own.
        """
        members, known = members & (self.fate == Fate.ARRIVED), np.isfinite(metered)
        suggested, total = self._suggested(metered), 0.0 if members.any() else np.nan
        for kind in (group for group in self._kinds if (group & members).any()):
            residuals = (metered - suggested)[members & kind & known]
            total += suggested[members & kind].sum() + (members & kind).sum() * residuals.sum() / max(len(residuals), 1)
        return float(total / max(members.sum(), 1))

    def filled_in(self, metered: Floats) -> Floats:
        """Return a metered quantity for every vehicle: as metered, or else as its time and distance suggest."""
        return np.where(np.isfinite(metered), metered, self._suggested(metered))

    @property
    def _kinds(self) -> tuple[Flags, Flags]:
        is_other = (self.vehicle_class > 0) & self.cavs_differ
        return ~is_other, is_other

    def _suggested(self, metered: Floats) -> Floats:
        trips = np.column_stack([np.ones(len(metered)), self.time_s - self.wait_s, self.distance_m])
        suggested = np.full(len(metered), np.nan)
        for kind in self._kinds:
            if (sample := kind & np.isfinite(metered)).any():
                suggested[kind] = trips[kind] @ np.linalg.lstsq(trips[sample], metered[sample], rcond=None)[0]
        return suggested

    def to_bytes(self) -> bytes:
        """Serialise the measurement as an .npz file without pickles."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        rest = json.dumps({name: value for name, value in vars(self).items() if name not in arrays})
        buffer = io.BytesIO()
        # As `np.savez_compressed` writes it, but at the quickest level.
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in {"rest": np.frombuffer(rest.encode(), np.uint8), **arrays}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Measurement":
        """Read what `to_bytes` wrote. A field that an earlier format version did not store gets its default."""
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            values = {**stored, **json.loads(stored["rest"].tobytes())}
        return cls(**{declared.name: values[declared.name] for declared in fields(cls) if declared.name in values})
