"""Two sets of code biases against each other, under a common datum."""

import statistics
from dataclasses import dataclass

from rtproc.batch.ionosphere.bias_pairs import CLOCK, Pair, PairTable, Route, pair_name, rms
from rtproc.gnss.products import CodeBiases
from rtproc.gnss.satellites import GLOBAL_SYSTEMS, PER_SYSTEM, SYSTEM_NAMES, satellite_name


@dataclass(slots=True)
class BiasDifferences:
    """One signal pair's, the first set less the second."""

    system: str
    pair: str
    derived: bool
    """Through other pairs, for the satellites of either set."""
    datum_m: float
    """The mean over the common satellites, taken from them and given to the receivers."""
    satellite_rms_m: float
    receiver_mean_m: float | None
    receiver_rms_m: float | None
    satellites_m: dict[str, float]
    receivers_m: dict[str, float]


class _BiasSet:
    """One system's."""

    def __init__(self, biases: CodeBiases, system: int) -> None:
        self.satellites, self._system = PairTable(biases.rows, system), system
        self.receivers: dict[str, PairTable] = {}
        for name, rows in biases.stations.items():
            if (table := PairTable(rows, system)).stated:
                self.receivers.setdefault(name[:4], table)

    def centred_m(self, route: Route, common: list[int]) -> dict[int, float]:
        biases = self.satellites.along(route)
        mean_m = statistics.fmean(biases[each].value_m for each in common)
        return {each: biases[each].value_m - mean_m for each in common}

    def receiver_m(self, name: str, pair: Pair, centred_m: dict[int, float]) -> float | None:
        """Its sum with a satellite's bias stays as it was, along whichever route it has."""
        table = self.receivers[name]
        route = table.route(pair, lambda each: bool(self.satellites.along(each).keys() & centred_m))
        if route is None:
            return None
        own, satellites = table.along(route), self.satellites.along(route)
        whole = own.get(self._system * PER_SYSTEM)
        sums_m = [
            bias.value_m + satellites[each].value_m - centred_m[each]
            for each in centred_m
            if each in satellites and (bias := own.get(each, whole))
        ]
        return statistics.fmean(sums_m) if sums_m else None


def compare_biases(
    first: CodeBiases, second: CodeBiases, excluded: frozenset[int] = frozenset()
) -> list[BiasDifferences]:
    """For each pair that one set states and the other states or implies."""
    results = []
    for system in GLOBAL_SYSTEMS:
        sets = _BiasSet(first, system), _BiasSet(second, system)
        for pair in _pairs(sets[0].satellites.stated | sets[1].satellites.stated):
            if result := _compare_pair(sets, system, pair, excluded):
                results.append(result)
    return results


def _pairs(stated: set[Pair]) -> list[Pair]:
    """Only differences are comparable, so observable-specific biases are set against the first."""
    pairs = {pair for pair in stated if CLOCK not in pair}
    if not pairs:
        signals = sorted(pair[0] for pair in stated)
        pairs = {(signals[0], other) for other in signals[1:]}
    return sorted(pair for pair in pairs if pair[0] < pair[1] or pair[::-1] not in pairs)


def _compare_pair(
    sets: tuple[_BiasSet, _BiasSet], system: int, pair: Pair, excluded: frozenset[int]
) -> BiasDifferences | None:
    first, second = sets
    route, other_route = first.satellites.route(pair), second.satellites.route(pair)
    if route is None or other_route is None:
        return None
    biases, others = first.satellites.along(route), second.satellites.along(other_route)
    common = sorted((biases.keys() & others.keys()) - excluded)
    if len(common) < 2:  # The datum would take up all of the difference.
        return None
    first_m, second_m = first.centred_m(route, common), second.centred_m(other_route, common)
    satellites_m = {satellite_name(each): first_m[each] - second_m[each] for each in common}
    receivers_m = {}
    for name in sorted(first.receivers.keys() & second.receivers.keys()):
        own_m, other_m = (
            first.receiver_m(name, pair, first_m),
            second.receiver_m(name, pair, second_m),
        )
        if own_m is not None and other_m is not None:
            receivers_m[name] = own_m - other_m
    return BiasDifferences(
        system=SYSTEM_NAMES[system],
        pair=pair_name(system, *pair),
        derived=any(len(each) > 2 and CLOCK not in each for each in (route, other_route)),
        datum_m=statistics.fmean(biases[each].value_m - others[each].value_m for each in common),
        satellite_rms_m=rms(satellites_m.values()),
        receiver_mean_m=statistics.fmean(receivers_m.values()) if receivers_m else None,
        receiver_rms_m=rms(receivers_m.values()) if receivers_m else None,
        satellites_m=satellites_m,
        receivers_m=receivers_m,
    )
