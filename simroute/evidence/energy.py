"""A run's electricity, cost and tailpipe CO2, for fleets whose cars are not all of one kind."""

from simroute.model.basics.arrays import Flags
from simroute.model.observed.replication import Replication
from simroute.model.vehicles.vehicle_types import is_electric

ENERGY_COLUMNS = ("predicted_electricity_kwh", "simulated_electricity_kwh", "simulated_cost_usd", "simulated_co2_g")
WH_PER_KWH = 1000.0


def energy_figures(run: Replication, class_name: str, members: Flags) -> dict[str, float]:
    """Return the mean electricity, cost and CO2 per trip, if the CAVs are electric. The cost includes fuel."""
    scenario, measured = run.plan.scenario, run.measured
    if not is_electric(scenario.cav_attributes):
        return {}
    kwh = measured.mean_of(measured.electricity_wh, members) / WH_PER_KWH
    dollars = scenario.fuel.dollars(measured.mean_fuel_g(members)) + kwh * scenario.electric.dollars_per_kwh
    figures = (
        run.plan.mean_electricity_wh[class_name] / WH_PER_KWH,
        kwh,
        dollars,
        measured.mean_of(measured.co2_g, members),
    )
    return dict(zip(ENERGY_COLUMNS, figures, strict=True))
