"""Applies one SBAS satellite's broadcast to the satellites in view (the model of DO-229).

    position = broadcast + long-term offset + its rate t
    clock    = broadcast + long-term offset + its rate t + fast correction

The error bound and the ionospheric grid depend on the line of sight, so they come in a second step.
"""

import math

from rtproc.atmosphere.ionosphere import pierce_point
from rtproc.corrections.broadcast import is_valid
from rtproc.corrections.provider import clear_state
from rtproc.corrections.sbas import bounds
from rtproc.corrections.sbas.grid import vertical_delay
from rtproc.corrections.sbas.messages import MASK_TIMEOUT_S
from rtproc.corrections.sbas.state import (
    DO_NOT_USE_INDICATOR,
    NOT_MONITORED_INDICATOR,
    Broadcast,
    SatelliteData,
    is_fresh,
)
from rtproc.formats.sbas_layout import LAST_GLONASS_NUMBER, LAST_GPS_NUMBER
from rtproc.gnss import status
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables, GridDelay, SatelliteState, SbasCorrection
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table, Table2D
from rtproc.numerics.vectors import dot, load, store, subtract
from rtproc.orbits.broadcast import broadcast_state

_GLONASS_FRAME_NS = 30 * SECOND_NS
_GLONASS_ON_AIR_NS = 15 * MINUTE_NS
_CLOCK = 3
"""Its place after the three axes, in a long-term correction."""


class SbasRange(Row):
    """What one SBAS satellite offers for one line of sight."""

    correction: SbasCorrection
    grid: GridDelay


@kernel
def locate(
    broadcast: Ref[Broadcast],
    ephemerides: Table2D[Ephemeris],
    tables: Ref[EpochTables],
    states: Table[SatelliteState],
) -> None:
    epoch, service = tables[0], broadcast[0].service
    has_mask = is_fresh(service.mask_ns[service.iodp], epoch.time_ns, MASK_TIMEOUT_S)
    for sat in range(epoch.satellite_count):
        satellite, state = epoch.satellites[sat].satellite, states[sat]
        data = broadcast[0].satellites[mask_number(satellite)]
        clear_state(state, status.NOT_IN_MASK)
        if not data.in_mask or math.isnan(epoch.broadcast[sat].clock_m):
            continue
        state.status = _availability(data, epoch.time_ns) if has_mask else status.TIMED_OUT
        if state.status == status.USED:
            _correct(data, ephemerides[satellite], epoch, sat, state)


@kernel
def project(
    broadcast: Ref[Broadcast],
    tables: Ref[EpochTables],
    states: Table[SatelliteState],
    ranged: Table[SbasRange],
) -> int:
    """The score gives two for a corrected satellite, and one each for its bound and its grid."""
    epoch, service, time_ns = tables[0], broadcast[0].service, tables[0].time_ns
    place = load(epoch.origin.geodetic)
    region_factor = bounds.region_factor(
        service, time_ns, math.degrees(place[0]), math.degrees(place[1])
    )
    score = 0
    for sat in range(epoch.satellite_count):
        sight, state, orbit = epoch.sights[sat], states[sat], epoch.orbits[sat]
        correction, grid = ranged[sat].correction, ranged[sat].grid
        clear_range(correction, grid)
        if math.isnan(sight.range_m):
            continue
        correction.status = state.status  # The grid also serves satellites outside the mask.
        latitude_deg, longitude_deg = pierce_point(place, sight.elevation_rad, sight.azimuth_rad)
        delay_m, variance_m2 = vertical_delay(
            broadcast[0].grid, service, time_ns, latitude_deg, longitude_deg
        )
        grid.delay_m, grid.is_sbas = delay_m * sight.obliquity, not math.isnan(delay_m)
        grid.variance_m2 = variance_m2 * sight.obliquity**2
        if state.status != status.USED:
            continue
        # It is relative to the ephemeris in use, which may be newer than the service's.
        shift_m = subtract(load(state.position_m), load(orbit.position_m))
        correction.correction_m = (
            state.clock_m - orbit.clock_m - dot(load(sight.direction), shift_m)
        )
        data = broadcast[0].satellites[mask_number(epoch.satellites[sat].satellite)]
        correction.variance_m2, correction.integrity = bounds.range_bound(
            service, data, time_ns, load(sight.direction), region_factor
        )
        score += 2 + (correction.integrity != status.UNBOUNDED) + (not math.isnan(delay_m))
    return score


