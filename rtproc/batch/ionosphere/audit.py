"""Broadcast group delays against estimated code biases."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from rtproc.batch.ionosphere.bias_pairs import Bias, PairTable, pair_name, rms
from rtproc.gnss.beidou import is_of_beidou_2
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.products import Antenna, CodeBias
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, satellite_name
from rtproc.gnss.signals import signal_index
from rtproc.numerics.rows import Table
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA

_LARGEST_DELAY_S = 1e-6
"""Beyond what any message can carry."""
_LEAST_SATELLITES = 3


@dataclass(frozen=True, slots=True)
class _Delay:
    """A broadcast delay, and the bias of a signal pair that it stands for."""

    group: str
    name: str
    system: int
    pairs: str
    """The one that it is defined for, and then stand-ins."""
    first_weight: float = 0.0
    second_weight: float = 0.0
    is_of_beidou_2: bool = False


def _one_less_gamma(lower_mhz: float) -> float:
    return 1.0 - (1575.42 / lower_mhz) ** 2


_DELAYS = (
    _Delay(
        "GPS", "TGD", GPS, "1W-2W 1P-2P 1C-2W 1C-2L 1C-2X", first_weight=_one_less_gamma(1227.60)
    ),
    _Delay("GLONASS", "L2-L1", GLONASS, "1P-2P 1C-2P", first_weight=-1.0),
    _Delay("GLONASS", "L2-L1", GLONASS, "1C-2C", first_weight=-1.0),
    _Delay("Galileo", "BGD E5a", GALILEO, "1C-5Q 1X-5X", first_weight=_one_less_gamma(1176.45)),
    _Delay("Galileo", "BGD E5b", GALILEO, "1C-7Q 1X-7X", second_weight=_one_less_gamma(1207.14)),
    _Delay("BDS-2", "TGD1", BEIDOU, "2I-6I 2X-6X", first_weight=1.0, is_of_beidou_2=True),
    _Delay("BDS-2", "TGD2", BEIDOU, "7I-6I 7X-6X", second_weight=1.0, is_of_beidou_2=True),
    # BDS-3 sends no B2I, so it has no TGD2.
    _Delay("BDS-3", "TGD1", BEIDOU, "2I-6I 2X-6X", first_weight=1.0),
)
_WITHOUT_B3 = _Delay(
    "BDS-2",
    "TGD1-TGD2",
    BEIDOU,
    "2I-7I 2X-7X",
    first_weight=1.0,
    second_weight=-1.0,
    is_of_beidou_2=True,
)


@dataclass(slots=True)
class SatelliteAudit:
    """As a bias of the signal pair, with the mean over the audited satellites removed."""

    broadcast_m: float
    estimate_m: float
    sigma_m: float | None
    error_m: float
    bad: bool


@dataclass(slots=True)
class DelayAudit:
    system: str
    delay: str
    pair: str
    mean_m: float
    """Broadcast less estimate: a difference of datum, which a receiver's clock takes up."""
    rms_m: float
    bad: list[str]
    satellites: dict[str, SatelliteAudit]


def audit_delays(
    ephemerides: Table[Ephemeris], biases: Table[CodeBias], limit_m: float
) -> list[DelayAudit]:
    found = [result for each in _DELAYS if (result := _audit(each, ephemerides, biases, limit_m))]
    if not any(result.system == _WITHOUT_B3.group for result in found):
        found += filter(None, [_audit(_WITHOUT_B3, ephemerides, biases, limit_m)])
    return found


def usable_ephemerides(ephemerides: Table[Ephemeris]) -> tuple[Table[Ephemeris], dict[int, str]]:
    """One source's healthy rows that state a delay, and why each other satellite has none."""
    systems, delays_s = ephemerides["satellite"] // PER_SYSTEM, ephemerides["group_delay_s"]
    stated = (np.abs(delays_s) < _LARGEST_DELAY_S) & (
        np.abs(ephemerides["second_group_delay_s"]) < _LARGEST_DELAY_S
    )
    # Some converters write zero throughout, which no constellation broadcasts.
    stated &= np.isin(systems, systems[stated & (delays_s != 0.0)])
    healthy = ephemerides["health"] == 0
    reasons = dict.fromkeys(ephemerides["satellite"][~stated].tolist(), "delay not stated")
    reasons |= dict.fromkeys(ephemerides["satellite"][stated & ~healthy].tolist(), "unhealthy")
    return ephemerides[stated & healthy], reasons


