"""A Kalman filter of the code biases in levelled TEC, and of the ionosphere that they hide in.

A bias stays the same along a pass while the slant changes, which tells the two apart. The first
states are a quadratic in the pierce point's place, and a map's error. The others are given out as
needed: the receiver's bias for a pair of signals, and the whole bias of each satellite, which
starts from the receiver's and from what is known of its own. All are in TEC units.
"""

import math

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_RATIO
from rtproc.corrections.pair_biases import IN_SATELLITE, difference_m, stated_sigma_m
from rtproc.filters.tec.arcs import receiver_bias_m
from rtproc.gnss.constants import TEC_UNIT_M
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.satellites import BEIDOU, GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, signal_index
from rtproc.gnss.sky import FILE_CALIBRATED, MAP_CALIBRATED, SELF_CALIBRATED, USED, is_beidou_2
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS
from rtproc.numerics import kalman
from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import load

_VERTICAL, _NORTH, _EAST, _NORTH_2, _EAST_2, _NORTH_EAST, _MAP_ERROR, _FIRST_BIAS = range(8)
SIZE = 192
FILTER = row_type(
    time_ns="i8",
    mapped_ns="i8",  # When a map last had a part.
    count="i8",
    roughness="f8",
    values=("f8", SIZE),
    keys=("i8", SIZE),
    seen_ns=("i8", SIZE),
)
COVARIANCE = row_type(row=("f8", SIZE))
"""A table of rows, so that a checkpoint leaves out those not in use."""

STEPS_PER_PREDICTION = 10
_SAMPLE_NS = 295 * SECOND_NS
_SHARED_SAMPLES = 6.0
"""What the model misses lasts about half an hour, so this many samples count as one."""
_LOWEST_RAD, _LEAST_WEIGHT = math.radians(15.0), 10.0**-2
_REACH_RAD = math.radians(9.0)
"""The quadratic's unit of distance: 1000 km, where a satellite 20 degrees up pierces the shell."""
_SHARES = constant([0.0, 0.15, 0.1, 0.04, 0.015, 0.03])
"""The usual size of each term at middle latitudes, as a share of the vertical content."""
_MEMORY_S = 3.0 * 3600.0
_VERTICAL_WALK_SHARE = 0.2
"""In an hour."""
_QUIET_TECU, _UNMODELLED_SHARE = 5.0, 0.03
_MAP_ERROR_SHARE = 0.3
"""Of a grid's bound."""
_RECEIVER_WALK_TECU, _SATELLITE_WALK_TECU = 1.0, 0.3
"""In a day."""
_UNKNOWN_TECU = 300.0
_FILE_SIGMA_M, _BROADCAST_SIGMA_M, _OTHER_CODE_SIGMA_M = 0.05, 0.15, 0.5
_CHANNEL_SIGMA_M, _UNKNOWN_SIGMA_M = 1.0, 5.0
_RECEIVER_SIGMA_M = 0.15
"""Beyond what its file states: centres differ by this much, and it changes with temperature."""
_GPS_P_CODES = (signal_index(GPS, "1W"), signal_index(GPS, "2W"))
_POLE_RAD = (math.radians(80.7), math.radians(-72.7))
_NO_SOURCE, _BROADCAST, _OTHER_CODES, _FILE = range(4)


@kernel
def predict(state: Row, covariance: Array, time_ns: int, origin_m: Array) -> None:
    elapsed_s, values = (time_ns - state.time_ns) * 1e-9, state.values
    is_stale = not 0 < time_ns - state.time_ns < HOUR_NS
    state.time_ns, state.count = time_ns, max(state.count, _FIRST_BIAS)
    state.roughness = _roughness(origin_m)
    if is_stale:
        kalman.reset(values, covariance, _VERTICAL, 20.0, _UNKNOWN_TECU**2)
    scale_tecu = max(values[_VERTICAL], 0.0) + _QUIET_TECU
    covariance[_VERTICAL, _VERTICAL] += (
        (_VERTICAL_WALK_SHARE * scale_tecu) ** 2 * min(abs(elapsed_s), 3600.0) / 3600.0
    )
    kept = 0.0 if is_stale else math.exp(-elapsed_s / _MEMORY_S)
    for place in range(_NORTH, _FIRST_BIAS):
        values[place] *= kept
        for other in range(state.count):
            covariance[place, other] *= kept
            covariance[other, place] *= kept
        sigma = 1.0 if place == _MAP_ERROR else _SHARES[place] * state.roughness * scale_tecu
        if is_stale and place != _MAP_ERROR:  # The content is not known yet, and may be high.
            sigma *= 2.0
        covariance[place, place] += (1.0 - kept**2) * sigma**2
    days = abs(elapsed_s) * SECOND_NS / DAY_NS
    for place in range(_FIRST_BIAS, state.count):
        covariance[place, place] += _SATELLITE_WALK_TECU**2 * days
        for other in range(_FIRST_BIAS, state.count):
            if state.keys[place] // PER_SYSTEM == state.keys[other] // PER_SYSTEM:
                covariance[place, other] += _RECEIVER_WALK_TECU**2 * days


