"""Tables, warnings and progress bars. The user's text is printed as it is, never as markup."""

import logging
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from simroute.api.assign import Assignment
from simroute.api.audit import Audit
from simroute.api.results import Calibration, CommandResult, Result, Simulation
from simroute.notes import Progress, logger
from simroute.report.alternatives import alternative_sentences
from simroute.report.answer import answer_of
from simroute.report.assignment import routing_sentences
from simroute.report.congestion import congestion_in_brief
from simroute.report.count_tables import FITTED_TABLE
from simroute.report.main_table import calibration_table, main_table, table_note
from simroute.report.predictions import anarchy_sentence
from simroute.report.recruitment import recruitment_sentences
from simroute.report.wording import missing_sentences, simulator

MAIN_FILES = {"export": "scenario.sumocfg", "calibrate": "calibrated.toml", "solve": ""}

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            err.print(record.getMessage(), soft_wrap=True)
        else:
            err.print(f"note: {record.getMessage()}", style="yellow", soft_wrap=True)


@contextmanager
def working() -> Iterator[Progress]:
    """Show warnings and a progress bar. Where the output is not a terminal, each stage gets one line."""
    handler, lock, level = _Notes(), threading.Lock(), logger.level
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Bars(*columns, console=err, transient=True, disable=not err.is_terminal)
    stages: dict[str, TaskID] = {}

    def progress(stage: str, done: float) -> None:
        with lock:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=1.0)
                if not err.is_terminal and stage != "Solving":
                    err.print(stage)
            for name, task in stages.items():
                bars.update(task, visible=name == stage, completed=done if name == stage else None)

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    bars.start()
    try:
        yield progress
    finally:
        if err.is_terminal:
            bars.stop()
        logger.removeHandler(handler)
        logger.setLevel(level)


def _print_table(columns: Mapping[str, Sequence[str]]) -> None:
    """Print columns of text. No figure is ever cut to fit the terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for name in columns:
        heading = re.sub(r" (?=\()|(?<=\)) | (?=detour|all|at most|SUMO)", "\n", name)
        table.add_column(Text(heading), justify="left" if name == "class" else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(Text, row), style="bold" if "all" in row else None)
    table.width = out.measure(table, options=out.options.update_width(1000)).maximum
    Console(width=max(table.width, out.width)).print(table)


def _print_paragraphs(*texts: str) -> None:
    for text in filter(None, texts):
        out.print(text)


def print_result(result: CommandResult, folder: Path) -> None:
    """Print a command's answer, and where its files are."""
    summary, files = result.summary, dict[str, str]()
    if isinstance(result, Result):
        _print_study(result)
    elif isinstance(result, Audit):
        answer = routing_sentences(summary, result.table, result.counts, losers=1)
        _print_paragraphs(*answer, " ", congestion_in_brief(summary))
        if isinstance(result, Assignment):
            files["For plain sumo"] = "scenario.sumocfg"
    else:
        _print_paragraphs(repr(result), " ")
        if summary["command"] == "compare":
            files["The changed scenario"] = "after/scenario.sumocfg"
        elif "baseline" in summary:
            files["For plain sumo and the other commands"] = "scenario.sumocfg"
        else:
            files["The fitted matrix"] = FITTED_TABLE
    files["Results"] = MAIN_FILES.get(summary["command"], "report.html")
    for what, name in files.items():
        out.print(f"{what}: {folder / name}", soft_wrap=True)


def _print_study(result: Result) -> None:
    summary, scenario = result.summary, result.scenario
    if isinstance(result, Calibration):
        _print_calibration(result)
        _print_paragraphs(*missing_sentences(summary))
    else:
        sweep, effects = (result.sweep, result.table) if isinstance(result, Simulation) else (result.table, None)
        effects = None if effects is None or effects.empty else effects
        lead, table = answer_of(summary, sweep, effects).lead, main_table(sweep, effects, simulator(summary))
        _print_paragraphs(*recruitment_sentences(summary), *lead, *alternative_sentences(summary, sweep), " ")
        _print_table(table)
        anarchy = anarchy_sentence(summary) if effects is None else ""
        _print_paragraphs(table_note(table), " ", congestion_in_brief(summary), anarchy)
    if "tolerance" in summary:
        out.print(f"The alternating method's means are good to {summary['tolerance']:.1e}, relative.")
    if scenario.credit:
        out.print(f"Data: {scenario.credit}", soft_wrap=True)


def _print_calibration(result: Calibration) -> None:
    fit, rounds, model = result.summary["calibration"], result.table, result.summary["settings"]["model"]
    if fit["kept_round"] is not None:
        _print_table(calibration_table(rounds, simulator(result.summary)))
    out.print(
        f"The {model} model's link times are off by {fit['link_time_error_percent']:.1f} % on average. "
        f"Links never observed: {fit['links_never_observed']:,} of {fit['links']:,}."
    )
