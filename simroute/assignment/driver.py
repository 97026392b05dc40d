"""Driving plans in SUMO on successive seeds, with a record of the runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from simroute.model.basics.seeds import nth_seed
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.model.routing.replanner import Replanner
from simroute.runs.executors import Executor
from simroute.runs.replications import replicate


@dataclass(eq=False)
class Driver:
    """The launcher of SUMO runs, which hands out seeds and remembers every run.

    Attributes
    ----------
    next_seed
        The first seed that no run has had.
    draw
        The seed of every run's random departures. Without it, each run draws its own.
    stage
        What the progress display calls the runs.
    rounds
        The runs so far, with those that were started together in one list.
    """

    executor: Executor
    next_seed: int = 0
    draw: int | None = None
    replanner: Callable[[Plan], Replanner] | None = None
    stage: str = "Certifying"
    rounds: list[list[Replication]] = field(default_factory=list)

    @property
    def runs(self) -> list[Replication]:
        """All runs so far."""
        return [run for runs in self.rounds for run in runs]

    def on_new_seeds(self, plan: Plan, count: int = 1) -> list[Replication]:
        """Drive a plan on seeds that no run has had."""
        return self.drive([(plan, nth_seed(self.next_seed, number)) for number in range(count)]) if count > 0 else []

    def drive(
        self, seeded: Sequence[tuple[Plan, int]], detours: Sequence[Sequence[Detour]] = (), *, probing: bool = False
    ) -> list[Replication]:
        """Drive each plan on its seed. `detours` and `probing` are as in `replicate`."""
        self.next_seed = max(self.next_seed, *(nth_seed(seed, 1) for _, seed in seeded))
        runs = replicate(
            self.executor,
            seeded,
            self.stage,
            replanner=self.replanner,
            detours=detours,
            probing=probing,
            draw=self.draw,
        )
        self.rounds.append(runs)
        return runs
