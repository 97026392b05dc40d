"""How kernels are compiled and cached."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.registry import CPUDispatcher

from simroute.code_digest import code_digest
from simroute.notes import logger

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: Function, **options: Any) -> Function:
    options |= _OPTIONS
    try:
        # Numba caches beside the source, or in the user's cache folder where the install is read-only.
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither place is writable
        return cast(Function, numba.njit(**options)(function))
    # Numba's own stamp is of one file, and misses a change in the kernels and constants that this one imports.
    # The version is checked before the index is unpickled, which fails where a type in it has been renamed.
    if cache_index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        cache_index._version = f"{numba.__version__} {code_digest(function.__module__)}"
    return cast(Function, compiled)


class _CalledByKernels(CPUDispatcher):
    """Compiles once for all whole numbers, where numba would do so again for each constant and each width."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        plain = (types.unliteral(kind) for kind in arguments)
        widened = tuple(types.int64 if kind in types.signed_domain else kind for kind in plain)
        return super().get_call_template(widened, keywords)


class _Kernel:
    """Other kernels call a version that has no entry from Python, since that entry takes the longest to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._for_python = _compile(function, _nrt=False)
        options = _OPTIONS | {"nopython": True, "_nrt": False, "no_cpython_wrapper": True}
        # It needs no cache, since that of its caller holds its code.
        self._for_kernels = _CalledByKernels(function, targetoptions=options)
        self._numba_type_ = numba.typeof(self._for_kernels)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Reference counting is off, which makes its calls cheap."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))  # type: ignore[attr-defined]


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays. It is for Python to call, not for other kernels."""
    compiled = _compile(function)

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
