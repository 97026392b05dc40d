"""Ctrl-C and termination both end a command by KeyboardInterrupt."""

import os
import signal
import threading
import traceback
from types import FrameType

RETRY_S = 0.02


def stop_on_signals() -> None:
    """Handle SIGTERM, and SIGINT unless the parent process has it ignored."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt, but not while numba compiles: in LLVM's callbacks the exception would be lost."""
    modules = (str(caller.f_globals.get("__name__")) for caller, _ in traceback.walk_stack(frame))
    if not any(module.startswith("llvmlite.binding") for module in modules):
        raise KeyboardInterrupt
    retry = threading.Timer(RETRY_S, os.kill, (os.getpid(), number))
    retry.daemon = True
    retry.start()
