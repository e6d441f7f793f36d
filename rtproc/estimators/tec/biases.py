"""A Kalman filter of the DCBs in levelled TEC, and of the ionosphere that they hide in.

    levelled TEC - known DCBs = slant factor * quadratic(pierce point) + unknown DCB + noise

Where a map or an SBAS grid covers the pierce point, it takes the quadratic's place, with a state
for its common error. A DCB stays the same along a pass while the slant changes, which tells the two
apart. This is the local method of Arzhannikov, Glotov and Mitrikas (2022), as a filter.

Bias states are given out as needed: the receiver's for a pair of signals, and the whole bias of
each satellite, which starts from the receiver's. All states are in TEC units.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_RATIO
from rtproc.corrections.pair_biases import PairDelays, difference_m, stated_sigma_m
from rtproc.estimators.tec.arcs import TecArc, receiver_bias_m
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.receiver_clocks import BEIDOU_2_CLOCK
from rtproc.gnss.satellites import BEIDOU, GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, signal_index
from rtproc.gnss.status import FILE_CALIBRATED, MAP_CALIBRATED, SELF_CALIBRATED, USED
from rtproc.gnss.stored_state import numbered
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS
from rtproc.numerics import kalman
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table

_TERMS = ("vertical", "north", "east", "north_north", "east_east", "north_east", "map_error")
_VERTICAL, _MAP_ERROR, _FIRST_BIAS = (
    _TERMS.index("vertical"),
    _TERMS.index("map_error"),
    len(_TERMS),
)
_SIZE = 192
"""Room for all satellites of four systems, some of them with a second pair of signals."""
_MOST_BIASES = _SIZE - _FIRST_BIAS
BIAS_NAMES = numbered("bias", _MOST_BIASES)
STATE_NAMES = (*_TERMS, *BIAS_NAMES)

_NO_SOURCE, _BROADCAST, _OTHER_CODES, _FILE = range(4)
"""Of the satellite's DCB. Each has a datum of its own, and so a receiver bias of its own."""


class _Bias(Row):
    """What a bias state stands for."""

    satellite: int  # The system's number zero for the receiver's own.
    first_signal: int
    second_signal: int
    source: int
    is_listed: bool  # A file gives the receiver's DCB too.
    is_beidou_2: bool
    seen_ns: int


class _Progress(Row):
    time_ns: int
    mapped_ns: int  # When a map last had a part.
    bias_count: int
    roughness: float


class BiasFilter(Row):
    progress: _Progress
    biases: Annotated[Table[_Bias], _MOST_BIASES]
    wanted: _Bias  # The one that is being looked up.
    values: Annotated[Floats, _SIZE]
    covariance: Annotated[Floats, _SIZE, _SIZE]


STEPS_PER_PREDICTION = 10
_SAMPLE_NS = 295 * SECOND_NS
"""An arc gives a sample every five minutes, with room for the jitter of time tags."""
_SHARED_SAMPLES = 6.0
"""What the model misses lasts about half an hour, so this many samples count as one."""
_LOWEST_RAD, _LEAST_WEIGHT = math.radians(15.0), 10.0**-2
"""Of a sample: its elevation, and a levelling good to 10 TECU."""
_REACH_RAD = math.radians(9.0)
"""The quadratic's unit of distance: 1000 km, where a satellite 20 degrees up pierces the shell."""
_LEAST_REACH = 0.5
_SHARES = constant([0.0, 0.15, 0.1, 0.04, 0.015, 0.03])
"""The usual size of each term at middle latitudes, as a share of the vertical content."""
_MEMORY_S = 3.0 * 3600.0
_VERTICAL_WALK_SHARE = 0.2
"""In an hour."""
_FIRST_VERTICAL_TECU, _UNKNOWN_TECU = 20.0, 300.0
_QUIET_TECU, _UNMODELLED_SHARE = 5.0, 0.03
"""Errors scale with the vertical content plus this floor. The quadratic misses this share of it."""
_DISTURBED_MINUTES = 5.0
"""A sample may be off by what ROTI amounts to between two samples."""
_CHANGED_SIGMAS = 3.0
_MAP_ERROR_SHARE = 0.3
"""Of a grid's bound."""
_RECEIVER_WALK_TECU, _SATELLITE_WALK_TECU = 1.0, 0.3
"""In a day."""
_FILE_SIGMA_M, _BROADCAST_SIGMA_M, _OTHER_CODE_SIGMA_M = 0.05, 0.15, 0.5
_CHANNEL_SIGMA_M, _UNKNOWN_SIGMA_M = 1.0, 5.0
_RECEIVER_SIGMA_M = 0.15
"""Beyond what its file states: centres differ by this much, and it changes with temperature."""
_GPS_P_CODES = (signal_index(GPS, "1W"), signal_index(GPS, "2W"))
_POLE_LATITUDE_RAD, _POLE_LONGITUDE_RAD = math.radians(80.7), math.radians(-72.7)
"""The geomagnetic pole."""
_ANOMALY_EDGE_DEG, _AURORAL_EDGE_DEG = 27.0, 62.0
"""In geomagnetic latitude."""


