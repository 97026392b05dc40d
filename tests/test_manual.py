"""The manual's examples, run as they are printed, and its links."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT, blocks, cli_here, commands, shell

import simroute
from simroute.model.options.declaring import options_table
from simroute.model.options.inputs import INPUTS
from simroute.model.settings import SETTINGS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.sumo
def test_the_readme_shows_what_its_command_prints(readme_study):
    printed = readme_study[1]
    shown = blocks("README.md", "text")[0]

    def everyone_s(text):
        rows = re.findall(r"^ *(\d+) % +all +([\d.]+) +([\d.]+)", text, re.MULTILINE)
        return [float(cell) for row in rows for cell in row]

    assert len(everyone_s(shown)) == 15
    # Another processor may round differently, and SUMO's traffic amplifies that.
    assert everyone_s(printed) == pytest.approx(everyone_s(shown), rel=0.03)
    assert "SUMO confirms a saving" in printed
    # Three seeds leave a saving of over 6 % open at 25 %.
    assert float(re.search(r"^ *25 % +all .*? ± ([\d.]+)", printed, re.MULTILINE)[1]) < 3


@pytest.mark.sumo
def test_the_tutorials_commands(readme_study, tmp_path, screen, monkeypatch):
    monkeypatch.setenv("DISPLAY", screen["DISPLAY"])
    # The README's command is this very study, and planning it again takes a minute.
    folder, done = shutil.copytree(readme_study[0], tmp_path / "tutorial"), ["simroute run braess-roads"]

    def run(line):
        program, *arguments = shlex.split(line)
        if program != "simroute":
            return shell(line, folder)
        ended = cli_here(*arguments, cwd=folder)
        assert ended.returncode == 0, f"{line}\n{ended.stderr}"
        return ended.stdout

    # The real town takes an hour. analysis/studies.py makes that study.
    lines = [line for line in commands("docs/tutorial.md") if line not in done and "acosta" not in line]
    printed = {line: run(line) for line in lines}
    assert "4,462.5" in printed["simroute solve braess --penetration 50% --out half"]
    for promised in ("half/routes.csv", "rates/report.html", "picture/screenshot-900.png", "exported/scenario.sumocfg"):
        assert (folder / promised).exists()


@pytest.mark.parametrize(("page", "expected"), [("README.md", "simulated_time_s"), ("docs/tutorial.md", "old road")])
@pytest.mark.sumo
def test_python_examples(readme_study, tmp_path, page, expected):
    shutil.copytree(readme_study[0], tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("runs"))
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert expected in shell("MPLBACKEND=Agg python example.py", tmp_path)


@pytest.mark.slow
def test_the_sample_tables(tmp_path):
    for name, content in zip(("links.csv", "trips.csv"), blocks("docs/link-tables.md", "csv"), strict=True):
        (tmp_path / name).write_text(content, "utf-8")
    command = next(line for line in commands("docs/link-tables.md") if "links.csv" in line)
    assert "100 %" in shell(command, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_the_settings_as_they_are_declared():
    for table in (options_table("Setting", SETTINGS), options_table("Input option", INPUTS)):
        assert table in (ROOT / "docs/reference.md").read_text("utf-8"), "run: make reference"


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: simroute\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert {*listed, "__version__"} == set(simroute.__all__)


def test_the_files_that_the_manual_names_exist():
    sources = [path.as_posix() for folder in ("simroute", "analysis", "tests") for path in ROOT.glob(f"{folder}/**/*")]
    for page in ("architecture.md", "paper.md"):
        for name in re.findall(r"`([\w/]+\.py|\w+/\w+(?=/))/?`", (ROOT / "docs" / page).read_text("utf-8")):
            assert any(source.endswith(f"/{name}") for source in sources), f"{page} names {name}"
