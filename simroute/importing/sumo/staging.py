"""Copies of a user's SUMO files that can run anywhere and write nowhere else."""

import math
import os
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from simroute.errors import InputError, suggest
from simroute.formats.text import read_bytes
from simroute.formats.xml_file import Element, is_true, read_elements
from simroute.notes import warn
from simroute.sumo_programs import PHEMLIGHT_FILES, environment, run_program

# Options that simroute must set itself to control and measure a run. An export has the user's.
_SET_BY_SIMROUTE = re.compile(
    r"(vehroute-output|tripinfo-output|device\.(vehroute|tripinfo|emissions)|output|xml-validation|duration-log"
    r"|step-log|gui-testing|log)\b.*|human-readable-time|precision|statistic-output|message-log|error-log|no-warnings"
    r"|aggregate-warnings|language|verbose|no-step-log|seed|random|remote-port|num-clients|max-num-teleports"
    r"|route-steps|emissions\.volumetric-fuel|start|quit-on-end|game.*|demo|delay|breakpoints|window-.*"
)
_WINDOW_INPUT = re.compile(r"gui-settings-file|edgedata-files|alternative-net-file|selection-file")
# With these SUMO does something else than simulate.
_NOT_SIMULATING = re.compile(r"save-(configuration|template|schema).*|configuration-file|help|version")
_REFUSED = {
    "load-state": "simroute cannot start from a saved state",
    "device.taxi.probability": "simroute cannot tell which cars become taxis. Give their type has.taxi.device instead",
}
_LEFT_OUT = {
    "remote-port": "your own TraCI client does not run",
    "random": "each run has its seed",
    "max-num-teleports": "a run goes on however many vehicles teleport",
}
_UNPLANNED_OPTION = re.compile(r"weight-files|device\.(stationfinder\.(probability|explicit)|fcd-replay\.files)")
# They decide which vehicles there are, and so apply once, when the demand is resolved.
_DEMAND_OPTIONS = ("scale", "scale-suffix", "random-depart-offset")
_INPUT_OPTION = re.compile(r"weight-files|astar\..*|.*\.input-file|device\.fcd-replay\.files")
_READS_ITS_FILE = ("rerouter", "variableSpeedSign", "calibrator")


@cache
def _option_table() -> dict[str, tuple[str, str]]:
    """Map each of SUMO's option names and synonyms to its main name and type."""
    [template] = run_program("sumo", ["--save-template", "options.xml"], {}, "options.xml")
    return {
        name: (option.tag, option.attrib["type"])
        for option in ElementTree.fromstring(template).iterfind("*/*[@type]")
        for name in (*option.get("synonymes", "").split(), option.tag)
    }


def plain_name(path: str | Path) -> str:
    """Return a file's name without characters that could mean something else in an option or on another system."""
    return re.sub(r"[^\w.-]", "_", Path(path).name, flags=re.ASCII)


