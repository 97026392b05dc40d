"""A study's findings in sentences: the verdict, and all that qualifies it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simroute.evidence.effects import (
    ANOTHER_EQUILIBRIUM,
    CONTRADICTED,
    DOUBTS,
    HUMANS_UNCERTIFIED,
    LOSES,
    NO_EFFECT,
    NO_EQUILIBRIUM,
    ONE_SEED,
    OUTDATED,
    SAVES,
    UNCHECKED,
    UNENDED,
    UNSETTLED,
    WITHIN_SLACK,
)
from simroute.evidence.statistics import ROUNDING
from simroute.model.classes import ALL, HUMAN
from simroute.report.certificate import certificate_text, fails_on_export
from simroute.report.congestion import JUNCTIONS_SAID
from simroute.report.humans import baseline_name, beside_selfish, humans_routing, measured_against
from simroute.report.policy import against_planner, arms, humans_unadapted
from simroute.report.predictions import (
    OFF_PERCENT,
    accuracy,
    is_off,
    model_basis,
    prediction,
    prediction_by_class,
    saving_accuracy,
    shortfall,
)
from simroute.report.wording import Summary, change, class_name, digits, listed, missing_sentences, percent, simulator

ENOUGH_SEEDS = 6
# It stands for the verdict at a rate whose runs were those of the baseline, trip for trip.
_UNCHANGED = "unchanged"
_REASONS = {
    UNENDED: "the trips that did not end properly could overturn it",
    NO_EQUILIBRIUM: "the baseline is not certified",
    WITHIN_SLACK: "it is no larger than what the baseline's drivers could still gain by selfish changes of route",
    HUMANS_UNCERTIFIED: "the humans at that rate are not certified",
    UNSETTLED: "the baseline has not settled",
    ANOTHER_EQUILIBRIUM: "these routes pass as a user equilibrium too, so selfish drivers might reach them alone",
    CONTRADICTED: "the microscopic model does not bear it out",
    UNCHECKED: "the time limit left some of its checks undone",
    OUTDATED: "the release that made it could certify a baseline falsely, so the study needs running again",
}


@dataclass(frozen=True)
class Answer:
    """Paragraphs of plain text.

    Attributes
    ----------
    lead
        The verdict, and all that withholds or qualifies it. The terminal and the page both begin with this.
    detail
        What only the page tells.
    """

    lead: list[str]
    detail: list[str]


def aimed_at(sweep: pd.DataFrame) -> str:
    """Return the quantity that the answer is about: "time" or "fuel"."""
    # An electric fleet's fuel is none whatever its routes, so its answer is in time and kWh.
    return "fuel" if sweep["objective"].iloc[0] == "energy" and "mean_electricity_kwh" not in sweep else "time"


def answer_of(summary: Summary, sweep: pd.DataFrame, effects: pd.DataFrame | None) -> Answer:
    """Return the answer's paragraphs, with the verdict and its caveats apart from the detail."""
    quantity = aimed_at(sweep)
    predicted, by_class = prediction(summary, sweep, quantity), prediction_by_class(sweep, quantity)
    if effects is None:
        remedy = "" if summary["command"] == "run" else ": 'simroute run' does that"
        lead = [predicted, f"This was not tested in SUMO{remedy}. {model_basis(summary)}", shortfall(summary)]
        return Answer(_paragraphs([*lead, *missing_sentences(summary)]), _paragraphs([by_class]))

    planner, policy = arms(effects)
    lead, detail, checks = [], [], []

    def add_arm(label: str, arm_summary: Summary, rows: pd.DataFrame, caveat: str = "") -> None:
        everyone = rows[rows["class"] == ALL]
        lead.append(
            label
            + _measured(arm_summary, everyone, quantity)
            + _losers(rows, quantity)
            + _losers(rows, "fuel" if quantity == "time" else "time")
            + _driving_and_coordination(arm_summary)
            + caveat
        )
        check = _microscopic_check(arm_summary)
        checks.append(check and label + check)
        more = (beside_selfish(rows, quantity) + _electricity(arm_summary, everyone)).strip()
        detail.append(more and label + more)

    if policy is not None:
        policy_summary = summary if planner is None else {**summary, "microscopic_check": None, **summary["policy"]}
        caveat = "" if humans_routing(summary) else humans_unadapted(effects)
        add_arm(f"With the policy {summary['policy']['name']}: ", policy_summary, policy, caveat)
        lead += [] if planner is None else [against_planner(summary)]
    if planner is not None:
        label, everyone = "With simroute's planner: " * (policy is not None), planner[planner["class"] == ALL]
        add_arm(label, summary, planner)
        if sources := _sources(summary, planner):
            lead.append(label + sources)
        detail.append(f"{label}{predicted} {by_class}")
        trust = accuracy(summary, everyone)
        checks += [trust * is_off(everyone), shortfall(summary)]
        detail.append(f"{trust * (not is_off(everyone))} {saving_accuracy(summary)}".strip())
    lead += [_baseline(summary, effects[effects["class"] == ALL]), *checks, *missing_sentences(summary)]
    return Answer(_paragraphs(lead), _paragraphs([_other_routings(summary), *detail]))


