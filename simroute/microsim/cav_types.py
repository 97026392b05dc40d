"""The vType of each CAV: its own, with what the user named changed and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass
from xml.etree import ElementTree

from simroute.formats.xml_file import document, element_text, tag
from simroute.microsim.loaded_types import LoadedType, loaded_types
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE, Attributes, SpeedFactors

SPEED_ATTRIBUTES = frozenset({"speedFactor", "speedDev"})
# Naming one of these makes SUMO take other attributes from its defaults, and no longer from the type referred to.
_RESETTING = frozenset({"vClass", "emissionClass"})
# SUMO rounds a speed factor to far fewer digits.
_NO_DEVIATION = 1e-9


def cav_type(kind: str, prefix: str) -> str:
    """Return the vType id of a CAV whose own type is `kind`."""
    return f"{prefix}.cav" if kind == DEFAULT_TYPE else f"{prefix}.cav.{kind}"


@dataclass(frozen=True)
class CavTypes:
    """The CAVs' types in one scenario. SUMO is asked about them only where the answer matters."""

    scenario: Scenario
    world: SumoScenario

    @property
    def kinds(self) -> list[str]:
        """The own types of the routed vehicles."""
        return sorted({attributes.get("type", DEFAULT_TYPE) for attributes in self.world.trips.attributes})

    def definitions(self) -> list[str]:
        """Return the CAVs' vType elements, or none if CAVs do not differ."""
        named = self.scenario.cav_attributes
        if not named.keys() & (_RESETTING | SPEED_ATTRIBUTES):
            return [_derived(self._cav(kind), kind, named) for kind in self.kinds if named]
        loaded, elements = self._loaded(), []
        for kind in self.kinds:
            meant, got = loaded[self._without_resets(kind)].implied, loaded[self._cav(kind)].implied
            # All or none, since decel is the default of two others. A model that has no sigma gives -1.
            kept = {name: repr(value) for name, value in meant.items() if value >= 0} if meant != got else {}
            if meant["mass"] == got["mass"]:
                kept.pop("mass", None)  # once stated, it would take the place of an emission model's own
            attributes = {**kept, **named}
            original, changed = loaded[kind].speed_factors, loaded[self._cav(kind)].speed_factors
            if original.deviation > 0 and changed.deviation == 0:
                attributes.pop("speedDev", None)
                attributes["speedFactor"] = _drawing_like(original, changed.mean)
            elements.append(_derived(self._cav(kind), kind, attributes))
        return elements

    def speed_factors(self) -> dict[str, tuple[SpeedFactors, SpeedFactors]]:
        """Return, for each own type, the distributions of a human's speed factor and of a CAV's."""
        loaded = self._loaded()
        return {kind: (loaded[kind].speed_factors, loaded[self._cav(kind)].speed_factors) for kind in self.kinds}

    def _cav(self, kind: str) -> str:
        return cav_type(kind, self.world.id_prefix)

    def _without_resets(self, kind: str) -> str:
        return f"{self.world.id_prefix}.plain.{kind}"

    def _loaded(self) -> Mapping[str, LoadedType]:
        named = self.scenario.cav_attributes
        plain = {name: value for name, value in named.items() if name not in _RESETTING}
        variants = [(self._cav, named), (self._without_resets, plain)]
        more = [_derived(name(kind), kind, attributes) for kind in self.kinds for name, attributes in variants]
        return loaded_types(self.world, more, self.scenario.settings.backend)

    def in_filters(self) -> dict[str, bytes]:
        """Return the additional files that filter by ``vTypes``, with each listed type's CAV type added."""
        files = {name: self.world.files[name] for name in self.world.additional if self.scenario.cav_attributes}
        roots = {name: ElementTree.fromstring(content) for name, content in files.items() if b" vTypes=" in content}
        members = {
            group.get("id"): {*group.get("vTypes", "").split(), *(kind.get("id") for kind in group)}
            for root in (map(ElementTree.fromstring, self.world.definitions) if roots else ())
            for group in root.iter("vTypeDistribution")
        }
        kinds = self.kinds
        for element in (watcher for root in roots.values() for watcher in root.iterfind(".//*[@vTypes]")):
            if element.tag != "vTypeDistribution":
                listed = element.attrib["vTypes"].split()
                meant = {kind for name in listed for kind in members.get(name, {name})}
                element.set("vTypes", " ".join([*listed, *(self._cav(kind) for kind in kinds if kind in meant)]))
        return {name: document(root.tag, map(element_text, root)) for name, root in roots.items()}


def _derived(name: str, kind: str, attributes: Attributes) -> str:
    return tag("vType", {**attributes, "id": name, "refId": kind})


def _drawing_like(original: SpeedFactors, factor: float) -> str:
    """Return a distribution that always gives `factor`, and uses up the same random numbers as `original`.

    With no deviation SUMO would draw none, and every later vehicle would get another's. So this is `original`
    shrunk to a point, with its cuts, since SUMO draws again beyond them.
    """
    cuts = [
        min(max((cut - original.mean) / original.deviation, -100), 100) for cut in (original.lowest, original.highest)
    ]
    lowest, highest = (factor + cut * _NO_DEVIATION for cut in cuts)
    return f"normc({factor!r},{_NO_DEVIATION:.9f},{lowest!r},{highest!r})"
