"""report.html, one file that needs no network, and its figures as PNG and PDF."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simroute.errors import InputError
from simroute.model.options.declaring import WITHOUT_CAVS
from simroute.report import figures
from simroute.report.alternatives import alternative_panels, alternative_sentences
from simroute.report.answer import aimed_at, answer_of
from simroute.report.assignment import fit_sentences, rounds_table, routing_sentences
from simroute.report.audit import audit_table, map_roads
from simroute.report.changes import (
    account_sentences,
    comparison_sentences,
    groups_table,
    trip_scatter,
    verdict_sentence,
)
from simroute.report.congestion import congestion_sentences, junction_map, junction_table
from simroute.report.counts import (
    count_scatter,
    criteria_table,
    geh_map,
    matrix_scatter,
    trip_lengths,
    worst_counts,
)
from simroute.report.headline import compared_rows, headline, mean_trips, saving_chart, shifted_traffic
from simroute.report.humans import humans_routing
from simroute.report.main_table import accounts_table, coordination_table, main_table, table_note
from simroute.report.maps import difference_map, map_inches
from simroute.report.policy import is_policy_alone
from simroute.report.predictions import anarchy_sentence
from simroute.report.recruitment import recruitment_panels, recruitment_sentences
from simroute.report.saved import Saved, read_saved
from simroute.report.wording import percent, simulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
FIGURES = (
    *("saving", "time", "fuel", "fairness", "convergence", "iterates", "shares"),
    *("calibration", "regret", "link_times", "curves"),
    *("strategies", "cap", "savings", "origins", "destinations"),
    *("counts", "geh", "matrix", "lengths", "trips", "flow", "delay"),
)
REPORT_FILES = (PAGE, *(f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")))
PANEL_INCHES, FIRST_PANEL_INCHES = (5.6, 4.0), (5.6, 3.2)
DOTS_PER_INCH = 160

Drawings = Iterator[tuple[str, "Figure"]]


def page_files(folder: Path, summary: dict[str, Any] | None = None) -> dict[str, str | bytes]:
    """Build the report from a run folder's files. A command that has yet to write its `summary` gives it."""
    try:
        saved = read_saved(folder, summary)
        if saved.summary["command"] == "compare":
            drawings, page = _change_drawings(saved, saved.data["map"]), _comparison_page
        elif saved.summary["command"] in WITHOUT_CAVS:
            drawings, page = _count_drawings(saved), _audit_page
        else:
            drawings, page = _study_drawings(saved), _study_page
        files = dict(_figure_files(drawings))
        pictures = {Path(n).stem: base64.b64encode(c).decode() for n, c in files.items() if n.endswith(".png")}
        return {**files, PAGE: page(saved, pictures)}
    except InputError:  # which is a ValueError too
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder}: its files were changed or are damaged ({error!r}). Run the command again"
        ) from error


def _panels(saved: Saved) -> dict[str, Callable[..., Any]]:
    """Return a drawing function for each figure that has something to show."""
    sweep, effects = saved.sweep, saved.effects
    panels: dict[str, Callable[..., Any]] = {}
    if (rows := compared_rows(saved)) is not None:
        panels["saving"] = partial(saving_chart, rows=rows, quantity=aimed_at(sweep))
    panels["time"] = partial(figures.penetration, sweep=sweep, effects=effects, quantity="time")
    if is_policy_alone(saved.summary):
        return panels | {"fuel": partial(panels["time"], quantity="fuel")}
    if figures.fuel_column(sweep, effects):
        # The paper's formula and SUMO's emission model describe different cars, and do not share a panel.
        comparable = effects if figures.fuel_column(sweep, effects) == "mean_sumo_fuel_g" else None
        panels["fuel"] = partial(figures.penetration, sweep=sweep, effects=comparable, quantity="fuel")
    if sweep["detour_mean_percent"].notna().any():
        panels["fairness"] = partial(figures.fairness, sweep=sweep)
    panels["convergence"] = partial(figures.convergence, history=saved.convergence)
    if saved.summary["settings"]["method"] == "alternate":
        panels["iterates"] = partial(figures.convergence, history=saved.convergence, column="mean_time_s")
    if saved.calibration is not None:
        panels["calibration"] = partial(figures.calibration_rounds, rounds=saved.calibration)
        if "regret_at_most" in saved.calibration and (saved.calibration["penetration"] < 1).any():
            panels["regret"] = partial(figures.regret_by_round, rounds=saved.calibration)
    if saved.calibration_links is not None:
        panels["link_times"] = partial(figures.link_times, links=saved.calibration_links)
    return panels | alternative_panels(sweep) | recruitment_panels(saved.data.get("recruitment"))


def _figure(draw: Callable[..., Any], inches: tuple[float, float] = PANEL_INCHES) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(inches, layout="constrained")
    draw(figure.subplots())
    return figure


def _count_drawings(saved: Saved) -> Drawings:
    if saved.counts is None:
        return
    yield "counts", _figure(partial(count_scatter, counts=saved.counts))
    yield "geh", _figure(partial(geh_map, drawn=saved.data["map"], counts=saved.counts), map_inches(saved.data["map"]))
    if saved.matrix is not None and saved.summary["demand"]["has_prior"]:
        yield "matrix", _figure(partial(matrix_scatter, matrix=saved.matrix))
        if saved.matrix["length_m"].any():
            yield "lengths", _figure(partial(trip_lengths, matrix=saved.matrix))


