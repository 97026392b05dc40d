"""What the calibration loop asks of each planner's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from simroute.model.observed.fitted import Fitted
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan

# How many rivals a fit names.
RIVALS = 2


@dataclass(frozen=True, eq=False)
class Round:
    """Plans, each driven on a seed that its model was not fitted to.

    Attributes
    ----------
    regret, regret_at_most
        Of each run's humans, if it has any, with any earlier runs of its plan. In a plan's first run both include luck.
    """

    number: int
    runs: list[Replication]
    regret: Mapping[Replication, Mapping[str, float]]
    regret_at_most: Mapping[Replication, Mapping[str, float]]


class Fit(Protocol):
    """One planner's side of the calibration of one scenario at some rates."""

    def propose(self, parameters: Fitted, rounds: Sequence[Round]) -> list[Plan]:
        """The plans to drive in the next round."""

    def is_done(self, rounds: Sequence[Round]) -> bool:
        """Whether another round is not worth its runs."""

    def refit(self, parameters: Fitted, rounds: Sequence[Round]) -> Fitted:
        """The parameters after what the last round measured."""

    def keep(self, parameters: Fitted, rounds: Sequence[Round]) -> tuple[Fitted, list[Replication]]:
        """The parameters to keep, and the runs that speak for them."""

    def rivals(self, parameters: Fitted, rounds: Sequence[Round], kept: Sequence[Replication]) -> list[Fitted]:
        """What the calibration might as well have kept: the fits of its last rounds."""


@runtime_checkable
class SettlingFit(Fit, Protocol):
    """One that keeps plans, and so can keep any: the routes that selfish drivers settle on in SUMO too."""

    def adopt(self, first: Round, rivals: Sequence[Replication], runs: Sequence[Replication]) -> None:
        """After the first round, keep the routes of these runs for the rate 0. `rivals` drove other such routes."""

    def offer(self, run: Replication) -> bool:
        """After `adopt`, the quickest run on the way to those routes. Returns whether a fleet will try its routes."""

    def gain(self, parameters: Fitted, runs: Sequence[Replication]) -> float:
        """The share of the selfish routes' cost that these runs of a plan save. Infinite where those are no choice."""

    def keep_selfish(self, parameters: Fitted, rate: float) -> Fitted:
        """What `keep` gave, with the selfish routes for the fleet at this rate."""

    def predict(self, parameters: Fitted, rate: float, run: Replication) -> Plan:
        """The routes of a run at this rate, with the model's times."""
