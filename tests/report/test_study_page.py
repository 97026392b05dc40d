"""The page that is built from a run folder."""

import base64
import shutil

from helpers import ROOT

import simroute


def test_the_page_of_a_study_shows_every_figure_that_was_drawn_for_it(tmp_path, own_pictures):
    folder = shutil.copytree(ROOT / "tests/samples/version-4/run", tmp_path / "run")
    page = simroute.write_report(folder).read_text("utf-8")
    drawn = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in folder.glob("figures/*.png")}
    assert "shares" in drawn and [name for name, picture in drawn.items() if picture not in page] == []
