"""A command's hold on its folder, and the writing of its results there."""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from simroute.formats.scenario_file import with_relative_paths
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.report.outputs import FILES
from simroute.report.page import REPORT_FILES, page_files
from simroute.report.wording import Summary
from simroute.runs.run_folder import Files, RunFolder, json_text


def _has_report(command: str, scenario: Scenario) -> bool:
    """Whether a command writes a page. A single equilibrium gets one only where its convergence is the point."""
    return command not in ("solve", "export") or scenario.settings.method == "alternate"


def holding(
    out: PathLike | None, command: str, scenario: Scenario, further_files: Sequence[str] = ()
) -> AbstractContextManager[RunFolder | None]:
    """Lock the command's folder, if it has one. Refuse at once if a result would replace a file of the user's."""
    names = [*FILES[command], *further_files, *(REPORT_FILES if _has_report(command, scenario) else ())]
    return nullcontext() if out is None else RunFolder(out).claimed(command, scenario.provenance.files, names)


def write_results(out: PathLike, scenario: Scenario, files: Files, summary: Summary) -> Path:
    """Write the files, their report, and last the summary that lists them all. Return the folder."""
    with RunFolder(out).claimed(summary["command"], scenario.provenance.files) as folder:
        source = scenario.source and with_relative_paths(scenario.source, folder.path)
        summary = {**summary, "scenario": summary["scenario"] | {"source": source}, "files": list(files)}
        folder.write_unfinished(files)
        if _has_report(summary["command"], scenario):
            folder.write_unfinished(page := page_files(folder.path, json.loads(json_text(summary))))
            summary["files"] += page
        folder.finish(summary)
    return folder.path
