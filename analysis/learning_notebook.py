"""Write docs/learning.ipynb from the worked example in docs/learning.md. A test fails if the two differ."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/learning.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")


def cells() -> list[tuple[str, str]]:
    """The kind and source of each part of the page's first section."""
    section = "# " + PAGE.read_text("utf-8").split("\n## ")[1]
    parts = re.split(r"^```(?:python)?\n", section, flags=re.MULTILINE)
    return [("code" if number % 2 else "markdown", part.strip()) for number, part in enumerate(parts) if part.strip()]


def notebook() -> str:
    """With no outputs."""
    unrun = {"code": {"execution_count": None, "outputs": []}, "markdown": {}}
    content = [
        {"cell_type": kind, "id": f"cell-{number}", "metadata": {}, **unrun[kind], "source": source.splitlines(True)}
        for number, (kind, source) in enumerate(cells())
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    whole = {"cells": content, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook(), "utf-8")
