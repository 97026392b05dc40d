"""What a signal showed in SUMO, and the green spells in that."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from statistics import median

# The recording of a run, in its folder.
SIGNAL_OUTPUT = "simroute.signals.xml"
# A signal that is off shows the junction's own right of way, which may be an all-way stop.
PROTECTED, PERMITTED = "GOM", "gsomw=Z"
# Cars too near to stop still cross during the first moments of yellow.
USED_YELLOW_S = 1.0
# Anything slower is no cycle that a driver meets at a random moment, but a change with the time of day.
LONGEST_CYCLE_S = 600.0

Spell = tuple[float, float, bool]
"""The begin and end of a green spell, and whether the movement gives way in it."""


@dataclass(frozen=True)
class Signal:
    """A signal's phases, each as seconds and a state, which follow each other from `begin_s` and then repeat.

    Attributes
    ----------
    is_cycle
        Whether the phases are one cycle. Otherwise they are a whole recording.
    responsive
        Whether its greens grow with the traffic.
    """

    begin_s: float
    phases: tuple[tuple[float, str], ...]
    is_cycle: bool = False
    responsive: bool = False

    @property
    def repeat_s(self) -> float:
        """The total duration of the phases."""
        return round(sum(duration for duration, _ in self.phases), 3)

    def lights(self, index: int) -> list[tuple[float, str]]:
        """Return the duration and the light of each phase, for the connection at this index."""
        return [(duration, state[index : index + 1] or "r") for duration, state in self.phases]

    def as_cycle(self) -> "Signal":
        """Reduce a recording to one cycle if it shows only that cycle, at least twice. Any other stays as it is.

        >>> Signal(0, ((4, "G"), (5, "r"), (9, "G"), (5, "r"), (9, "G"), (2, "r"))).as_cycle().phases
        ((5, 'r'), (9, 'G'))
        """
        if len(self.phases) == 1:
            return replace(self, is_cycle=True)
        # The recording cuts the first phase and the last one short.
        first, *whole, last = self.phases
        for count in range(1, len(whole) // 2 + 1):
            if whole[count] == whole[0] and whole[count:] == whole[:-count]:
                ends = (first, whole[count - 1]), (last, whole[-count])
                if all(cut[1] == usual[1] and cut[0] <= usual[0] for cut, usual in ends):
                    return replace(self, begin_s=self.begin_s + first[0], phases=tuple(whole[:count]), is_cycle=True)
        return self

    def until(self, end_s: float) -> "Signal":
        """Cut a recording off at this time, keeping at least its first phase. A cycle stays as it is."""
        begins_s = accumulate((duration for duration, _ in self.phases), initial=self.begin_s)
        kept = [
            (min(s, end_s - at), state) for (s, state), at in zip(self.phases, begins_s, strict=False) if at < end_s
        ]
        return self if self.is_cycle else replace(self, phases=tuple(kept) or self.phases[:1])

    def green_begins_s(self, index: int) -> list[float]:
        """Return the times at which a connection's light turns green, counted from `begin_s`."""
        lights = self.lights(index)
        is_green = [light in PROTECTED + PERMITTED for _, light in lights]
        begins_s = accumulate((duration for duration, _ in lights), initial=0.0)
        return [at_s for n, at_s in zip(range(len(lights)), begins_s, strict=False) if is_green[n] > is_green[n - 1]]

    def cycle_s(self, index: int) -> float:
        """Return a connection's usual cycle time, or 0 if its light has no cycle of up to `LONGEST_CYCLE_S`."""
        if self.is_cycle:
            usual_s = self.repeat_s * (len(self.phases) > 1)
        else:
            usual_s = median([late - early for early, late in pairwise(self.green_begins_s(index))] or [0.0])
        return usual_s if usual_s <= LONGEST_CYCLE_S else 0.0

    def spells(self, index: int) -> list[Spell]:
        """Return a connection's green spells in order, from time 0 to `repeat_s`."""
        lights, repeat_s, begin = self.lights(index), self.repeat_s, self.begin_s
        spells: list[Spell] = []
        for phase, (duration, light) in enumerate(lights):
            before = lights[phase - 1][1]
            if light in PROTECTED + PERMITTED:
                goes_on = phase > 0 and light == before and not self.is_cycle
                spells.append((spells.pop()[0] if goes_on else begin, begin + duration, light in PERMITTED))
            elif before in PROTECTED + PERMITTED:
                # Whoever waited in the junction for a gap leaves now.
                spells.append((begin, begin + min(USED_YELLOW_S, duration), False))
            begin += duration
        wrapped = [(first % repeat_s, first % repeat_s + last - first, yields) for first, last, yields in spells]
        parts = [(first, min(last, repeat_s), yields) for first, last, yields in wrapped]
        return sorted(parts + [(0.0, last - repeat_s, yields) for _, last, yields in wrapped if last > repeat_s + 1e-6])

    @property
    def changing_share(self) -> float:
        """The share of the signal's time that is intergreen: yellow, or without any green."""
        changing = [s for s, state in self.phases if "y" in state.lower() or not set(state) & set(PROTECTED + "g")]
        return sum(changing) / self.repeat_s
