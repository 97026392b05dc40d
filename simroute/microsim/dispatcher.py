"""Turning route probabilities into one route per vehicle. The controller imports this, so it needs no NumPy."""

import random
from collections.abc import Mapping, Sequence

Choices = Mapping[str, Sequence[tuple[float, Sequence[str]]]]
"""For each class and pair: its routes, as a probability and SUMO edges."""


class Dispatcher:
    """Follows the probabilities by quota (the largest deficit first), or by seeded random draws."""

    def __init__(self, choices: Choices, *, seed: int, by_quota: bool = True) -> None:
        self._choices = dict(choices)
        self._random = random.Random(seed)
        self._by_quota = by_quota
        self._deficits: dict[str, list[float]] = {}

    def update(self, choices: Choices) -> None:
        """Use other probabilities for these pairs from now on. Pairs that have no CAV to dispatch are ignored."""
        for key, routes in choices.items():
            if routes != self._choices.get(key, routes):
                self._choices[key] = routes
                self._deficits.pop(key, None)

    def route(self, legs: Sequence[str]) -> list[str]:
        """The edges for a vehicle that makes these choices in turn."""
        return [edge for key in legs for edge in self._choices[key][self._pick(key)][1]]

    def _pick(self, key: str) -> int:
        probabilities = [probability for probability, _ in self._choices[key]]
        if len(probabilities) == 1:
            return 0
        # A pair's first vehicle draws, or pairs of one vehicle would all take their likeliest route.
        draw = key not in self._deficits or not self._by_quota
        deficits = self._deficits.setdefault(key, [0.0] * len(probabilities))
        for route, probability in enumerate(probabilities):
            deficits[route] += probability
        routes = range(len(deficits))
        pick = self._random.choices(routes, probabilities)[0] if draw else max(routes, key=deficits.__getitem__)
        deficits[pick] -= 1
        return pick