@kernel
def _roughness(origin_m: Array) -> float:
    """One at middle latitudes, and more under the equatorial anomaly and the auroral oval."""
    latitude_rad, longitude_rad, _ = geodetic(load(origin_m))
    sine = math.sin(latitude_rad) * math.sin(_POLE_RAD[0])
    sine += math.cos(latitude_rad) * math.cos(_POLE_RAD[0]) * math.cos(longitude_rad - _POLE_RAD[1])
    magnetic_deg = abs(math.degrees(math.asin(sine)))
    return (
        1.0 + 3.0 / (1.0 + (magnetic_deg / 27.0) ** 8) + 1.0 / (1.0 + (62.0 / magnetic_deg) ** 16)
    )


@kernel
def _satellite_bias_m(files: Array, arc: Row, view: Row) -> tuple[int, float, float]:
    """Its source, value and sigma."""
    system, delays = view.satellite // PER_SYSTEM, files[IN_SATELLITE, view.satellite]
    bias_m = difference_m(delays[arc.first_signal], delays[arc.second_signal])
    if not math.isnan(bias_m):
        stated_m = stated_sigma_m(delays[arc.first_signal], delays[arc.second_signal])
        return _FILE, bias_m, math.hypot(stated_m, _FILE_SIGMA_M)
    bands = BANDS[system, arc.first_signal], BANDS[system, arc.second_signal]
    for first in range(SIGNALS_PER_SYSTEM):
        if BANDS[system, first] == bands[0]:
            for second in range(SIGNALS_PER_SYSTEM):
                bias_m = difference_m(delays[first], delays[second])
                if BANDS[system, second] == bands[1] and not math.isnan(bias_m):
                    return _OTHER_CODES, bias_m, _OTHER_CODE_SIGMA_M
    bias_m = view.group_delay_m[bands[1]] - view.group_delay_m[bands[0]]
    if math.isnan(bias_m) or bias_m == 0.0 or (system == GPS and bands[1] != 2):
        return _NO_SOURCE, 0.0, _UNKNOWN_SIGMA_M
    is_civil = system == GPS and (arc.first_signal, arc.second_signal) != _GPS_P_CODES
    is_rough = is_civil or system in (GLONASS, BEIDOU)
    return _BROADCAST, bias_m, _OTHER_CODE_SIGMA_M if is_rough else _BROADCAST_SIGMA_M


@kernel
def _place_of(state: Row, key: int) -> tuple[int, bool]:
    """And whether it is new. In a full filter, the bias that was seen longest ago gives way."""
    oldest = _FIRST_BIAS
    for place in range(_FIRST_BIAS, state.count):
        if state.keys[place] == key:
            state.seen_ns[place] = state.time_ns
            return place, False
        oldest = place if state.seen_ns[place] < state.seen_ns[oldest] else oldest
    place = state.count if state.count < SIZE else oldest
    state.count = max(state.count, place + 1)
    state.keys[place], state.seen_ns[place] = key, state.time_ns
    return place, True


@kernel
def calibrate(state: Row, covariance: Array, files: Array, arc: Row, view: Row) -> None:
    """Let the filter learn from an arc if it is due, and give the arc its bias."""
    is_fit = view.elevation_rad > _LOWEST_RAD and arc.weight > _LEAST_WEIGHT
    is_due = is_fit and view.orbit_status == USED and arc.time_ns - arc.used_ns > _SAMPLE_NS
    if is_due or arc.time_ns - arc.reviewed_ns > _SAMPLE_NS or state.keys[arc.place] != arc.key:
        _review(state, covariance, files, arc, view)
    if is_due:
        arc.used_ns = arc.time_ns
        _learn(state, covariance, arc, view)
    if arc.calibration != FILE_CALIBRATED:
        arc.bias_tecu = arc.known_tecu + state.values[arc.place]
        arc.bias_variance = covariance[arc.place, arc.place]
        is_mapped = arc.time_ns - state.mapped_ns < HOUR_NS
        arc.calibration = MAP_CALIBRATED if is_mapped else SELF_CALIBRATED


