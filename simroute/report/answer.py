"""The findings in a few sentences, which the page and the terminal both show. Each is true, or it is not said."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from simroute.evidence import effects as words
from simroute.evidence.effects import DOUBTS, LOSES, NO_EFFECT, ONE_SEED, SAVES
from simroute.evidence.validation import UNCHECKED
from simroute.model.classes import ALL, HUMAN
from simroute.report.equilibrium import fails_on_export, standing
from simroute.report.humans import beside_selfish, humans_routing, measured_against
from simroute.report.main_table import verdict_margins
from simroute.report.policy import against_planner, arms, humans_unadapted
from simroute.report.wording import change, digits, listed, missing_sentences, percent, simulator

NOTABLE_SHARE = 0.25
# A prediction that misses by more than this percent is off, and no longer "within" anything.
OFF_PERCENT = 5.0
ENOUGH_SEEDS = 6
_REASONS = {
    words.UNENDED: "the trips that did not end properly could overturn it",
    words.NO_EQUILIBRIUM: "the baseline is not certified",
    words.WITHIN_SLACK: "it is no larger than what the baseline's drivers could still gain by selfish changes of route",
    words.HUMANS_UNCERTIFIED: "the humans at that rate are not certified",
    words.UNSETTLED: "the baseline has not settled",
    words.CONTRADICTED: "the microscopic model does not bear it out",
    UNCHECKED: "the time limit left some of its checks undone",
    words.OUTDATED: "the release that made it could certify a baseline falsely, so the study needs running again",
}

Summary = Mapping[str, Any]


def answer(summary: Summary, sweep: pd.DataFrame, effects: pd.DataFrame | None) -> list[str]:
    """What SUMO measured, against what, what the model predicts, and how far to trust it."""
    # An electric fleet's fuel is none whatever its routes, so its answer is in time and kWh.
    quantity = "fuel" if sweep["objective"].iloc[0] == "energy" and "mean_electricity_kwh" not in sweep else "time"
    predicted = _prediction(summary, sweep, quantity)
    missing = missing_sentences(summary)
    if effects is None:
        remedy = "" if summary["command"] == "run" else ": 'simroute run' does that"
        return [predicted, f"This was not tested in SUMO{remedy}. {_basis(summary)}", *missing]
    planner, policy = arms(effects)
    baseline = _baseline(summary, effects[effects["class"] == ALL])

    def measured(own: Summary, rows: pd.DataFrame) -> str:
        everyone = rows[rows["class"] == ALL]
        parts = _two_effects(own) + beside_selfish(rows, quantity)
        return _measured(own, everyone, quantity) + parts + _electricity(own, everyone)

    lines = []
    if policy is not None:
        own = summary if planner is None else {**summary, "microscopic_check": None, **summary["policy"]}
        caveat = "" if humans_routing(summary) else humans_unadapted(effects)
        lines += [f"With the policy {summary['policy']['name']}: {measured(own, policy)}{caveat}"]
        lines += [baseline if planner is None else against_planner(summary), _model_check(own)]
    if planner is not None:
        ours = "With simroute's planner: " * (policy is not None)
        lines += [ours + measured(summary, planner), baseline, _model_check(summary)]
        lines += [ours + predicted, _accuracy(summary, planner[planner["class"] == ALL])]
    return [line[0].upper() + line[1:] for line in (*lines, *missing) if line]


def _before(summary: Summary) -> str:
    return f"the same trips {routing}" if (routing := humans_routing(summary)) else "no CAVs"


def _who(name: str) -> str:
    return {HUMAN: "human drivers", "cav": "CAVs"}.get(name, f"the fleet '{name}'")


def _prediction(summary: Summary, sweep: pd.DataFrame, quantity: str) -> str:
    model, mixed = f"the {summary['settings']['model']} model", sweep[sweep["penetration"] > 0]
    if mixed.empty:
        return f"With no CAVs, {model} predicts a mean trip time of {sweep['mean_time_s'].iloc[-1]:,.1f} s."
    # Where a fuel curve was fitted, that is what eco-routing minimises.
    is_fitted = "sumo_fuel_saving_percent" in sweep and sweep["sumo_fuel_saving_percent"].notna().any()
    fuel_column = "sumo_fuel_saving_percent" if is_fitted else "fuel_saving_percent"
    column, everyone = fuel_column if quantity == "fuel" else "time_saving_percent", mixed[mixed["class"] == ALL]
    best = everyone.loc[everyone[column].round(3).idxmax()]
    fuel = "" if math.isnan(best[fuel_column]) else f" and {change(best[fuel_column], 'fuel')}"
    text = (
        f"At {percent(best['penetration'])} CAVs{', the best rate tried,' * (len(everyone) > 1)} {model} predicts "
        f"{change(best['time_saving_percent'], 'time')}{fuel} per trip, compared with {_before(summary)}"
    )
    formula = "the curve fitted to SUMO" if is_fitted else "the paper's formula"
    text += f" (fuel by {formula})." if fuel else "."
    shared = mixed[mixed["class"] == HUMAN]
    if not shared.empty:
        # The rate nearest a half among those that change much says most about who gains.
        size = shared[column].abs()
        changed = shared[size >= NOTABLE_SHARE * size.max()]
        rates = (shared if changed.empty else changed)["penetration"]
        rate = rates.loc[(rates - 0.5).abs().idxmin()]
        own = mixed[(mixed["penetration"] == rate) & (mixed["class"] != ALL)]
        parts = [f"{_who(row['class'])}, {change(row[column], quantity)}" for _, row in own.iterrows()]
        text += f" By class at {percent(rate)}: {'; '.join(parts)}."
    return text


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
    verdicts, margins = compared[f"{quantity}_verdict"], verdict_margins(compared, quantity)

    def rates(verdict: str) -> str:
        return listed(map(percent, compared.loc[verdicts == verdict, "penetration"]))

    def largest(rows: pd.DataFrame) -> tuple[Any, str]:
        best = rows[saving].idxmax()
        rate, against = percent(rows.loc[best, "penetration"]), f", compared with {_before(summary)}"
        return (
            best,
            f"{change(rows.loc[best, saving], quantity)} at {rate} CAVs{against * bool(humans_routing(summary))}",
        )

    if rates(ONE_SEED):
        return f"{sumo} measured {largest(compared)[1]}, but on one seed, so this may be chance. Use --seeds 3 or more."
    sentences = []
    if rates(SAVES):
        best, measured = largest(compared[verdicts == SAVES])
        most = compared.loc[best, saving]
        low, high = (f"{bound:.{digits(most)}f}" for bound in (max(most - margins[best], 0), most + margins[best]))
        interval = f"95 % interval {low} to {high} % over all tests, {compared.loc[best, 'seeds']} seeds"
        sentences.append(f"{sumo} confirms a saving: {measured} ({interval}).")
    for doubt in filter(rates, (*DOUBTS, UNCHECKED)):
        measured = largest(compared[verdicts == doubt])[1]
        sentences.append(f"{sumo} measured {measured}, but this is not confirmed: {_REASONS[doubt]}.")
    if rates(LOSES):
        loss = -compared.loc[verdicts == LOSES, saving].min()
        sentences.append(f"In {sumo} trips take more {quantity} at {rates(LOSES)}, by up to {loss:.{digits(loss)}f} %.")
    if rates(NO_EFFECT):
        missed = max((compared[saving] + margins)[verdicts == NO_EFFECT].max(), 0)
        doubt = (
            f"a saving of up to {missed:.{digits(missed)}f} % could have been missed"
            if 0 < missed < 100
            else ("any saving could have been missed" if missed else "no saving is likely")
        )
        if "unended_points" in compared and compared.loc[verdicts == NO_EFFECT, "unended_points"].max() > missed:
            doubt += ", and more in the trips that did not end properly"
        sentences.append(f"At {rates(NO_EFFECT)} {sumo} showed no effect on total {quantity}: {doubt}.")
        if missed > OFF_PERCENT and compared["seeds"].max() < ENOUGH_SEEDS:
            sentences.append(f"So few seeds tell little: --seeds {ENOUGH_SEEDS} would narrow that.")
    return " ".join(sentences)


def _two_effects(summary: Summary) -> str:
    if not (rows := summary.get("coordination")):
        return ""
    row = rows[-1]

    def part(name: str) -> str:
        saving, margin, verdict = (
            row[f"{name}_{figure}"] for figure in ("saving_percent", "margin_percent", "verdict")
        )
        interval = "" if margin is None or math.isnan(margin) else f" ± {margin:.{digits(saving)}f}"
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
        text += f", and {standing(baseline)}"
        if baseline["in_equilibrium"] is False and not fails_on_export(baseline):
            text += f" To mend that, {_remedy(summary)}."
        if baseline.get("settled") is False:
            fall = baseline["selfish_fall_percent"]
            text += (
                f" But it has not settled: selfish changes of route took {fall:.1f} % off its mean. Calibrate it again."
            )
    times = {row["routing"]: row["mean_time_s"] for row in summary.get("baselines", ())}
    if {"given", "rerouting"} <= times.keys():
        text += (
            f" The scenario's own routes take {times['given']:,.1f} s, and SUMO's rerouting device "
            f"{times['rerouting']:,.1f} s. The step from those to the baseline needs no cooperation."
        )
    return text


def _remedy(summary: Summary) -> str:
    if summary["settings"]["model"] == "static":
        return "calibrate with --model dynamic"
    return "calibrate at 0 % with more --rounds" if summary["scenario"]["calibrated"] else "calibrate first"


def _model_check(summary: Summary) -> str:
    if not summary["settings"]["meso"]:
        return ""
    if not (check := summary.get("microscopic_check")):
        return "The mesoscopic model was not checked against the microscopic one: --micro does that."
    meso, micro = (change(check[f"{model}_saving_percent"], "time") for model in ("meso", "micro"))
    return (
        f"On one seed at {percent(check['penetration'])}, SUMO's microscopic model gives {micro} and a baseline of "
        f"{check['micro_time_s']:,.1f} s, where its mesoscopic model gives {meso} and {check['meso_time_s']:,.1f} s."
    ) + " They disagree: use --micro." * (not check["agrees"])


def _accuracy(summary: Summary, everyone: pd.DataFrame) -> str:
    error = 100 * (everyone["predicted_time_s"] / everyone["simulated_time_s"] - 1).abs().max()
    model = (
        "On seeds that it was not fitted to, the calibrated"
        if summary["scenario"]["calibrated"]
        else "The uncalibrated"
    )
    text, sumo = f"{model} model's mean trip time is", simulator(summary)
    if error > OFF_PERCENT:
        text += f" off by up to {error:.1f} %: trust what {sumo} measured, not the prediction."
    else:
        text += f" within {error:.1f} % of what {sumo} measured at every rate."
    if "saving_error_points" in (errors := summary.get("prediction", {})):
        ours, none = errors["saving_error_points"], errors["no_change_error_points"]
        text += (
            f" Its saving of time is off by up to {ours:.{digits(ours)}f} points, "
            f"where guessing no change is off by {none:.{digits(none)}f}."
        )
    return text + _shortfall(summary)


def _basis(summary: Summary) -> str:
    if "calibration" in summary:
        error = summary["calibration"]["link_time_error_percent"] or 0
        text = f"The model's link times are off by {error:.1f} % on average."
    else:
        text = f"The model is {'' if summary['scenario']['calibrated'] else 'not '}calibrated."
    return text + _shortfall(summary)


def _shortfall(summary: Summary) -> str:
    return f" But {summary.get('shortfall', 'the gap was not reached')}." * (not summary["converged"])
