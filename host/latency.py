"""Percentiles of many timings, in constant memory."""

import math
from collections import Counter
from dataclasses import dataclass

_RESOLUTION = 1.01


@dataclass(frozen=True)
class Percentiles:
    """In milliseconds, never too low and at most 1% too high. All zero if nothing was timed."""

    p50: float
    p90: float
    p99: float
    max: float


class Timings:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._largest: dict[int, float] = {}

    def add(self, milliseconds: float) -> None:
        size = math.floor(math.log(max(milliseconds, 1e-6), _RESOLUTION))
        self._counts[size] += 1
        self._largest[size] = max(self._largest.get(size, 0), milliseconds)

    def percentiles(self) -> Percentiles:
        return Percentiles(*(self._at(share) for share in (0.5, 0.9, 0.99, 1)))

    def _at(self, share: float) -> float:
        left = share * self._counts.total()
        for size in sorted(self._counts):
            left -= self._counts[size]
            if left <= 0:
                return self._largest[size]
        return 0.0
