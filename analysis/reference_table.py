"""Write the tables of settings and input options into docs/reference.md."""

import re
from pathlib import Path

from simroute.model.options.declaring import options_table
from simroute.model.options.inputs import INPUTS
from simroute.model.settings import SETTINGS

if __name__ == "__main__":
    page = Path(__file__).parents[1] / "docs/reference.md"
    text = page.read_text("utf-8")
    for heading, options in (("Setting", SETTINGS), ("Input option", INPUTS)):
        before, after = re.split(rf"(?m)^\| {heading} \|.*\n(?:\|.*\n)*", text)
        text = f"{before}{options_table(heading, options)}\n{after}"
    page.write_text(text, "utf-8")
