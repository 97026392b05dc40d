import os
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pytest
from helpers import need

import simroute

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SIMROUTE_DATA", "")).resolve()
    need((folder / "tntp").is_dir(), "SIMROUTE_DATA does not name the folder of public data")
    return folder


@pytest.fixture(scope="session")
def reference(data):
    need((data.parent / "reference").is_dir(), "there is no reference folder beside SIMROUTE_DATA")
    return data.parent / "reference"


@pytest.fixture(scope="session")
def braess():
    return simroute.load("braess")


@pytest.fixture(scope="session")
def roads():
    return simroute.load("braess-roads")


@pytest.fixture(scope="module")
def screen():
    need(shutil.which("Xvfb"), "Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()
