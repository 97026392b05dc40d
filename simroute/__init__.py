"""Route a fleet of connected automated vehicles among selfish drivers, and check the result in SUMO.

>>> import simroute
>>> solution = simroute.solve(simroute.load("braess"), penetration=1)
>>> round(solution.summary["classes"]["all"]["mean_time_s"] / 60, 4)
64.6875
"""

import importlib
from typing import TYPE_CHECKING, Any

from simroute.errors import InputError, SimrouteError, SumoError
from simroute.version import __version__

if TYPE_CHECKING:
    from simroute.api.assign import Assignment, assign
    from simroute.api.audit import Audit, audit
    from simroute.api.calibrating import calibrate, run
    from simroute.api.commands import export, simulate, solve, sweep, write_report
    from simroute.api.compare import Comparison, compare
    from simroute.api.fit_demand import FittedDemand, fit_demand
    from simroute.api.recruit import Recruitment, recruit
    from simroute.api.results import Calibration, Simulation, Solution, Study, Sweep
    from simroute.api.scenarios import init, list_scenarios
    from simroute.importing.from_files import load
    from simroute.microsim.policies.traffic import Traffic, Trip
    from simroute.model.classes import Fleet
    from simroute.model.curves import TimeCurves
    from simroute.model.demand import Demand
    from simroute.model.electric import ElectricModel
    from simroute.model.fuel import FuelModel
    from simroute.model.network import Network
    from simroute.model.policy import PolicyError
    from simroute.model.scenario import Scenario
    from simroute.model.settings import Settings
    from simroute.model.sumo_scenario import Incident

# Imported on first use, so that --help and the SUMO controller start without NumPy, pandas or numba.
_HOMES = {
    "api.assign": ("Assignment", "assign"),
    "api.audit": ("Audit", "audit"),
    "api.calibrating": ("calibrate", "run"),
    "api.commands": ("export", "simulate", "solve", "sweep", "write_report"),
    "api.compare": ("Comparison", "compare"),
    "api.fit_demand": ("FittedDemand", "fit_demand"),
    "api.recruit": ("Recruitment", "recruit"),
    "api.results": ("Calibration", "Simulation", "Solution", "Study", "Sweep"),
    "api.scenarios": ("init", "list_scenarios"),
    "microsim.policies.traffic": ("Traffic", "Trip"),
    "model.classes": ("Fleet",),
    "model.curves": ("TimeCurves",),
    "model.demand": ("Demand",),
    "model.electric": ("ElectricModel",),
    "model.fuel": ("FuelModel",),
    "model.network": ("Network",),
    "model.policy": ("PolicyError",),
    "model.scenario": ("Scenario",),
    "model.settings": ("Settings",),
    "model.sumo_scenario": ("Incident",),
    "importing.from_files": ("load",),
}

__all__ = [
    "Assignment",
    "Audit",
    "Calibration",
    "Comparison",
    "Demand",
    "ElectricModel",
    "FittedDemand",
    "Fleet",
    "FuelModel",
    "Incident",
    "InputError",
    "Network",
    "PolicyError",
    "Recruitment",
    "Scenario",
    "Settings",
    "SimrouteError",
    "Simulation",
    "Solution",
    "Study",
    "SumoError",
    "Sweep",
    "TimeCurves",
    "Traffic",
    "Trip",
    "__version__",
    "assign",
    "audit",
    "calibrate",
    "compare",
    "export",
    "fit_demand",
    "init",
    "list_scenarios",
    "load",
    "recruit",
    "run",
    "simulate",
    "solve",
    "sweep",
    "write_report",
]  # fmt: skip


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name == "rl":
            return importlib.import_module("simroute.rl")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"simroute.{module}"), name)
        raise AttributeError(f"module 'simroute' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