@dataclass
class Staging:
    """The files and options gathered so far. Those `for_export` have no part in a measured run."""

    files: dict[str, bytes] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    files_for_export: dict[str, bytes] = field(default_factory=dict)
    options_for_export: dict[str, str] = field(default_factory=dict)
    outputs: dict[Path, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if folder := os.environ.get("PHEMLIGHT_PATH"):
            self.add_emission_models(Path(folder))

    def add_emission_models(self, folder: Path) -> None:
        """Copy the PHEMlight files of a folder. They keep their names, by which SUMO finds them."""
        for path in sorted(folder.glob("*")):
            vehicle = folder / f"{path.stem.removesuffix('_FC')}.PHEMLight.veh"
            if PHEMLIGHT_FILES.fullmatch(path.name) and path.is_file() and (path.suffix != ".csv" or vehicle.exists()):
                self.files[path.name], self.options["phemlight-path"] = read_bytes(path), "."

    def output_name(self, given: str, folder: Path) -> str:
        """Return a plain name in the run's folder for one of the user's outputs."""
        if given in ("", "NUL", "nul", "/dev/null"):
            return "NUL"
        return self.outputs.setdefault(folder / given, f"output{len(self.outputs) + 1}-{plain_name(given)}")

    def input_name(self, path: Path) -> str:
        """Copy a file that another refers to, and return the copy's name."""
        name = f"input{len(self.files) + 1}{''.join(s for s in path.suffixes if s != '.gz' and s[1:].isalnum())}"
        self.files[name] = read_bytes(path)
        return name

    def staged(self, element: Element) -> Element:
        """Copy the inputs that an element names and redirect its outputs. Return the element, changed in place."""
        folder = element.path.parent
        for part in element.iter():
            names = part.attrib
            if part.tag == "param" and names.get("key", "").endswith(".input-file"):
                names["value"] = self.input_name(folder / _substituted(names.get("value", "")))
            elif part.tag == "param" and re.search(r"(^|\.)(file|output)$", names.get("key", "")):
                names["value"] = self.output_name(names.get("value", ""), folder)
            for key in sorted(names.keys() & {"file", "output", "dest", "edgesFile"}) if part.tag != "param" else ():
                if key == "edgesFile" or (key == "file" and part.tag in _READS_ITS_FILE):
                    names[key] = self.input_name(folder / _substituted(names[key]))
                elif key != "dest" or part.tag == "timedEvent":
                    names[key] = self.output_name(names[key], folder)
        return element


@dataclass
class Configuration:
    """What a .sumocfg says. `source` is that file, or the network where there is none."""

    source: Path
    net: Path
    additional: list[Path] = field(default_factory=list)
    routes: list[Path] = field(default_factory=list)
    begin_s: float = 0.0
    end_s: float | None = None
    step_s: float = 1.0
    scale: float = 1.0
    offset_s: float = 0.0
    seed: int = 1
    demand_options: dict[str, str] = field(default_factory=dict)

    @property
    def run(self) -> tuple[float, float]:
        """The simulation's begin, and its end, which may be infinite."""
        return self.begin_s, math.inf if self.end_s is None else self.end_s


def _substituted(value: str) -> str:
    return re.sub(r"\$\{(.+?)\}", lambda found: environment().get(found[1], ""), value)


def read_configuration(path: Path, staging: Staging) -> Configuration:
    """Read a .sumocfg, and put the options that carry over into `staging`.

    ``sumo --save-configuration`` is of no help here: it writes variables, escapes and words for yes as it found them.
    """
    table = _option_table()
    given: dict[str, Element] = {}
    for section in list(read_elements(path, with_text=True))[1:]:
        for option in section.children() or [section]:
            written = option.get("value", option.get("v", option.text or "")).strip()
            if option.tag not in table and written:
                raise InputError(f"{option.place}: SUMO has no such option. {suggest(option.tag, table)}")
            for variable in set(re.findall(r"\$\{(.+?)\}", written)) - environment().keys():
                if table[option.tag][0].endswith(("net-file", "-files")):
                    warn(f"{option.place}: the variable {variable} is not set, so it stands for nothing, as in SUMO.")
            if value := _substituted(written).strip():
                name, kind = table[option.tag]
                if kind == "BOOL" and not is_true(value) and value.lower() not in ("false", "no", "off", "0", "-", "f"):
                    raise InputError(f"{option.place}: '{value}' is neither true nor false")
                option.set("value", str(is_true(value)).lower() if kind == "BOOL" else value)
                given[name] = option
    if "net-file" not in given:
        raise InputError(f"{path}: the configuration names no net-file")
    for name in [name for name in given if not re.fullmatch(r"-[\d.]+|[0.]+|false", given[name].need("value"))]:
        if name in _REFUSED:
            raise InputError(f"{given[name].place}: {_REFUSED[name]}. Remove this option")
        if name in _LEFT_OUT:
            warn(f"{given[name].place}: simroute's runs leave this option out, so {_LEFT_OUT[name]}.")
        if _UNPLANNED_OPTION.fullmatch(name):
            warn(f"{given[name].place}: SUMO applies this option, but the plan does not foresee it.")

    def files(name: str) -> list[Path]:
        names = given.pop(name).need("value").replace("\\", "/").split(",") if name in given else []
        return [
            path.parent / re.sub("^~(?=/)", lambda _: str(Path.home()), unquote(n.strip())) for n in names if n.strip()
        ]

    def time(name: str) -> float | None:
        unset = name not in given or given[name].need("value").startswith("-")
        return None if unset else round(given[name].time("value"), 3)  # SUMO counts milliseconds

    nets = files("net-file")
    if len(nets) != 1:
        raise InputError(f"{path}: net-file must name one file")
    read = Configuration(
        path, nets[0], files("additional-files"), files("route-files"), time("begin") or 0, time("end")
    )
    read.step_s, read.offset_s = max(time("step-length") or 1.0, 0.001), time("random-depart-offset") or 0.0
    read.scale = given["scale"].number("value") if "scale" in given else 1.0
    read.seed = int(given["seed"].number("value")) if "seed" in given else read.seed
    read.demand_options |= {name: given[name].need("value") for name in _DEMAND_OPTIONS if name in given}
    applied = {"begin", "end", *_DEMAND_OPTIONS}
    for name in [name for name in given if name not in applied and not _NOT_SIMULATING.fullmatch(name)]:
        value = given[name].need("value")
        if _INPUT_OPTION.fullmatch(name):
            value = ",".join(map(staging.input_name, files(name)))
        elif _WINDOW_INPUT.fullmatch(name):
            copies = {f"window-{plain_name(file)}": read_bytes(file) for file in files(name) if file.is_file()}
            staging.files_for_export |= copies
            value = ",".join(copies)
        elif name == "phemlight-path":
            for folder in files(name):
                staging.add_emission_models(folder)
            continue
        elif name == "output-prefix":  # an export writes into its own folder
            value = value.replace("\\", "/").rpartition("/")[2]
        elif table[name][1] == "FILE" or name.endswith(".file"):
            value = ",".join(staging.output_name(file.strip(), path.parent) for file in value.split(","))
        is_for_export = _SET_BY_SIMROUTE.fullmatch(name) or _WINDOW_INPUT.fullmatch(name)
        (staging.options_for_export if is_for_export else staging.options).update({name: value} if value else {})
    return read