@kernel
def clear_range(correction: SbasCorrection, grid: GridDelay) -> None:
    correction.status, correction.integrity = status.NOT_IN_MASK, status.UNBOUNDED
    correction.correction_m = correction.variance_m2 = math.nan
    grid.delay_m = grid.variance_m2 = math.nan
    grid.is_sbas = False


@kernel
def mask_number(satellite: int) -> int:
    """Zero for a satellite that SBAS on L1 cannot name."""
    system, number = divmod(satellite, PER_SYSTEM)
    if system == GPS and number <= LAST_GPS_NUMBER:
        return number
    if system == GLONASS and LAST_GPS_NUMBER + number <= LAST_GLONASS_NUMBER:
        return LAST_GPS_NUMBER + number
    return 0


@kernel
def _availability(satellite: SatelliteData, time_ns: int) -> int:
    if satellite.error_indicator == DO_NOT_USE_INDICATOR:
        return status.DO_NOT_USE
    if satellite.error_indicator == NOT_MONITORED_INDICATOR:
        return status.NOT_MONITORED
    if not satellite.fast_ns or not satellite.long_term_ns:
        return status.AWAITING_CORRECTIONS
    return (
        status.USED if bounds.is_current(satellite, time_ns, bounds.EN_ROUTE) else status.TIMED_OUT
    )


@kernel
def matching_slot(satellite: SatelliteData, slots: Table[Ephemeris], time_ns: int) -> int:
    """The ephemeris to which a long-term correction belongs, or -1.

    For GLONASS the IOD byte is read as a window in the top five bits and a latency in the low
    three, in frames of 30 s. The ephemeris is the one on the air as the window ends. An earlier
    one within the window will not do: real SDCM corrections have moved on from it by then.
    """
    iode, best = satellite.iode, -1
    end_ns = satellite.long_term_ns - (iode & 7) * _GLONASS_FRAME_NS
    for slot in range(len(slots)):
        ephemeris = slots[slot]
        matches = ephemeris.iode == iode and not ephemeris.is_cnav
        if ephemeris.satellite // PER_SYSTEM == GLONASS:
            matches = -_GLONASS_ON_AIR_NS <= end_ns - ephemeris.orbit_time_ns < _GLONASS_ON_AIR_NS
        if (
            matches
            and is_valid(ephemeris, time_ns)
            and (best < 0 or ephemeris.sent_ns > slots[best].sent_ns)
        ):
            best = slot
    return best


@kernel
def _correct(
    data: SatelliteData,
    slots: Table[Ephemeris],
    epoch: EpochTables,
    sat: int,
    state: SatelliteState,
) -> None:
    slot, in_use = matching_slot(data, slots, epoch.time_ns), epoch.ephemerides[sat]
    if slot < 0:
        state.status = status.EPHEMERIS_MISMATCH
        return
    position_m, clock_m = load(epoch.broadcast[sat].position_m), epoch.broadcast[sat].clock_m
    if slot != in_use.slot:
        position_m, clock_m = broadcast_state(slots[slot], epoch.time_ns, in_use.travel_time_s)
    age_s = (epoch.time_ns - data.reference_ns) * 1e-9 - in_use.travel_time_s
    for axis in range(3):
        state.position_m[axis] = (
            position_m[axis] + data.offsets_m[axis] + data.rates_m_s[axis] * age_s
        )
    state.clock_m = clock_m + data.fast_m + data.offsets_m[_CLOCK] + data.rates_m_s[_CLOCK] * age_s
    store(state.velocity_m_s, load(epoch.broadcast[sat].velocity_m_s))
    state.clock_drift_m_s = epoch.broadcast[sat].clock_drift_m_s + data.rates_m_s[_CLOCK]
    state.variance_m2 = bounds.UDRE_VARIANCES_M2[data.error_indicator]
