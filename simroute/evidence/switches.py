"""The choice of drivers who switch to a quicker known route, to show whether a baseline has settled."""

import numpy as np

from simroute.evidence.regret import Regret
from simroute.model.basics.arrays import ratio, whole_counts
from simroute.model.routing.detours import Detour


def switchers(regret: Regret, class_name: str, run: int) -> list[Detour]:
    """Draw drivers of one run for their quickest known route, each with a chance of the share of time that it saves."""
    detours, random = [], np.random.default_rng(regret.runs[run].seed)
    for offer in (offer for offer in regret.known if offer.drivers.run == run):
        drivers = offer.drivers
        chance = ratio(offer.gain_s, drivers.taken_s).clip(0, 1) * regret.members(drivers, class_name)
        for place in np.flatnonzero(whole_counts(chance, random.random())).tolist():
            detours.append(drivers.detour(place, regret.graph.route(offer.paths.links_of(place))))
    return detours
