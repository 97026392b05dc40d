"""Running sumo on a user's files while they are imported, with its complaints put at their places in those files."""

import re

from simroute.errors import InputError, SumoError, suggest
from simroute.importing.sumo.files import SumoFiles
from simroute.model.sumo_scenario import NETWORK_FILE
from simroute.sumo_programs import run_program


def run_sumo(files: SumoFiles, options: dict[str, str], inputs: dict[str, bytes], *outputs: str) -> list[bytes]:
    """Run sumo on the scenario's network and these further `inputs`. What it refuses is the user's error."""
    options = options | {"net-file": NETWORK_FILE, "language": "C", "no-step-log": "true"}
    arguments = [f"--{name}={value}" for name, value in options.items()]
    try:
        return run_program("sumo", arguments, files.staging.files | inputs, *outputs)
    except SumoError as error:
        if "system library" in str(error):
            raise
        raise InputError(_located(str(error).removeprefix("sumo failed: "), files)) from None


def _located(said: str, files: SumoFiles) -> str:
    """Prefix SUMO's error with the place in the user's files that it names, and suggest what was meant."""
    places = {
        element.get("id"): element.place
        for element in (*files.definitions, *(entry.element for entry in files.entries))
    }
    names = re.findall(r"'!?([^']*)'", said)[::-1]
    names += [name.rpartition(".")[0] for name in names]
    place = next((places[name] for name in names if name in places), files.configuration.source)
    hints = [
        suggest(found[1], valid)
        for pattern, valid in ((r"edge '(.*?)'", files.net.edges), (r"type '(.*?)'", files.types))
        if (found := re.search(pattern, said)) and valid and found[1] not in valid
    ]
    return " ".join([f"{place}: SUMO cannot load it: {said}", *hints])