@kernel
def predict(own: BiasFilter, epoch: EpochTables) -> None:
    progress, values, covariance = own.progress, own.values, own.covariance
    elapsed_s = (epoch.time_ns - progress.time_ns) * 1e-9
    is_stale = not 0 < epoch.time_ns - progress.time_ns < HOUR_NS
    progress.time_ns, progress.roughness = epoch.time_ns, _roughness(epoch)
    if is_stale:
        _reset(own, _VERTICAL, _FIRST_VERTICAL_TECU, _UNKNOWN_TECU**2)
    scale_tecu = max(values[_VERTICAL], 0.0) + _QUIET_TECU
    covariance[_VERTICAL, _VERTICAL] += (
        (_VERTICAL_WALK_SHARE * scale_tecu) ** 2 * min(abs(elapsed_s), 3600.0) / 3600.0
    )

    # The other terms are Gauss-Markov processes.
    kept = 0.0 if is_stale else math.exp(-elapsed_s / _MEMORY_S)
    for place in range(_VERTICAL + 1, _FIRST_BIAS):
        values[place] *= kept
        for other in range(_size(own)):
            covariance[place, other] *= kept
            covariance[other, place] *= kept
        sigma = 1.0 if place == _MAP_ERROR else _SHARES[place] * progress.roughness * scale_tecu
        if is_stale and place != _MAP_ERROR:  # The content is not known yet, and may be high.
            sigma *= 2.0
        covariance[place, place] += (1.0 - kept**2) * sigma**2

    days = abs(elapsed_s) * SECOND_NS / DAY_NS
    for bias in range(progress.bias_count):
        covariances = covariance[_FIRST_BIAS + bias]
        covariances[_FIRST_BIAS + bias] += _SATELLITE_WALK_TECU**2 * days
        for other in range(progress.bias_count):
            if _share_receiver_bias(own.biases[bias], own.biases[other]):
                covariances[_FIRST_BIAS + other] += _RECEIVER_WALK_TECU**2 * days


@kernel
def _size(own: BiasFilter) -> int:
    return _FIRST_BIAS + own.progress.bias_count


@kernel
def _reset(own: BiasFilter, place: int, value_tecu: float, variance: float) -> None:
    """Among the states in use, so that the rest of the matrix takes no memory."""
    kalman.reset(own.values[: _size(own)], own.covariance, place, value_tecu, variance)


@kernel
def _share_receiver_bias(first: _Bias, second: _Bias) -> bool:
    return (
        first.satellite // PER_SYSTEM == second.satellite // PER_SYSTEM
        and first.first_signal == second.first_signal
        and first.second_signal == second.second_signal
        and first.source == second.source
        and first.is_listed == second.is_listed
        and first.is_beidou_2 == second.is_beidou_2
    )


@kernel
def _roughness(epoch: EpochTables) -> float:
    """One at middle latitudes, four under the equatorial anomaly, and two in the auroral oval."""
    latitude_rad, longitude_rad = epoch.origin.geodetic[0], epoch.origin.geodetic[1]
    sine = math.sin(latitude_rad) * math.sin(_POLE_LATITUDE_RAD)
    sine += (
        math.cos(latitude_rad)
        * math.cos(_POLE_LATITUDE_RAD)
        * math.cos(longitude_rad - _POLE_LONGITUDE_RAD)
    )
    magnetic_deg = abs(math.degrees(math.asin(sine)))
    equatorial = 3.0 / (1.0 + (magnetic_deg / _ANOMALY_EDGE_DEG) ** 8)
    auroral = 1.0 / (1.0 + (_AURORAL_EDGE_DEG / magnetic_deg) ** 16)
    return 1.0 + equatorial + auroral


