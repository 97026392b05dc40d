"""Whom a fleet should recruit."""

from dataclasses import dataclass

from simroute.model.basics.arrays import Floats
from simroute.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Recruits:
    """A choice of CAVs by pair, and what other choices would give.

    Attributes
    ----------
    plan
        The equilibrium with the chosen CAVs. Its scenario's demand has each pair's share.
    least_share
        The smallest share of all trips with which the system optimum is reached.
    shares, chosen_time_s, even_time_s
        Shares from 0 to 1, and everyone's mean time if that many CAVs are chosen by pair or spread evenly.
    """

    plan: Plan
    least_share: float
    shares: Floats
    chosen_time_s: Floats
    even_time_s: Floats
