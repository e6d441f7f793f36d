"""Fixes GPS ambiguities between neighbouring stations, wide lane first.

Stations join one by one, nearest first. An arc that overlaps an arc of the same satellite at an
earlier station differs from it by whole cycles and by a fraction common to the two receivers. Arcs
so tied form a chain with one real-valued bias, which amounts to fixing their double differences.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtproc.batch.orbits.site import NO_TIES, Site, Ties
from rtproc.gnss.constants import L1_FREQUENCY_HZ, LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Array

_L2_HZ = 1227.60e6
_NARROW_M = LIGHT_SPEED_M_S / (L1_FREQUENCY_HZ + _L2_HZ)
_PER_WIDE_CYCLE_M = _NARROW_M * _L2_HZ / (L1_FREQUENCY_HZ - _L2_HZ)
_LONGEST_BASELINE_M = 6e6
_NEIGHBOURS = 4
_LEAST_OVERLAP, _LEAST_ARCS = 8, 10
"""In epochs of five minutes, and in arcs of a station."""
_WIDE_LIMIT_CYCLES, _NARROW_LIMIT_CYCLES = 0.3, 0.2
_LEAST_AGREEMENT = 0.55
"""The length of the fractions' mean on the unit circle. Chance gives 1 / sqrt(arcs)."""


@dataclass
class _Arcs:
    """A station's usable GPS arcs. Once it has joined, its fractions are taken off."""

    numbers: Array
    satellites: Array
    first: Array
    last: Array
    wide_cycles: Array
    floats_m: Array
    chains: Array
    values_m: Array

    @classmethod
    def of(cls, site: Site, doubted: set[int]) -> "_Arcs":
        samples, weights = site.samples, site.sigmas_m[1] ** -2.0
        solved = np.bincount(site.arcs[site.chosen], minlength=len(site.levels_m)) >= 3
        starts = np.flatnonzero(np.diff(site.arcs, prepend=-1))
        ends = np.r_[starts[1:], len(samples)] - 1
        usable = solved & site.is_gps[starts] & (ends - starts >= _LEAST_OVERLAP)
        usable[list(doubted)] = False
        sums = np.bincount(site.arcs, weights * samples["wide_lane_cycles"])
        wide_cycles = sums / np.bincount(site.arcs, weights)
        return cls(
            np.flatnonzero(usable),
            samples["satellite"][starts[usable]],
            samples["epoch"][starts[usable]],
            samples["epoch"][ends[usable]],
            wide_cycles[usable],
            site.ambiguities_m[usable],
            np.full(usable.sum(), -1),
            np.zeros(usable.sum()),
        )


class _Partners(NamedTuple):
    """For some of a station's arcs, the earlier arc that suits each best."""

    arcs: Array
    wide_cycles: Array
    floats_m: Array
    chains: Array
    values_m: Array


def fix(sites: list[Site], doubted: list[set[int]]) -> float:
    """Set each site's ties, but for its doubted arcs. Returns the share of usable arcs tied."""
    tables = [_Arcs.of(site, own) for site, own in zip(sites, doubted, strict=True)]
    markers_m = np.array([site.marker_m for site in sites])
    distances_m = np.linalg.norm(markers_m[:, None] - markers_m, axis=2)
    waiting, joined, chain_count = list(range(len(sites))), list[int](), 0
    nearness_m = 1e8 + distances_m.mean(1)
    while waiting:
        place = waiting.pop(int(nearness_m[waiting].argmin()))
        own, nearness_m = tables[place], np.minimum(nearness_m, distances_m[place])
        near = sorted(joined, key=distances_m[place].__getitem__)[:_NEIGHBOURS]
        baselines = [(tables[each], distances_m[place, each]) for each in near]
        if partners := _partners(
            own, [each for each in baselines if each[1] < _LONGEST_BASELINE_M]
        ):
            _tie(own, partners)
        founders = own.chains < 0
        own.chains[founders] = chain_count + np.arange(founders.sum())
        chain_count += int(founders.sum())
        joined.append(place)
    lengths = np.bincount(np.concatenate([table.chains for table in tables]), minlength=1)
    numbers = np.cumsum(lengths > 1) - 1
    for site, table in zip(sites, tables, strict=True):
        tied = lengths[table.chains] > 1
        site.ties = Ties(table.numbers[tied], numbers[table.chains[tied]], table.values_m[tied])
        site.ties = site.ties if tied.any() else NO_TIES
    return float(lengths[lengths > 1].sum() / max(lengths.sum(), 1))


def _partners(own: _Arcs, others: list[tuple[_Arcs, float]]) -> _Partners | None:
    """A long overlap at a near station, and best with an arc that is tied already."""
    scores, fields = [], []
    for other, distance_m in others:
        overlaps = np.minimum.outer(own.last, other.last) - np.maximum.outer(own.first, other.first)
        suits = np.equal.outer(own.satellites, other.satellites) & (overlaps >= _LEAST_OVERLAP)
        scores.append(suits * overlaps * np.where(other.values_m, 2.0, 1.0) / (1e6 + distance_m))
        fields.append((other.wide_cycles, other.floats_m, other.chains, other.values_m))
    if not scores or not (table := np.hstack(scores)).size:
        return None
    arcs = np.flatnonzero(table.max(1) > 0.0)
    best = table[arcs].argmax(1)
    return _Partners(arcs, *(np.concatenate(each)[best] for each in zip(*fields, strict=True)))


def _tie(own: _Arcs, partners: _Partners) -> None:
    arcs = partners.arcs
    wide = _rounded(own.wide_cycles[arcs] - partners.wide_cycles, _WIDE_LIMIT_CYCLES)
    if wide is None:
        return
    wide_m = _PER_WIDE_CYCLE_M * wide[0]
    narrow = _rounded(
        (own.floats_m[arcs] - partners.floats_m - wide_m) / _NARROW_M, _NARROW_LIMIT_CYCLES
    )
    if narrow is None:
        return
    fixed = ~np.isnan(narrow[0])
    own.wide_cycles -= wide[1]
    own.floats_m -= _NARROW_M * narrow[1]
    own.chains[arcs[fixed]] = partners.chains[fixed]
    own.values_m[arcs[fixed]] = (partners.values_m + wide_m + _NARROW_M * narrow[0])[fixed]


def _rounded(cycles: Array, limit_cycles: float) -> tuple[Array, float] | None:
    """Whole cycles, NaN where unsure, and the common fraction. None if there is none."""
    turns = np.exp(1j * math.tau * cycles[~np.isnan(cycles)])
    if len(turns) < _LEAST_ARCS or abs(turns.mean()) < max(
        _LEAST_AGREEMENT, 2.4 / len(turns) ** 0.5
    ):
        return None
    fraction = float(np.angle(turns.mean())) / math.tau
    whole = np.round(cycles - fraction)
    return np.where(np.abs(cycles - fraction - whole) < limit_cycles, whole, np.nan), fraction