@kernel
def _review(state: Row, covariance: Array, files: Array, arc: Row, view: Row) -> None:
    """Look up what is known of an arc's biases, and find the state for the rest."""
    system, first, second = view.satellite // PER_SYSTEM, arc.first_signal, arc.second_signal
    source, bias_m, sigma_m = _satellite_bias_m(files, arc, view)
    receiver_m, receiver_sigma_m, is_whole = receiver_bias_m(files, view.satellite, first, second)
    receiver_sigma_m = math.hypot(receiver_sigma_m, _RECEIVER_SIGMA_M)
    is_listed = source == _FILE and not math.isnan(receiver_m)
    # Each source has a datum of its own, and so a receiver bias of its own.
    group = (system * SIGNALS_PER_SYSTEM + first) * SIGNALS_PER_SYSTEM + second
    group = ((group * 4 + source) * 2 + is_listed) * 2 + is_beidou_2(view.satellite)
    shared, is_new = _place_of(state, group * PER_SYSTEM)
    if is_new:
        sigma_tecu = receiver_sigma_m / arc.unit_m if is_listed else _UNKNOWN_TECU
        kalman.reset(state.values, covariance, shared, 0.0, sigma_tecu**2)
    if system == GLONASS and not (is_listed and is_whole):
        sigma_m = math.hypot(sigma_m, _CHANNEL_SIGMA_M)
    arc.reviewed_ns, arc.key = arc.time_ns, group * PER_SYSTEM + view.satellite % PER_SYSTEM
    arc.place, is_new = _place_of(state, arc.key)
    if is_new:
        _branch(state, covariance, shared, arc.place, (sigma_m / arc.unit_m) ** 2)
    arc.known_tecu = arc.bias_tecu = (bias_m + (receiver_m if is_listed else 0.0)) / arc.unit_m
    arc.bias_variance = (sigma_m**2 + receiver_sigma_m**2) / arc.unit_m**2
    arc.calibration = FILE_CALIBRATED if is_listed and is_whole else SELF_CALIBRATED


@kernel
def _branch(state: Row, covariance: Array, source: int, place: int, variance: float) -> None:
    """Start a state as another one plus an error of its own."""
    for other in range(state.count):
        covariance[place, other] = covariance[other, place] = covariance[source, other]
    state.values[place] = state.values[source]
    covariance[place, place] = covariance[source, source] + variance


@kernel
def slant_factor(elevation_rad: float) -> float:
    return 1.0 / math.sqrt(1.0 - (TEC_SHELL_RATIO * math.cos(elevation_rad)) ** 2)


@kernel
def _learn(state: Row, covariance: Array, arc: Row, view: Row) -> None:
    """Against a map or an SBAS grid where there is one, else against the quadratic."""
    design, slant = np.zeros(state.count), slant_factor(view.elevation_rad)
    place, tecu = arc.place, arc.phase_tecu + arc.level_tecu - arc.known_tecu
    design[place] = 1.0
    if math.isnan(view.grid_delay_m):
        reach = (math.pi / 2 - view.elevation_rad - math.acos(1.0 / slant)) / _REACH_RAD
        north, east = reach * math.cos(view.azimuth_rad), reach * math.sin(view.azimuth_rad)
        for term, value in enumerate((1.0, north, east, north**2, east**2, north * east)):
            design[term] = slant * value
        scale_tecu = max(state.values[_VERTICAL], 0.0) + _QUIET_TECU
        error_tecu = slant * _UNMODELLED_SHARE * state.roughness * scale_tecu * max(reach, 0.5)
    else:
        tecu -= view.grid_delay_m / TEC_UNIT_M
        error_tecu = _MAP_ERROR_SHARE * math.sqrt(view.grid_variance_m2) / TEC_UNIT_M
        design[_MAP_ERROR], state.mapped_ns = error_tecu, arc.time_ns
    storm_tecu = 5.0 * arc.roti_tecu_min if arc.roti_tecu_min > 0.0 else 0.0
    variance = _SHARED_SAMPLES * (error_tecu**2 + storm_tecu**2 + 1.0 / arc.weight)
    # A bias that has changed, as with a new vehicle, must not drag the others along.
    misfit_tecu = tecu - kalman.predicted(state.values, design)
    expected = variance + covariance[place, place] + slant**2 * covariance[_VERTICAL, _VERTICAL]
    if misfit_tecu**2 > 9.0 * expected:
        covariance[place, place] += misfit_tecu**2
    kalman.update(state.values, covariance, design, tecu, variance)
