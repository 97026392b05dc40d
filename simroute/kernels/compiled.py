"""How kernels are compiled and cached."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from simroute.code_digest import code_digest
from simroute.notes import logger

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without reference counting the queue model is ten times as fast. Numba documents the option with register_jitable.
_NO_ALLOCATION: Any = _OPTIONS | {"_nrt": False}


def _compile(function: Function, options: dict[str, Any]) -> Function:
    # Numba names a cache after the function, and renews it only when the function's own file changes. With this name,
    # an edit to any kernel or constant that the file imports gives a new cache too.
    function.__qualname__ += f"_{code_digest(function.__module__)[:16]}"
    try:
        # Numba caches beside the source, or in the user's cache folder where the install is read-only.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither place is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Reference counting is off, which makes its calls cheap."""
    compiled = _compile(function, _NO_ALLOCATION)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return compiled(*arguments, **keywords)

    # Other kernels call a version that has no entry from Python, since that entry takes the longest to compile.
    overload(call, jit_options=_NO_ALLOCATION, strict=False)(lambda *arguments, **keywords: function)
    return cast(Function, call)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays. It is for Python to call, not for other kernels."""
    compiled = _compile(function, _OPTIONS)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _holding_interrupts():
            return compiled(*arguments)

    return cast(Function, call)


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends.

    Numba runs Python code to build a result that has arrays, and crashes the process if a signal handler raises there.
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