@kernel
def _satellite_bias_m(
    files: PairDelays, arc: TecArc, epoch: EpochTables, sat: int
) -> tuple[int, float, float]:
    """Its source, value and sigma."""
    satellite = epoch.satellites[sat].satellite
    system, delays = satellite // PER_SYSTEM, files.in_satellite[satellite]
    bias_m = difference_m(delays[arc.first_signal], delays[arc.second_signal])
    if not math.isnan(bias_m):
        stated_m = stated_sigma_m(delays[arc.first_signal], delays[arc.second_signal])
        return _FILE, bias_m, math.hypot(stated_m, _FILE_SIGMA_M)
    first_band, second_band = BANDS[system, arc.first_signal], BANDS[system, arc.second_signal]
    for first in range(SIGNALS_PER_SYSTEM):
        if BANDS[system, first] == first_band:
            for second in range(SIGNALS_PER_SYSTEM):
                bias_m = difference_m(delays[first], delays[second])
                if BANDS[system, second] == second_band and not math.isnan(bias_m):
                    return _OTHER_CODES, bias_m, _OTHER_CODE_SIGMA_M
    group_delays_m = epoch.ephemerides[sat].group_delay_m
    bias_m = group_delays_m[second_band] - group_delays_m[first_band]
    if math.isnan(bias_m) or bias_m == 0.0 or (system == GPS and second_band != 2):
        return _NO_SOURCE, 0.0, _UNKNOWN_SIGMA_M
    is_civil = system == GPS and (arc.first_signal, arc.second_signal) != _GPS_P_CODES
    is_rough = is_civil or system in (GLONASS, BEIDOU)
    return _BROADCAST, bias_m, _OTHER_CODE_SIGMA_M if is_rough else _BROADCAST_SIGMA_M


@kernel
def _look_up(own: BiasFilter) -> tuple[int, bool]:
    """The wanted bias, and whether it is new. In a full filter, that seen longest ago gives way."""
    progress, oldest = own.progress, 0
    own.wanted.seen_ns = progress.time_ns
    for number in range(progress.bias_count):
        bias = own.biases[number]
        if bias.satellite == own.wanted.satellite and _share_receiver_bias(bias, own.wanted):
            bias.seen_ns = progress.time_ns
            return number, False
        oldest = number if bias.seen_ns < own.biases[oldest].seen_ns else oldest
    number = progress.bias_count if progress.bias_count < _MOST_BIASES else oldest
    progress.bias_count = max(progress.bias_count, number + 1)
    own.biases[number] = own.wanted
    return number, True


@kernel
def calibrate(
    own: BiasFilter, files: PairDelays, arc: TecArc, epoch: EpochTables, sat: int
) -> None:
    """Let the filter learn from an arc if it is due, and give the arc its bias."""
    is_fit = epoch.sights[sat].elevation_rad > _LOWEST_RAD and arc.weight > _LEAST_WEIGHT
    is_due = is_fit and epoch.orbits[sat].status == USED and arc.time_ns - arc.used_ns > _SAMPLE_NS
    has_lost_state = own.biases[arc.bias].satellite != epoch.satellites[sat].satellite
    if is_due or has_lost_state or arc.time_ns - arc.reviewed_ns > _SAMPLE_NS:
        _review(own, files, arc, epoch, sat)
    if is_due:
        arc.used_ns = arc.time_ns
        _learn(own, arc, epoch, sat)
    if arc.calibration != FILE_CALIBRATED:
        place = _FIRST_BIAS + arc.bias
        arc.bias_tecu = arc.known_tecu + own.values[place]
        arc.bias_variance = own.covariance[place, place]
        is_mapped = arc.time_ns - own.progress.mapped_ns < HOUR_NS
        arc.calibration = MAP_CALIBRATED if is_mapped else SELF_CALIBRATED


