"""How kernels are compiled and cached."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from simroute.notes import logger

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        # Numba caches beside the source, or in the user's cache folder where the install is read-only.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither place is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Reference counting is off, which makes its calls cheap."""
    return _compile(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function)


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends. Wrap each call of a kernel that returns arrays in it.

    Numba runs Python code to build such a result, and crashes the process if a signal handler raises there.
    """
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in signals
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            logger.warning("Compiling the solver. This takes some seconds, once: the result is cached.")

    def on_end(self, _: event.Event) -> None:
        pass


_ANNOUNCER = _Announcer()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user if the block has to compile."""
    with event.install_listener("numba:compile", _ANNOUNCER):
        yield