def _paragraphs(texts: Iterable[str]) -> list[str]:
    return [text[0].upper() + text[1:].rstrip() for text in texts if text]


def _measured(summary: Summary, everyone: pd.DataFrame, quantity: str) -> str:
    sumo, saving = simulator(summary), f"{quantity}_saving_percent"
    compared = everyone.dropna(subset=saving)
    if compared.empty:
        last = everyone.iloc[-1]
        against = f", against {last['predicted_time_s']:,.1f} s predicted" * bool(pd.notna(last["predicted_time_s"]))
        return (
            f"{sumo} measured {last['simulated_time_s']:,.1f} s per trip at {percent(last['penetration'])}{against}. "
            "To test a saving, simulate 0 % and another rate, on several seeds."
        )
    margins = compared[f"{quantity}_joint_margin_percent"]
    verdicts = compared[f"{quantity}_verdict"].mask(compared[saving].abs() + margins < ROUNDING, _UNCHANGED)

    def rates(verdict: str) -> str:
        return listed(map(percent, compared.loc[verdicts == verdict, "penetration"]))

    def largest(rows: pd.DataFrame) -> tuple[Any, str]:
        best = rows[saving].idxmax()
        text = f"{change(rows.loc[best, saving], quantity)} at {percent(rows.loc[best, 'penetration'])} CAVs"
        return best, f"{text}, compared with {baseline_name(summary)}" if humans_routing(summary) else text

    def each(verdict: str, but: object = None) -> str:
        rows = compared[(verdicts == verdict) & (compared.index != but)]
        return listed(
            percent_with_margin(row[saving], margins[n]) + f" at {percent(row['penetration'])}"
            for n, row in rows.iterrows()
        )

    if rates(ONE_SEED):
        return f"{sumo} measured {largest(compared)[1]}, but on one seed, so this may be chance. Use --seeds 3 or more."
    sentences = []
    if rates(SAVES):
        best, measured = largest(compared[verdicts == SAVES])
        most = compared.loc[best, saving]
        low, high = (f"{bound:.{digits(most)}f}" for bound in (max(most - margins[best], 0), most + margins[best]))
        interval = f"95 % interval {low} to {high} %, {compared.loc[best, 'seeds']} seeds"
        sentences.append(f"{sumo} confirms a saving: {measured} ({interval}).")
        if others := each(SAVES, but=best):
            sentences.append(f"It also confirms {others}.")
    for doubt in filter(rates, (*DOUBTS, UNCHECKED)):
        sentences.append(f"{sumo} measured a saving of {each(doubt)}, but this is not confirmed: {_REASONS[doubt]}.")
    if rates(LOSES):
        sentences.append(f"In {sumo} trips take more {quantity}: the saving is {each(LOSES)}.")
    if rates(NO_EFFECT):
        missed = max((compared[saving] + margins)[verdicts == NO_EFFECT].max(), 0)
        joint = " elsewhere:" if sentences else ": the saving is"
        sentences.append(f"{sumo} showed no effect on total {quantity}{joint} {each(NO_EFFECT)}.")
        if 0 < missed < 100:
            sentences.append(f"There a saving of up to {missed:.{digits(missed)}f} % could have been missed.")
        if "unended_points" in compared and compared.loc[verdicts == NO_EFFECT, "unended_points"].max() > missed:
            sentences.append("More could be hidden in the trips that did not end properly.")
        if missed > OFF_PERCENT and compared["seeds"].max() < ENOUGH_SEEDS:
            sentences.append(f"More seeds would tell more: try --seeds {ENOUGH_SEEDS}.")
    if rates(_UNCHANGED):
        sentences.append(
            f"At {rates(_UNCHANGED)} the CAVs kept their selfish routes, so {sumo} showed no effect. That does not "
            "show that there are no better routes."
        )
    return " ".join(sentences)


