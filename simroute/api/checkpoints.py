"""The best calibration so far, left on disk while a long one goes on."""

from collections.abc import Callable

from simroute.importing.fit_record import with_record
from simroute.model.observed.fitted import Fitted
from simroute.model.scenario import Scenario
from simroute.notes import muted
from simroute.report.outputs import calibrated_files
from simroute.runs.run_folder import RunFolder
from simroute.runs.timekeeper import Timekeeper

# Saving takes a fit, so it waits until this many times as long has passed as the last one took.
WORK_PER_SAVE = 10


class Checkpoints:
    """The writer of calibrated.toml after a round. Rounds that were only read back keep the file, which knows more."""

    def __init__(self, scenario: Scenario, folder: RunFolder | None, keeper: Timekeeper) -> None:
        self._scenario, self._folder, self._keeper = scenario, folder, keeper
        self._runs_saved, self._due_s = 0, 0.0

    def __call__(self, best_so_far: Callable[[], Fitted]) -> None:
        keeper, began_s = self._keeper, self._keeper.elapsed_s
        is_due = keeper.made > self._runs_saved and began_s >= self._due_s
        if self._folder is None or not is_due or not keeper.has_time_for(stretches=1):
            return
        with muted():
            self._folder.write_unfinished(
                calibrated_files(with_record(self._scenario, best_so_far()), self._folder.path)
            )
        self._runs_saved, self._due_s = keeper.made, keeper.elapsed_s + WORK_PER_SAVE * (keeper.elapsed_s - began_s)
