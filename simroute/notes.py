"""Warnings and progress: what long work tells its caller while it runs."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("simroute")

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the share of it that is done."""

# What the user typed, where a command was started from the shell. Its results say how to repeat it.
command_line: ContextVar[str | None] = ContextVar("command_line", default=None)
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_muted: ContextVar[list[str] | None] = ContextVar("muted", default=None)


def no_progress(stage: str, done: float) -> None:
    """Ignore progress."""


def tell(message: str) -> None:
    """Log a status line for the waiting user. No result keeps it."""
    logger.info(message)


def warn(message: str) -> None:
    """Log a warning, once per collection, and keep it for the summary and the report."""
    if (held := _muted.get()) is not None:
        held.append(message)
        return
    collected = _collected.get()
    if collected is not None:
        if message in collected:
            return
        collected.append(message)
    logger.warning(message)


@contextmanager
def collect_warnings(earlier: tuple[str, ...] = ()) -> Iterator[list[str]]:
    """Gather the warnings raised inside the block, after those that were already given."""
    collected = list(earlier)
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def muted() -> Iterator[list[str]]:
    """Keep the block's warnings from the user, and list them for a caller that may pass them on."""
    held: list[str] = []
    token = _muted.set(held)
    try:
        yield held
    finally:
        _muted.reset(token)
