"""A certificate in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.report.wording import listed

LIMIT = f"{100 * EQUILIBRIUM_REGRET:g} %"


def fails_on_export(certificate: Mapping[str, Any]) -> bool:
    """Whether a plan of format version 3 passed, and the one draw that its export holds did not."""
    return bool((certificate.get("exported_regret") or 0) > EQUILIBRIUM_REGRET)


def certificate_text(certificate: Mapping[str, Any]) -> str:
    """Say what the regret shows and whom it covers, as the end of a sentence that begins with "It"."""
    if certificate.get("loses_trips"):
        return (
            f"is not certified: {100 * certificate['lost_share']:.0f} % of its trips were discarded, removed or sent "
            "elsewhere, so its mean is only a lower bound, and the other trips' regret says nothing of theirs."
        )
    return _verdict(certificate) + _cover(certificate)


def _cover(certificate: Mapping[str, Any]) -> str:
    """Say how many vehicles a certificate covers. Results of format version 3 do not record it."""
    if "vehicles_judged" not in certificate or certificate["in_equilibrium"] is None:
        return ""
    judged, bound, vehicles = (certificate[name] for name in ("vehicles_judged", "vehicles_bound", "vehicles"))
    who = f"all {vehicles:,} vehicles" if judged == vehicles else f"{judged:,} of the {vehicles:,} vehicles"
    cover = f" This covers {who}{f', of which {bound:,} are bound by via points or stops' * bool(bound)}."
    return cover + " It holds for the mean over their random departures." * certificate["random_departures"]


def _verdict(certificate: Mapping[str, Any]) -> str:
    if certificate.get("out_of_time") and certificate["in_equilibrium"] is None:
        return "is not certified: the time limit left too few runs to tell."
    if pd.isna(certificate["regret"]):
        return "is unchecked as an equilibrium: its regret takes --seeds 2 or more."
    low, high, untried = (f"{100 * certificate[name]:.1f}" for name in ("regret", "regret_at_most", "untried"))
    gain = f"its drivers could save {high if low == high else f'{low} to {high}'} % by each changing route alone"
    if certificate["in_equilibrium"]:
        return f"is an equilibrium: {gain}."
    if fails_on_export(certificate):
        return (
            f"is not certified: on the one draw of departures and routes that an export holds, its drivers might "
            f"save up to {high} % by each changing route alone, and an equilibrium allows {LIMIT}."
        )
    text = "is no equilibrium" if certificate["regret"] > EQUILIBRIUM_REGRET else "is not known to be an equilibrium"
    text += f": {gain}, and an equilibrium allows {LIMIT}."
    rests_on_untried = certificate["regret_at_most"] - certificate["untried"] <= EQUILIBRIUM_REGRET
    if untried != "0.0" and (rests_on_untried or certificate["untried"] > EQUILIBRIUM_REGRET):
        roads = listed([f"'{road}'" for road in certificate["untried_roads"]])
        text += f" {untried} points of that are on roads that were not tried at those times, above all {roads}."
    return text
