"""The bias of any pair of signals, from the pairs that a file states."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple, TypeAlias

from rtproc.gnss.products import CodeBias
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.numerics.rows import Table

CLOCK = -1
"""What an observable-specific bias has as its other signal."""
Pair: TypeAlias = tuple[int, int]
Route: TypeAlias = tuple[int, ...]
"""Signals from a pair's first to its second. The biases along it add up."""
_LONGEST_ROUTE = 5


class Bias(NamedTuple):
    value_m: float
    sigma_m: float


class PairTable:
    """One system's biases, of the satellites or of one receiver."""

    def __init__(self, rows: Table[CodeBias], system: int) -> None:
        found: dict[tuple[int, int, int], list[tuple[float, float]]] = defaultdict(list)
        own = rows[rows["satellite"] // PER_SYSTEM == system]
        columns = ["satellite", "signal", "other_signal", "bias_m", "sigma_m"]
        for satellite, first, second, bias_m, sigma_m in own[columns].tolist():
            found[first, second, satellite].append((bias_m, sigma_m))
            found[second, first, satellite].append((-bias_m, sigma_m))
        self.stated: set[Pair] = set(own[["signal", "other_signal"]].tolist())
        self._links: dict[Pair, dict[int, Bias]] = defaultdict(dict)
        for (first, second, satellite), spans in found.items():  # A file may hold several days.
            means = (sum(column) / len(spans) for column in zip(*spans, strict=True))
            self._links[first, second][satellite] = Bias(*means)

    def along(self, route: Route) -> dict[int, Bias]:
        """By satellite, for those that have every link."""
        links = [self._links.get(pair, {}) for pair in pairwise(route)]
        return {
            satellite: Bias(
                sum(link[satellite].value_m for link in links),
                math.hypot(*(link[satellite].sigma_m for link in links)),
            )
            for satellite in sorted(links[0])
            if all(satellite in link for link in links)
        }

    def route(self, pair: Pair, allowed: Callable[[Route], bool] = bool) -> Route | None:
        """The shortest, and of those the one that serves most satellites.

        One route serves them all, because each stated pair has a datum of its own.
        """
        routes: list[Route] = [pair[:1]]
        for _ in range(_LONGEST_ROUTE - 1):
            routes = [
                (*route, second)
                for route in routes
                for first, second in sorted(self._links)
                if first == route[-1] != pair[1] and second not in route
            ]
            whole = [each for each in routes if each[-1] == pair[1] and self.along(each)]
            if usable := list(filter(allowed, whole)):
                return max(usable, key=lambda route: len(self.along(route)))
        return None


def rms(values: Iterable[float]) -> float:
    return math.sqrt(fmean(value**2 for value in values))


def pair_name(system: int, signal: int, other_signal: int) -> str:
    """Such as `C1W-C2W`, or `C1W` for a bias against the clock."""
    return "-".join(
        f"C{SIGNAL_NAMES[system][each]}" for each in (signal, other_signal) if each >= 0
    )