def percent_with_margin(saving: float, margin: float) -> str:
    """Write a percentage with its margin.

    >>> percent_with_margin(-3.94, 0.87)
    '−3.9 ± 0.9 %'
    """
    return f"{round(saving, digits(saving)) + 0.0:.{digits(saving)}f} ± {margin:.{digits(saving)}f} %".replace("-", "−")


def _losers(effects: pd.DataFrame, quantity: str) -> str:
    """Name each class that loses at a rate with several classes, whatever everyone gains together."""
    if f"{quantity}_verdict" not in effects:
        return ""
    classes = effects[effects["class"] != ALL]
    margins, is_mixed = classes[f"{quantity}_joint_margin_percent"], classes.duplicated("penetration", keep=False)
    return "".join(
        f" At {percent(row['penetration'])} the {class_name(row['class'])} lose: they need "
        f"{percent_with_margin(-row[f'{quantity}_saving_percent'], margins[n])} more {quantity}."
        for n, row in classes[is_mixed & (classes[f"{quantity}_verdict"] == LOSES)].iterrows()
    )


def _sources(summary: Summary, effects: pd.DataFrame) -> str:
    """Say where the largest saving comes from. A folder of format version 3 does not record it."""
    if not (found := summary.get("sources")):
        return ""
    text = f"At {percent(found['penetration'])}, {found['cavs_on_detours']:,.0f} of the {found['cavs']:,.0f} CAVs"
    text += " go out of their way"
    if found["cavs_on_detours"] >= 0.5:
        trip_s, longer_m = found["detour_trip_change_s"], found["detour_m"]
        text += (
            f": their routes take {found['detour_s']:,.0f} s more on empty roads and are {abs(longer_m):,.0f} m "
            f"{'longer' if longer_m >= 0 else 'shorter'}, and their trips take {abs(trip_s):,.0f} s "
            f"{'more' if trip_s > 0 else 'less'} than without CAVs"
        )
    if (shortening := found.get("cavs_on_shorter_routes", 0)) >= 0.5:
        text += f". Another {shortening:,.0f} take a route that is quicker on empty roads than their selfish one"
    humans = effects[(effects["penetration"] == found["penetration"]) & (effects["class"] == HUMAN)]
    text += "." + "".join(
        f" The humans save {percent_with_margin(saving, margin)} of their time."
        for saving, margin in zip(humans["time_saving_percent"], humans["time_joint_margin_percent"], strict=True)
    )
    for verb, sign in (("falls", 1), ("rises", -1)):
        rows = [row for row in found["junctions"] if sign * row["saved_s"] >= 0.5][:JUNCTIONS_SAID]
        places = listed(f"'{row['junction']}' ({abs(row['saved_s']):.1f} ± {row['margin_s']:.1f} s)" for row in rows)
        text += f" The delay per trip {verb} most at junction {places}." * bool(rows)
    return text