def _change_drawings(saved: Saved, drawn: dict[str, Any]) -> Drawings:
    if saved.trips is not None:
        yield "trips", _figure(partial(trip_scatter, trips=saved.trips))
        for quantity in ("flow", "delay"):
            yield quantity, _figure(partial(difference_map, drawn=drawn, quantity=quantity), map_inches(drawn))


def _study_drawings(saved: Saved) -> Drawings:
    for name, draw in _panels(saved).items():
        yield name, _figure(draw, FIRST_PANEL_INCHES if name == "saving" else PANEL_INCHES)
    yield from _change_drawings(saved, saved.data.get("changes", {}))
    if pairs := (saved.data.get("timeline") or {}).get("shares"):
        yield "shares", figures.route_shares(pairs)
    if curves := saved.data["curves"]:
        yield "curves", figures.fitted_curves(curves)


def _figure_files(drawings: Drawings) -> Iterator[tuple[str, bytes]]:
    for name, figure in drawings:
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH, metadata=metadata)
            figure.set_layout_engine("none")  # it is laid out now, and doing so is slow
            yield f"figures/{name}.{kind}", buffer.getvalue()


def _page(template: str, saved: Saved, **parts: Any) -> str:
    """Render a template, with the parts that every report has."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simroute.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    summary, accounts = saved.summary, None if saved.accounts is None else accounts_table(saved.accounts)
    repeat = {"command": summary["command"], **(summary["scenario"]["source"] or {}), **summary["settings"]}
    repeat["policy"] = summary.get("policy", {}).get("name")
    settings = {k: json.dumps(v, ensure_ascii=False) for k, v in repeat.items() if v is not None}
    parts |= {"congestion": congestion_sentences(summary), "junctions": junction_table(summary)}
    parts["junction_map"] = junction_map(summary, saved.data["map"])
    return environment.get_template(template).render(summary=summary, accounts=accounts, settings=settings, **parts)


def _audit_page(saved: Saved, pictures: dict[str, str]) -> str:
    drawn, summary, rounds, counts = saved.data["map"], saved.summary, saved.rounds, saved.counts
    answer = fit_sentences(summary, counts) if "demand" in summary else routing_sentences(summary, saved.regret, counts)
    parts: dict[str, Any] = {"answer": answer, "pictures": pictures, "criteria": None}
    if counts is not None:
        parts |= {"criteria": criteria_table(summary), "worst_counts": worst_counts(counts)}
    if "baseline" not in summary and "demand" in summary:
        return _page("fitted_table.html", saved, **parts)
    return _page(
        "audit.html",
        saved,
        **parts,
        rounds=None if rounds is None else rounds_table(rounds),
        table=audit_table(saved.regret),
        roads=map_roads(drawn),
        size=drawn["size"],
    )


def _comparison_page(saved: Saved, pictures: dict[str, str]) -> str:
    assert saved.groups is not None
    return _page(
        "compare.html",
        saved,
        headline=verdict_sentence(saved.summary),
        answer=comparison_sentences(saved.summary, saved.groups),
        pictures=pictures,
        altered=saved.data["map"]["altered"],
        groups=groups_table(saved.groups),
        account=(),
        change_rate=None,
    )


def _changes_by_a_fleet(saved: Saved) -> dict[str, Any]:
    if saved.groups is None:
        return {"groups": None}
    found = saved.summary["changes"]
    account = account_sentences(found, saved.groups)
    return {"groups": groups_table(saved.groups), "account": account, "change_rate": percent(found["penetration"])}


def _first_screen(saved: Saved) -> dict[str, Any] | None:
    if (rows := compared_rows(saved)) is None:
        return None
    return {
        "sentence": headline(saved, rows),
        "mean_trips": mean_trips(saved, rows),
        "map": shifted_traffic(saved, rows),
    }


def _study_page(saved: Saved, pictures: dict[str, str]) -> str:
    summary, table = saved.summary, main_table(saved.sweep, saved.effects, simulator(saved.summary))
    timeline = saved.data.get("timeline")
    return _page(
        "report.html",
        saved,
        first=_first_screen(saved),
        **_changes_by_a_fleet(saved),
        answer=answer_of(summary, saved.sweep, saved.effects),
        recruited=recruitment_sentences(summary),
        compared=alternative_sentences(summary, saved.sweep),
        anarchy=anarchy_sentence(summary),
        pictures=pictures,
        predicts=not is_policy_alone(summary),
        humans_fixed=bool(humans_routing(summary)),
        sumo=simulator(summary),
        table=table,
        table_note=table_note(table),
        coordination=coordination_table(summary.get("coordination", ())),
        network=saved.data["map"],
        timeline=timeline and timeline | {"simulator": simulator(summary), "shares": None},
        colours=figures.class_colours(saved.sweep["class"]),
        ramp=figures.LOAD_COLOURS,
        worst_gap=saved.sweep["relative_gap"].max(),
    )
