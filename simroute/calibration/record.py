"""The record of a calibration: its runs, and the fit and plans that it kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simroute.evidence.certificate import Certificate
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.observations import Observations
from simroute.model.observed.replication import Replication

Checkpoint = Callable[[Callable[[], Fitted]], None]
"""Called as a calibration goes on, with a function that fits the best so far."""

Round = list[Replication]
"""Runs that were started together."""

LAST_RUNS = "the calibration's last runs, which test its model on a new seed"


class RunNote(NamedTuple):
    """What calibration.csv says of a run beyond its times: its humans' regret, and what proposed its routes."""

    regret: float = float("nan")
    regret_at_most: float = float("nan")
    proposed_by: str = ""


@dataclass(frozen=True, eq=False)
class CalibrationRecord:
    """A calibration's result. One from the user's observations has no runs.

    Attributes
    ----------
    kept
        A run of each rate's plan, with the fitted model's times.
    notes
        Each run's `RunNote`, by the run's key.
    other_equilibrium
        Where the selfish drivers sought an equilibrium from two starts: the one that is not the baseline.
    """

    fitted: Fitted
    observations: Observations
    rounds: Sequence[Round] = ()
    kept: Sequence[Replication] = ()
    notes: Mapping[str, RunNote] = field(default_factory=dict)
    other_equilibrium: Certificate | None = None

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        rounds: Sequence[Round],
        kept: Sequence[Replication],
        notes: Mapping[str, RunNote],
        other_equilibrium: Certificate | None = None,
    ) -> "CalibrationRecord":
        """Make the record of some rounds of runs."""
        seen = Observations.joined([run.observations for runs in rounds for run in runs])
        return cls(fitted, seen, list(rounds), kept, notes, other_equilibrium)

    @property
    def runs(self) -> list[Replication]:
        """The runs of all rounds."""
        return [run for runs in self.rounds for run in runs]

    def was_kept(self, run: Replication) -> bool:
        """Return whether a run stands for a plan that was kept."""
        return any(run.key == other.key for other in self.kept)

    @property
    def kept_round(self) -> int | None:
        """The last round that has a run which was kept."""
        return max((number for number, runs in enumerate(self.rounds) if any(map(self.was_kept, runs))), default=None)
