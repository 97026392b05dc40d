"""Vehicle types as SUMO loads them, with all that their class and the options imply. SUMO runs on an empty network."""

import contextlib
import json
import math
import re
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from simroute.errors import InputError
from simroute.formats.xml_file import document, element_text
from simroute.microsim import controller
from simroute.microsim.workers import Worker
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.vehicle_types import SpeedFactors
from simroute.sumo_programs import PHEMLIGHT_FILES, explain_failure, program

# The attributes whose defaults SUMO takes from a type's vClass or emissionClass, and TraCI's getter for each.
IMPLIED = {
    "accel": "getAccel",
    "decel": "getDecel",
    "emergencyDecel": "getEmergencyDecel",
    "apparentDecel": "getApparentDecel",
    "sigma": "getImperfection",
    "mass": "getMass",
}
_SHAPES_TYPES = re.compile(r"default\..*|carfollow\.model|phemlight.*|step-length")
# Where SUMO cuts off the speed factors of a type that does not say.
_USUAL_CUTS = (0.2, 2.0)
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class LoadedType:
    """A vType as SUMO holds it."""

    implied: Mapping[str, float]
    speed_factors: SpeedFactors


def loaded_types(world: SumoScenario, more: list[str], backend: str) -> Mapping[str, LoadedType]:
    """Return the scenario's vehicle types by id, and those in `more`, which are XML and may refer to them."""
    options = tuple(f"--{name}={value}" for name, value in world.options.items() if _SHAPES_TYPES.fullmatch(name))
    emissions = tuple(item for item in world.files.items() if PHEMLIGHT_FILES.fullmatch(item[0]))
    with _one_at_a_time:  # the runs of a study are prepared side by side, and all ask the same
        return _ask(world.definitions, tuple(more), options, emissions, backend)


@lru_cache(maxsize=4)
def _ask(
    additional: tuple[bytes, ...],
    more: tuple[str, ...],
    options: tuple[str, ...],
    emissions: tuple[tuple[str, bytes], ...],
    backend: str,
) -> dict[str, LoadedType]:
    elements = [element for content in additional for element in ElementTree.fromstring(content)]
    types = [element_text(element) for element in elements if element.tag in ("vType", "vTypeDistribution")]
    command = [program("sumo"), "-n", "net.xml", "-a", "types.xml", "--save-state.precision=12", "--language=C"]
    job = {"command": [*command, *options], "getters": [*IMPLIED.values(), "getSpeedFactor", "getSpeedDeviation"]}
    files = {"net.xml": b'<net version="1.20"/>', "types.xml": document("additional", [*types, *more])}
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch, contextlib.closing(Worker()) as worker:
        folder = Path(scratch)
        for name, content in [*files.items(), *emissions, (controller.JOB_FILE, json.dumps(job).encode())]:
            (folder / name).write_bytes(content)
        (folder / controller.LOG_FILE).touch()
        if status := worker.run(folder, backend, lambda _: None, threading.Event()):
            said = (folder / controller.LOG_FILE).read_text(encoding="utf-8", errors="replace")
            raise InputError(f"cav_type: SUMO cannot load the vehicle types: {explain_failure(said, status)}")
        answers = json.loads((folder / controller.RESULT_FILE).read_bytes())["types"]
        saved = ElementTree.parse(folder / controller.STATE_FILE).iter("vType")
        distributions = {kind.attrib["id"]: kind.get("speedFactor", "") for kind in saved}
    return {
        name: LoadedType(
            dict(zip(IMPLIED, implied, strict=True)), SpeedFactors(mean, deviation, *_cuts(distributions.get(name, "")))
        )
        for name, (*implied, mean, deviation) in answers.items()
    }


def _cuts(distribution: str) -> tuple[float, float]:
    """Return a speed factor distribution's bounds. No TraCI getter has them, so they come from the saved state."""
    if not distribution.endswith(")"):
        return _USUAL_CUTS
    cuts = [float(number) for number in distribution[:-1].split(",")[2:]]
    return cuts[0] if cuts else -math.inf, cuts[1] if cuts[1:] else math.inf
