"""Termination at an awkward moment."""

import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys, time
import numba
from simroute.cli.stopping import stop_on_signals

def terminate_in_llvms_callback(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_object_compiled_hook":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGTERM)

stop_on_signals()
kernel = numba.njit(cache=True)(lambda: 1)
kernel.targetctx.refresh()
try:
    sys.setprofile(terminate_in_llvms_callback)
    kernel()
    time.sleep(30)
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.slow
def test_sigterm_while_numba_compiles_stops_without_a_traceback(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")
