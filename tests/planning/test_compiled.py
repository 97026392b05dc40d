"""Compiled kernels: their cache, and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, cli


@pytest.mark.slow
def test_ctrl_c_stops_a_solve_that_would_go_on_for_hours(data, tmp_path):
    script = "import simroute; simroute.solve('chicago-sketch', gap=1e-300, max_iterations=10**6, progress=lambda *_: print(flush=True))"
    interruptible = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **interruptible
    ) as process:
        process.stdout.readline(), process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]


@pytest.mark.slow
def test_compiled_code_is_cached_where_the_install_is_not_writable(tmp_path):
    for folder in ("simroute", "scenarios"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file in the place of the cache's folder does.
    (tmp_path / "simroute/planning/static/__pycache__").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path / "cache")
    }
    first, second = (cli("solve", "braess", cwd=tmp_path, env=environment) for _ in range(2))
    assert "Compiling" in first.stderr and (second.returncode, second.stderr) == (0, "")
    assert list(tmp_path.glob("cache/**/*.nbi"))


@pytest.mark.slow
def test_a_kernel_notices_a_change_in_another_file(tmp_path):
    copy = shutil.copytree(ROOT / "simroute", tmp_path / "simroute", ignore=shutil.ignore_patterns("__pycache__"))
    head = "from simroute.kernels.compiled import kernel\n"
    (copy / "outer.py").write_text(head + "from simroute.inner import inner\n@kernel\ndef outer(): return inner()\n")
    for answer in ("1", "22"):
        (copy / "inner.py").write_text(head + f"@kernel\ndef inner(): return {answer}\n")
        command = [sys.executable, "-c", "from simroute.outer import outer; print(outer())"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.strip() == answer
