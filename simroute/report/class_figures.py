"""What sweep.csv and summary.json say of each class in a plan."""

import math
from collections.abc import Mapping

from simroute.evidence.energy import WH_PER_KWH
from simroute.model.basics.arrays import ratio
from simroute.model.classes import ALL, HUMAN
from simroute.model.plan import AgainstSelfish, Plan
from simroute.model.vehicles.vehicle_types import is_electric
from simroute.report.alternatives import beside_alternatives

DETOUR_COLUMNS = ("detour_mean_percent", "detour_p95_percent", "detour_worst_percent")


def class_figures(plan: Plan, beside: AgainstSelfish) -> dict[str, dict[str, float]]:
    """Return every figure that is reported per class, with NaN where one does not apply."""
    scenario, convergence, time_s = plan.scenario, plan.convergence, plan.mean_time_s
    fuel_g, sumo_fuel_g = plan.mean_fuel_g(scenario.fuel), plan.mean_fuel_g(scenario.sumo_fuel)

    def gap(gaps: Mapping[str, float], name: str) -> float:
        counted = name == HUMAN and scenario.human_flows is not None
        return max(gaps.values()) if name == ALL else math.nan if counted else gaps[name]

    return {
        name: {
            "demand": demand,
            "mean_time_s": time_s[name],
            "mean_fuel_g": fuel_g[name],
            "relative_gap": gap(convergence.gaps, name),
            "unrestricted_gap": gap(convergence.unrestricted_gaps, name),
            "mean_fuel_usd": scenario.fuel.dollars(fuel_g[name]),
            "mean_sumo_fuel_g": sumo_fuel_g[name],
            "time_saving_percent": 100 * (1 - float(ratio(time_s[name], beside.selfish_time_s[name], 1.0))),
            "fuel_saving_percent": 100 * (1 - float(ratio(fuel_g[name], beside.selfish_fuel_g[name], 1.0))),
            **dict(zip(DETOUR_COLUMNS, beside.detours.get(name, (math.nan,) * 3), strict=True)),
            "sumo_fuel_saving_percent": 100 * (1 - float(ratio(sumo_fuel_g[name], beside.selfish_fitted_g[name], 1.0))),
            **(
                {"mean_electricity_kwh": plan.mean_electricity_wh[name] / WH_PER_KWH}
                if is_electric(scenario.cav_attributes)
                else {}
            ),
            **beside_alternatives(plan, name),
        }
        for name, demand in plan.demands.items()
    }
