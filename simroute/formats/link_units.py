"""The units of a link table: what the user and the files state, and whether assumed units give plausible roads."""

from collections.abc import Mapping

import numpy as np

from simroute.errors import InputError
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table
from simroute.model.basics.units import UNITS, unit_key, unit_size
from simroute.model.network import Network
from simroute.notes import warn

BELIEVABLE_KMH = (3.0, 200.0)
BELIEVABLE_LINK_KM = 150.0
# A greater speed cannot be in metres per second.
FASTEST_MPS = 45.0


class LinkUnits:
    """A link table's units. Each comes from an option, the column's name, or else what the format has `stated`."""

    def __init__(self, table: Table, options: LinkOptions, stated: Mapping[str, str]) -> None:
        self._table, self._options, self._stated = table, options, stated
        self._unsure: set[str] = set()  # the units that times rest on, and that may be wrong

    def _given(self, quantity: str) -> str | None:
        return getattr(self._options, f"{quantity}_unit") or self._table.unit(quantity)

    def _known(self, quantity: str) -> bool:
        return bool(self._given(quantity) or quantity in self._stated)

    def size(self, quantity: str, usual: str | None = None) -> float:
        """Return the size of a quantity's unit. One that nothing states is `usual`, or else minutes or miles."""
        table, option, own = self._table, getattr(self._options, f"{quantity}_unit"), self._table.unit(quantity)
        if own and not option:
            return unit_size(quantity, own, table.place(None, quantity), f"State its unit with --{quantity}-unit")
        if quantity == "time" and not self._known(quantity):
            self._unsure.add(quantity)
        unit = option or self._stated.get(quantity) or usual or ("min" if quantity == "time" else "mi")
        size = unit_size(quantity, unit, table.source)
        if own and UNITS[quantity].get(unit_key(own), size) != size:
            raise InputError(f"{table.place(None, quantity)}: --{quantity}-unit says {option}. Leave the option out")
        return size

    def speed_size(self, fastest: float) -> float:
        """Return the size of the speed unit, for deriving times. Unless it is stated, it follows the length unit."""
        metres = self.size("length")
        if not self._known("length") or (not self._known("speed") and metres == 1 and fastest <= FASTEST_MPS):
            raise InputError(
                f"{self._table.source}: times follow from lengths and speeds, whose units are not stated. "
                "Set --length-unit and --speed-unit, or name them in the header, as in length_m"
            )
        self._unsure |= {quantity for quantity in ("length", "speed") if not self._given(quantity)}
        return self.size("speed", "km/h" if metres in (1, 1000) else "mph")

    def fuel_known(self, network: Network) -> bool:
        """Tell whether the lengths can be trusted for fuel. Refuse the table if its times rest on doubtful units."""
        source, free_s, cause = self._table.source, network.curves.free_s, None
        if np.any(driven := (network.length_m > 0) & (free_s > 0)):
            km, kmh = np.median([network.length_m[driven] / 1000, 3.6 * network.length_m[driven] / free_s[driven]], 1)
            if not (BELIEVABLE_KMH[0] <= kmh <= BELIEVABLE_KMH[1] and km <= BELIEVABLE_LINK_KM):
                cause = f"the units look wrong: a typical link is {km:,.1f} km long and is driven at {kmh:,.0f} km/h"
        if cause and self._unsure:
            options = " and ".join(f"--{quantity}-unit" for quantity in sorted({"length", *self._unsure}))
            raise InputError(f"{source}: {cause}. Set {options}")
        if "time" in self._unsure:
            warn(f"{source}: assuming time in minutes. If not, set --time-unit.")
        if not network.length_m.any():
            cause = "the links have no lengths"
        elif not self._known("length"):
            cause = "neither the header nor --length-unit gives the unit of length"
        elif np.any(blank := (free_s > 0) & [not cell for cell in self._table.cells("length")]):
            cause = f"link '{network.link_ids[blank.argmax()]}' has no length"
        if cause:
            warn(f"{source}: {cause}, so no fuel is reported.")
        return cause is None
