"""Whether the user's outputs of a run are whole. SUMO does not notice that a write has failed."""

import gzip
import zlib
from collections import deque
from pathlib import Path

from simroute.errors import SumoError


def check_outputs(folder: Path) -> None:
    """Raise `SumoError` if one of the user's outputs in this run's folder is cut short."""
    for output in folder.glob("output[0-9]*"):
        if output.suffix != ".parquet" and not _is_whole(output):  # that format's library does notice
            raise SumoError(f"SUMO could not write {output} whole. Is the disk full?")


def _is_whole(output: Path) -> bool:
    """Return whether an output is empty or ends in a whole, unindented line. SUMO indents all but an XML root."""
    try:
        with gzip.open(output) if output.suffix == ".gz" else output.open("rb") as file:
            return all(last.endswith(b"\n") and not last.startswith(b" ") for last in deque(file, 1))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return False