def changed_vehicles(antennas: list[Antenna], first_ns: int, second_ns: int) -> set[int]:
    """The satellites whose ANTEX entry at one time is not that at the other."""
    return {
        each.satellite
        for each in antennas
        if each.satellite
        and (each.valid_from_ns <= first_ns <= each.valid_until_ns)
        != (each.valid_from_ns <= second_ns <= each.valid_until_ns)
    }


def _audit(
    delay: _Delay, ephemerides: Table[Ephemeris], biases: Table[CodeBias], limit_m: float
) -> DelayAudit | None:
    broadcast_m, table = _broadcast_m(delay, ephemerides), PairTable(biases, delay.system)
    choices: dict[str, dict[int, Bias]] = {}
    for names in delay.pairs.split():
        first, second = (signal_index(delay.system, name) for name in names.split("-"))
        if route := table.route((first, second)):
            choices[pair_name(delay.system, first, second)] = {
                each: bias for each, bias in table.along(route).items() if each in broadcast_m
            }
    enough = max([_LEAST_SATELLITES, *(len(each) // 2 for each in choices.values())])
    for pair, estimates in choices.items():
        if len(estimates) >= enough:
            return _judge(delay, pair, broadcast_m, estimates, limit_m)
    return None


def _broadcast_m(delay: _Delay, ephemerides: Table[Ephemeris]) -> dict[int, float]:
    """Of a value that was updated meanwhile, the median."""
    rows = ephemerides[ephemerides["satellite"] // PER_SYSTEM == delay.system]
    if delay.system == BEIDOU:
        is_second = np.array([is_of_beidou_2(row) for row in rows], bool)
        rows = rows[is_second == delay.is_of_beidou_2]
    if delay.second_weight:
        rows = rows[rows["is_fnav"] == 0]  # F/NAV carries no BGD for E5b.
    values_m = LIGHT_SPEED_M_S * (
        delay.first_weight * rows["group_delay_s"]
        + delay.second_weight * rows["second_group_delay_s"]
    )
    return {
        each: statistics.median_low(values_m[rows["satellite"] == each].tolist())
        for each in set(rows["satellite"].tolist())
    }


def _judge(
    delay: _Delay,
    pair: str,
    broadcast_m: dict[int, float],
    estimates: dict[int, Bias],
    limit_m: float,
) -> DelayAudit:
    errors_m = {each: broadcast_m[each] - bias.value_m for each, bias in estimates.items()}
    mean_m = statistics.fmean(errors_m.values())
    centre_m = _centre_m(list(errors_m.values()), limit_m)
    estimate_mean_m = statistics.fmean(bias.value_m for bias in estimates.values())
    satellites = {}
    for each, (value_m, sigma_m) in estimates.items():
        known = math.isfinite(sigma_m)
        satellites[satellite_name(each)] = SatelliteAudit(
            broadcast_m=broadcast_m[each] - mean_m - estimate_mean_m,
            estimate_m=value_m - estimate_mean_m,
            sigma_m=sigma_m if known else None,
            error_m=errors_m[each] - mean_m,
            bad=abs(errors_m[each] - centre_m) > max(limit_m, 3.0 * sigma_m if known else 0.0),
        )
    rms_m = rms(each.error_m for each in satellites.values())
    bad = [name for name, each in satellites.items() if each.bad]
    return DelayAudit(
        system=delay.group,
        delay=delay.name,
        pair=pair,
        mean_m=mean_m,
        rms_m=rms_m,
        bad=bad,
        satellites=satellites,
    )


def _centre_m(errors_m: list[float], limit_m: float) -> float:
    """The mean without gross errors, one of which would otherwise make every satellite bad."""
    median_m = statistics.median_low(errors_m)
    sigma_m = MEDIAN_TO_SIGMA * statistics.median(abs(each - median_m) for each in errors_m)
    return statistics.fmean(
        each for each in errors_m if abs(each - median_m) <= max(5.0 * sigma_m, limit_m)
    )
