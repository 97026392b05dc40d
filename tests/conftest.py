import fcntl
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from helpers import commands, need, shell
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from sparing import LastingWorkers, asking_once, saving_each_kind_once

import simroute
from simroute.microsim.workers import Workers
from simroute.sumo_programs import program

matplotlib.use("Agg")

# The same examples every time, and no check of speed.
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    max_examples=25,
)
settings.register_profile("whole", settings.get_profile("quick"), max_examples=100)

# Files start in this order, and the rest follow. The longest come first, so that none is left to run alone at the end.
# While one process compiles the dynamic planner for the manual, the other compiles the static one.
FIRST = (
    "test_manual.py",
    "planning/static/",
    "formats/",
    "calibration/",
    "evidence/",
    "runs/",
    "policies/",
    "importing/",
)

started = []
sys.addaudithook(lambda event, arguments: event == "subprocess.Popen" and started.append(str(arguments[1])))


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests, and more examples of each property")


def pytest_configure(config):
    settings.load_profile("whole" if config.getoption("slow") else "quick")
    gc.set_threshold(100_000)  # as the command line does


def pytest_collection_modifyitems(items):
    def place(item):
        return next((n for n, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST))

    items.sort(key=place)
    gc.freeze()


def pytest_runtest_setup(item):
    started.clear()
    if item.get_closest_marker("slow") and not item.config.getoption("slow"):
        pytest.skip("slow: give --slow, as 'make test' does")


@pytest.fixture(autouse=True)
def sumo_is_declared(request):
    yield
    programs = [command for command in started if "/sumo/bin/" in command or "microsim.controller" in command]
    assert request.node.get_closest_marker("sumo") or not programs, "a test that starts SUMO needs pytest.mark.sumo"


@pytest.fixture(scope="session", autouse=True)
def sumo_spared():
    def note_use():
        started.append(program("sumo"))

    workers = LastingWorkers(note_use)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simroute.runs.executors.Workers", lambda: workers)
        patch.setattr("simroute.importing.sumo.asking_sumo.run_program", asking_once(note_use))
        yield
    workers.end()


@pytest.fixture
def own_workers(monkeypatch):
    """Each command starts and ends its workers, as it does for a user."""
    monkeypatch.setattr("simroute.runs.executors.Workers", Workers)


@pytest.fixture(scope="session", autouse=True)
def pictures():
    drawn = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", saving_each_kind_once(drawn))
        yield drawn


@pytest.fixture
def own_pictures(pictures):
    """The next report shows its own figures."""
    pictures.clear()


@pytest.fixture(scope="session")
def readme_study(tmp_path_factory, worker_id):
    """The folder in which the README's command ran, and what it printed. All test processes share it: change a copy."""
    base = tmp_path_factory.getbasetemp()
    shared = base if worker_id == "master" else base.parent
    folder, printed = shared / "étude du matin", shared / "printed.txt"
    with (shared / "study.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not printed.exists():
            folder.mkdir(exist_ok=True)
            printed.write_text(shell("\n".join(commands("README.md")), folder), "utf-8")
    return folder, printed.read_text("utf-8")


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


@pytest.fixture
def page():
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(browser, "Chromium is not installed")
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=browser).new_page(), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        yield page
        assert faults == []


@pytest.fixture(scope="module")
def screen():
    need(shutil.which("Xvfb"), "Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()