@kernel
def _review(own: BiasFilter, files: PairDelays, arc: TecArc, epoch: EpochTables, sat: int) -> None:
    """Look up what is known of an arc's biases, and find the state for the rest."""
    satellite, wanted = epoch.satellites[sat].satellite, own.wanted
    system = satellite // PER_SYSTEM
    wanted.source, bias_m, sigma_m = _satellite_bias_m(files, arc, epoch, sat)
    receiver_m, receiver_sigma_m, is_whole = receiver_bias_m(
        files, satellite, arc.first_signal, arc.second_signal
    )
    receiver_sigma_m = math.hypot(receiver_sigma_m, _RECEIVER_SIGMA_M)
    wanted.first_signal, wanted.second_signal = arc.first_signal, arc.second_signal
    wanted.is_listed = is_listed = wanted.source == _FILE and not math.isnan(receiver_m)
    wanted.is_beidou_2 = epoch.satellites[sat].receiver_clock == BEIDOU_2_CLOCK

    wanted.satellite = system * PER_SYSTEM
    shared, is_new = _look_up(own)
    if is_new:
        sigma_tecu = receiver_sigma_m / arc.unit_m if is_listed else _UNKNOWN_TECU
        _reset(own, _FIRST_BIAS + shared, 0.0, sigma_tecu**2)
    if system == GLONASS and not (is_listed and is_whole):
        sigma_m = math.hypot(sigma_m, _CHANNEL_SIGMA_M)
    wanted.satellite = satellite
    arc.bias, is_new = _look_up(own)
    if is_new:
        _branch(own, _FIRST_BIAS + shared, _FIRST_BIAS + arc.bias, (sigma_m / arc.unit_m) ** 2)

    arc.reviewed_ns = arc.time_ns
    arc.known_tecu = arc.bias_tecu = (bias_m + (receiver_m if is_listed else 0.0)) / arc.unit_m
    arc.bias_variance = (sigma_m**2 + receiver_sigma_m**2) / arc.unit_m**2
    arc.calibration = FILE_CALIBRATED if is_listed and is_whole else SELF_CALIBRATED


@kernel
def _branch(own: BiasFilter, source: int, place: int, variance: float) -> None:
    """Start a state as another one plus an error of its own."""
    covariance = own.covariance
    for other in range(_size(own)):
        covariance[place, other] = covariance[other, place] = covariance[source, other]
    own.values[place] = own.values[source]
    covariance[place, place] = covariance[source, source] + variance


@kernel
def slant_factor(elevation_rad: float) -> float:
    return 1.0 / math.sqrt(1.0 - (TEC_SHELL_RATIO * math.cos(elevation_rad)) ** 2)


@kernel
def _learn(own: BiasFilter, arc: TecArc, epoch: EpochTables, sat: int) -> None:
    """Against a map or an SBAS grid where there is one, else against the quadratic."""
    sight, grid, covariance = epoch.sights[sat], epoch.grid[sat], own.covariance
    design, slant = np.zeros(_size(own)), slant_factor(sight.elevation_rad)
    place, tecu = _FIRST_BIAS + arc.bias, arc.phase_tecu + arc.offset_tecu - arc.known_tecu
    design[place] = 1.0
    if math.isnan(grid.delay_m):
        reach = (math.pi / 2 - sight.elevation_rad - math.acos(1.0 / slant)) / _REACH_RAD
        north, east = reach * math.cos(sight.azimuth_rad), reach * math.sin(sight.azimuth_rad)
        for term, value in enumerate((1.0, north, east, north**2, east**2, north * east)):
            design[term] = slant * value
        scale_tecu = max(own.values[_VERTICAL], 0.0) + _QUIET_TECU
        error_tecu = (
            slant
            * _UNMODELLED_SHARE
            * own.progress.roughness
            * scale_tecu
            * max(reach, _LEAST_REACH)
        )
    else:
        tecu -= grid.delay_m / TEC_UNIT_M
        error_tecu = _MAP_ERROR_SHARE * math.sqrt(grid.variance_m2) / TEC_UNIT_M
        design[_MAP_ERROR], own.progress.mapped_ns = error_tecu, arc.time_ns
    disturbance_tecu = _DISTURBED_MINUTES * arc.roti_tecu_min if arc.roti_tecu_min > 0.0 else 0.0
    variance = _SHARED_SAMPLES * (error_tecu**2 + disturbance_tecu**2 + 1.0 / arc.weight)
    # A bias that has changed, as with a new vehicle, must not drag the others along.
    innovation_tecu = tecu - kalman.predicted(own.values, design)
    expected = variance + covariance[place, place] + slant**2 * covariance[_VERTICAL, _VERTICAL]
    if innovation_tecu**2 > _CHANGED_SIGMAS**2 * expected:
        covariance[place, place] += innovation_tecu**2
    kalman.update(own.values, covariance, design, tecu, variance)
