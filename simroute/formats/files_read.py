"""Which files a scenario was read from, so that no command replaces its own input."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_read: ContextVar[set[Path]] = ContextVar("files read")


def note_read(path: Path) -> None:
    """Count this file among the inputs."""
    _read.get(set()).add(path.resolve())


@contextmanager
def collect_files_read(*earlier: Path) -> Iterator[set[Path]]:
    """Gather the files that are read inside the block, with those that were read before it."""
    token = _read.set(read := {path.resolve() for path in earlier})
    try:
        yield read
    finally:
        _read.reset(token)
