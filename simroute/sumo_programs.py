"""Finding and running SUMO's programs, from the eclipse-sumo package."""

import importlib.util
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from simroute.errors import SumoError

# What SUMO reads from the folder that phemlight-path names.
PHEMLIGHT_FILES = re.compile(r".+\.(veh|csv|det|vma|tno)")
_LIBRARY_HELP = (
    "SUMO needs libGL, libX11, libXext and libXrender even without a screen. "
    "On Debian or Ubuntu: apt-get install libgl1 libx11-6 libxext6 libxrender1. "
    "On Fedora: dnf install mesa-libGL libX11 libXext libXrender"
)


def sumo_home() -> Path:
    """Return the eclipse-sumo package's folder. No other SUMO is used, so that traci's version always matches."""
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None:
        raise SumoError("SUMO is not installed. Run: pip install eclipse-sumo")
    return Path(spec.origin).parent


def program(name: str) -> str:
    """Return the path of a SUMO program, such as sumo, sumo-gui or netconvert."""
    return str(sumo_home() / "bin" / name)


def environment() -> dict[str, str]:
    """Return this process's environment with the variables that SUMO's programs need."""
    projections = str(sumo_home() / "data" / "proj")
    return {**os.environ, "SUMO_HOME": str(sumo_home()), "PROJ_LIB": projections, "PROJ_DATA": projections}


def explain_failure(output: str, status: int) -> str:
    """Say why a SUMO program failed, in its own words where its output has any."""
    if missing := re.search(r"(lib[\w.+-]+): cannot open shared object", output):
        return f"the system library {missing[1]} is missing. {_LIBRARY_HELP}"
    if errors := re.findall(r"^Error: (.*(?:\n .*)*)", output, re.MULTILINE):
        return " ".join(" ".join(dict.fromkeys(errors[:3])).split())
    if status < 0:
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"
    return output.strip().rsplit("\n", 1)[-1] or f"exit status {status}"


def run_program(name: str, arguments: Sequence[str], files: Mapping[str, bytes], *outputs: str) -> list[bytes]:
    """Run a program in a scratch folder that holds `files`, and return the files `outputs` that it writes."""
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch:
        for file, content in files.items():
            Path(scratch, file).write_bytes(content)
        done = subprocess.run(
            [program(name), *arguments], cwd=scratch, env=environment(), capture_output=True, check=False
        )
        if done.returncode:
            said = (done.stdout + done.stderr).decode(errors="replace")
            raise SumoError(f"{name} failed: {explain_failure(said, done.returncode)}")
        return [Path(scratch, output).read_bytes() for output in outputs]


def netconvert(sources: Mapping[str, bytes], *options: str) -> bytes:
    """Build a network from files whose names end in .nod.xml, .edg.xml, .con.xml and .tll.xml."""
    flags = {".nod.xml": "-n", ".edg.xml": "-e", ".con.xml": "-x", ".tll.xml": "-i"}
    inputs = [word for name in sources for word in (flags[name[-8:]], name)]
    [built] = run_program("netconvert", [*inputs, "--no-turnarounds", *options, "-o", "net.xml"], sources, "net.xml")
    # The header comment has a timestamp, which would make equal inputs look different.
    return re.sub(rb"<!--.*?-->", b"", built, count=1, flags=re.DOTALL)
