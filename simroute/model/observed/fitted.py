"""What calibration adds to a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass

from simroute.model.curves import TimeCurves
from simroute.model.electric import ElectricModel
from simroute.model.fuel import FuelModel
from simroute.model.observed.queue_fit import QueueFit


@dataclass(frozen=True, eq=False)
class Fitted:
    """Fitted parameters. Each is None until it has been fitted.

    Attributes
    ----------
    curves
        The time curves that take the place of the stated ones.
    fuel
        The fuel curve fitted to SUMO's emission model. Where there is one, eco-routing minimises it.
    queues
        The dynamic planner's model and plans.
    cav_pce, electric
        The road space of a CAV that drives differently, and the energy of one that is electric.
    record
        The conditions that the fit is valid for: hashes of the network, signals and types, and SUMO's step length.
    """

    curves: TimeCurves | None = None
    fuel: FuelModel | None = None
    queues: QueueFit | None = None
    cav_pce: float | None = None
    electric: ElectricModel | None = None
    record: Mapping[str, str] | None = None

    @property
    def kept_plans(self) -> QueueFit | None:
        """The dynamic planner's fit, if it holds plans to start from."""
        return self.queues if self.queues and self.queues.anchors else None
