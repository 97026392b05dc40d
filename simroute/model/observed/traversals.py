"""When each vehicle entered and left each link of its route."""

from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.network import LinkKind
from simroute.model.observed.replication import Replication
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Traversals:
    """A row for each link of each vehicle's route, vehicle after vehicle. A moment that was not measured is NaN."""

    vehicle: Ints
    link: Ints
    entered_s: Floats
    left_s: Floats

    @classmethod
    def measured(cls, run: Replication) -> "Traversals":
        """Collect what SUMO timed in a run."""
        measured = run.measured
        routes, vehicle = measured.routes.take(measured.route), measured.passing_vehicle
        link, first, left_s = routes.links.astype(np.int64), routes.first_link[:-1], measured.left_s.copy()
        from_zone = run.plan.scenario.network.kind[link[first]] == LinkKind.CONNECTOR
        left_s[first[from_zone]] = measured.depart_s[from_zone]
        entered_s = np.roll(left_s, 1)
        entered_s[first] = measured.depart_s
        return cls(vehicle, link, entered_s, left_s)

    @classmethod
    def expected(cls, routes: RouteSet, depart_s: Floats, link_time_s: Floats) -> "Traversals":
        """Work out the moments of vehicles that have a route each, from fixed link times."""
        link, vehicle = routes.links.astype(np.int64), np.repeat(np.arange(len(routes)), np.diff(routes.first_link))
        summed_s = np.append(0, np.cumsum(link_time_s[link]))
        entered_s = summed_s[:-1] + (depart_s - summed_s[routes.first_link[:-1]])[vehicle]
        return cls(vehicle, link, entered_s, entered_s + link_time_s[link])

    @classmethod
    def reached(cls, run: Replication) -> "Traversals":
        """Collect the links that a run's vehicles got to. SUMO does not time a teleported trip, so it is estimated."""
        timed, measured = cls.measured(run), run.measured
        usual = cls.expected(measured.routes.take(measured.route), measured.depart_s, run.link_time_s)
        is_untimed = np.isnan(timed.entered_s) & measured.finished[timed.vehicle]
        whole = replace(timed, entered_s=np.where(is_untimed, usual.entered_s, timed.entered_s))
        return whole.only(np.isfinite(whole.entered_s))

    @classmethod
    def of_background(cls, scenario: Scenario) -> "Traversals":
        """Work out the moments of the vehicles that simroute does not route, such as buses, at free flow."""
        assert scenario.world is not None
        background = scenario.world.background
        return cls.expected(background.routes, background.depart_s, scenario.uncalibrated_curves.free_s)

    def only(self, kept: Flags) -> "Traversals":
        """Return the `kept` rows."""
        return Traversals(*(column[kept] for column in vars(self).values()))
