"""Loading and calling a user's policy inside the controller, and reporting its failures."""

import functools
import linecache
import pickle
import random
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping, Set
from pathlib import Path
from typing import Any, BinaryIO

from simroute.microsim.policies.traffic import Route, Traffic, Trip

POLICY_FILE = "policy.pickle"
# While the policy runs, this file holds the error message for the case that it ends its process without a trace.
CRASH_FILE = "policy.asked"


class PolicyFailure(Exception):
    """A policy's failure, which the controller reports for its parent process to raise."""


def own_traceback(error: BaseException) -> str:
    """Format an error with the frames of the user's code, and without simroute's frames that led there."""
    frames, ours = error.__traceback__, str(Path(__file__).parent)
    while frames is not None and frames.tb_frame.f_code.co_filename.startswith(ours):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def cached(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Callable[..., Any]:
    """Rebuild a user's cached function, with an empty cache."""
    return functools.lru_cache(**parameters)(function)


def fresh_copy(seed: int) -> Route:
    """Load the run's policy, and seed the generators that it may draw from."""
    if sys.modules.get("numpy", ...) is None:
        del sys.modules["numpy"]
    try:
        with Path(POLICY_FILE).open("rb") as file:
            search_path, sources = pickle.load(file)
            sys.path += [folder for folder in search_path if folder not in sys.path]
            # A notebook's cells are in no file, and a cluster's worker has none of the user's.
            linecache.cache.update({name: (0, None, lines, name) for name, lines in sources.items()})
            route: Route
            route, imported_later = pickle.load(file)
    except Exception as error:
        raise PolicyFailure(f"could not be loaded in the process that runs SUMO:\n{own_traceback(error)}") from None
    sys.modules.update(imported_later)
    random.seed(seed)
    if "numpy" in sys.modules:
        sys.modules["numpy"].random.seed(seed % 2**32)
    return route


def failure(trip: Trip, traffic: Traffic, cause: str) -> PolicyFailure:
    """Return a `PolicyFailure` that names the vehicle, the time and the cause."""
    where = f"on '{trip.origin}'" if trip.en_route else "as it entered"
    return PolicyFailure(f"failed for vehicle '{trip.id}' {where}, at {traffic.now_s:g} s: {cause}")


@functools.cache
def _crash_file() -> BinaryIO:
    return Path(CRASH_FILE).open("ab", buffering=0)


def crash_message(folder: Path) -> str:
    """Return the failure message of the run in this folder if its process ended inside the policy, and else ""."""
    return (folder / CRASH_FILE).read_text("utf-8") if (folder / CRASH_FILE).exists() else ""


def ask(route: Route, trip: Trip, traffic: Traffic) -> tuple[str, ...] | None:
    """Call the policy, and return its answer once that is checked to be None or a sequence of edge ids."""
    _crash_file().write(str(failure(trip, traffic, "it ended its process")).encode())
    try:
        answer: object = route(trip, traffic)
        is_no_list = isinstance(answer, str | bytes | Set | Mapping)
        edges = tuple(answer) if isinstance(answer, Iterable) and not is_no_list else None
    except (Exception, SystemExit) as error:
        if type(error).__name__ == "FatalTraCIError":  # SUMO has ended, or its window was closed
            raise
        raise failure(trip, traffic, f"it raised an error.\n{own_traceback(error)}") from None
    finally:
        _crash_file().truncate(0)
    if traffic.sumo.simulation.getTime() != traffic.now_s:
        raise failure(trip, traffic, "it stepped the simulation, which only simroute may do")
    if answer is not None and (edges is None or not all(isinstance(edge, str) for edge in edges)):
        raise failure(trip, traffic, f"it returned {answer!r:.200}, and not a list of edge ids or None")
    return edges and tuple(map(str, edges))