def _driving_and_coordination(summary: Summary) -> str:
    if not (rows := summary.get("coordination")):
        return ""
    row = rows[-1]

    def part(name: str) -> str:
        saving, margin, verdict = row[f"{name}_saving_percent"], row[f"{name}_margin_percent"], row[f"{name}_verdict"]
        interval = "" if pd.isna(margin) else f" ± {margin:.{digits(saving)}f}"
        return f"{saving:.{digits(saving)}f}{interval} %" + f" ({verdict})" * (verdict not in (SAVES, LOSES))

    return (
        f" Of the time saved at {percent(row['penetration'])}, {part('driving')} comes from how and where the CAVs "
        f"drive, and {part('coordination')} from routing them together."
    )


def _electricity(summary: Summary, everyone: pd.DataFrame) -> str:
    if "simulated_electricity_kwh" not in everyone:
        return ""
    last = everyone.iloc[-1]
    return (
        f" The CAVs are electric: at {percent(last['penetration'])} the mean trip in {simulator(summary)} takes "
        f"{last['simulated_fuel_g']:,.0f} g of fuel and {last['simulated_electricity_kwh']:.3g} kWh, costs "
        f"${last['simulated_cost_usd']:.2f}, and emits {last['simulated_co2_g']:,.0f} g of CO2 from the tailpipe."
    )


def _baseline(summary: Summary, everyone: pd.DataFrame) -> str:
    if not (everyone["penetration"] == 0).any():
        return ""
    baseline, selfish_s = summary.get("baseline"), everyone["simulated_time_s"].iloc[0]
    if humans_routing(summary):
        return measured_against(summary, selfish_s)
    text = f"The baseline with no CAVs takes {selfish_s:,.1f} s in {simulator(summary)}"
    if not baseline:
        text += ". Whether it is an equilibrium was not checked on the roads that nobody drove: run the study again."
    elif not baseline["converged"]:
        text += ", but its own solve did not converge, so it is no equilibrium. Raise --max-iterations or --gap."
    elif baseline["gridlocked"]:
        text += ", but its streets locked up, so it is no equilibrium. Calibrate it, or lower the demand with --scale."
    else:
        text += f", and {certificate_text(baseline)}"
        if baseline["in_equilibrium"] is False and not (fails_on_export(baseline) or baseline.get("loses_trips")):
            text += f" To come closer to an equilibrium, {_remedy(summary)}."
        if baseline.get("settled") is False:
            fall = baseline["selfish_fall_percent"]
            text += (
                f" But it has not settled: selfish changes of route took {fall:.1f} % off its mean. Calibrate it again."
            )
    for other in (row for row in summary.get("baselines", ()) if row["routing"] == "second equilibrium"):
        text += (
            f" A second search, from other routes, ended at {other['mean_time_s']:,.1f} ± {other['time_margin_s']:,.1f}"
            f" s, where drivers could save at most {100 * other['regret_at_most']:.1f} %. If both results are "
            "certified, the quicker is the baseline."
        )
    return text


def _other_routings(summary: Summary) -> str:
    times = {row["routing"]: row["mean_time_s"] for row in summary.get("baselines", ())}
    if not {"given", "rerouting"} <= times.keys():
        return ""
    return (
        f"The scenario's own routes take {times['given']:,.1f} s, and SUMO's rerouting device "
        f"{times['rerouting']:,.1f} s. The step from either to the baseline needs no cooperation."
    )


def _remedy(summary: Summary) -> str:
    if summary["settings"]["model"] == "static":
        return "calibrate with --model dynamic"
    return "calibrate at 0 % with more --rounds" if summary["scenario"]["calibrated"] else "calibrate first"


def _microscopic_check(summary: Summary) -> str:
    if not summary["settings"]["meso"]:
        return ""
    if not (check := summary.get("microscopic_check")):
        return "The mesoscopic model was not checked against the microscopic one: --micro does that."
    meso, micro = (change(check[f"{model}_saving_percent"], "time") for model in ("meso", "micro"))
    return (
        f"On one seed at {percent(check['penetration'])}, SUMO's microscopic model gives {micro} and a baseline of "
        f"{check['micro_time_s']:,.1f} s, where its mesoscopic model gives {meso} and {check['meso_time_s']:,.1f} s."
    ) + " They disagree: use --micro." * (not check["agrees"])
