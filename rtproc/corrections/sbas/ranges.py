"""Applies one satellite's SBAS broadcast to the satellites in view."""

import math

from rtproc.atmosphere.ionosphere import pierce_point
from rtproc.corrections.sbas import bounds
from rtproc.corrections.sbas.grid import vertical_delay
from rtproc.corrections.sbas.messages import MASK_TIMEOUT_S
from rtproc.corrections.sbas.state import DO_NOT_USE_INDICATOR, NOT_MONITORED_INDICATOR, is_fresh
from rtproc.formats.sbas_layout import LAST_GLONASS_NUMBER, LAST_GPS_NUMBER
from rtproc.gnss import sky as status
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load, subtract
from rtproc.orbits.broadcast import broadcast_state
from rtproc.orbits.store import is_valid

_GLONASS_FRAME_NS = 30 * SECOND_NS
_GLONASS_ON_AIR_NS = 15 * MINUTE_NS


@kernel
def correct_sky(
    services: Array,
    satellites: Array,
    grid: Array,
    ephemerides: Array,
    time_ns: int,
    origin_m: Array,
    sky: Array,
) -> int:
    """Fill the SBAS fields. The score counts satellites corrected, bounded and under the grid."""
    service, place = services[0], geodetic(load(origin_m))
    factor = bounds.region_factor(service, time_ns, math.degrees(place[0]), math.degrees(place[1]))
    has_mask = is_fresh(service.mask_ns[service.mask_issue], time_ns, MASK_TIMEOUT_S)
    score = 0
    for view in sky:
        view.sbas_status, view.sbas_integrity = status.NOT_IN_MASK, status.UNBOUNDED
        view.sbas_correction_m = view.sbas_variance_m2 = math.nan
        view.grid_delay_m = view.grid_variance_m2 = math.nan
        satellite = satellites[mask_number(view.satellite)]
        if not satellite.in_mask or math.isnan(view.modelled_range_m):
            continue
        view.sbas_status = _availability(satellite, time_ns) if has_mask else status.TIMED_OUT
        if view.sbas_status == status.USED:
            _correct(satellite, ephemerides[view.satellite], time_ns, view)
        latitude_deg, longitude_deg = pierce_point(place, view.elevation_rad, view.azimuth_rad)
        delay_m, variance_m2 = vertical_delay(grid, service, time_ns, latitude_deg, longitude_deg)
        view.grid_delay_m, view.grid_variance_m2 = (
            delay_m * view.obliquity,
            variance_m2 * view.obliquity**2,
        )
        if view.sbas_status == status.USED:
            view.sbas_variance_m2, view.sbas_integrity = bounds.range_bound(
                service, satellite, time_ns, load(view.direction), factor
            )
            score += 2 + (view.sbas_integrity != status.UNBOUNDED) + (not math.isnan(delay_m))
    return score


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
def _availability(satellite: Row, time_ns: int) -> int:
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
def matching_slot(satellite: Row, slots: Array, time_ns: int) -> int:
    """The ephemeris to which a long-term correction belongs, or -1.

    For GLONASS the issue byte is read as a window in the top five bits and a latency in the low
    three, in frames of 30 s. The ephemeris is the one on the air as the window ends. An earlier
    one within the window will not do: real SDCM corrections have moved on from it by then.
    """
    issue, best = satellite.long_term_issue, -1
    end_ns = satellite.long_term_ns - (issue & 7) * _GLONASS_FRAME_NS
    for slot in range(len(slots)):
        ephemeris = slots[slot]
        matches = ephemeris.iode == issue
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
def _correct(satellite: Row, slots: Array, time_ns: int, view: Row) -> None:
    """The correction is relative to the ephemeris in use, which may be newer than the service's."""
    slot = matching_slot(satellite, slots, time_ns)
    if slot < 0:
        view.sbas_status = status.EPHEMERIS_MISMATCH
        return
    age_s = (time_ns - satellite.reference_ns) * 1e-9 - view.travel_time_s
    correction_m = satellite.fast_m + satellite.offsets_m[3] + satellite.rates_m_s[3] * age_s
    for axis in range(3):
        correction_m -= view.direction[axis] * (
            satellite.offsets_m[axis] + satellite.rates_m_s[axis] * age_s
        )
    if slot != view.ephemeris_slot:
        position_m, clock_m = broadcast_state(slots[slot], time_ns, view.travel_time_s)
        shift_m = subtract(position_m, load(view.position_m))
        correction_m += clock_m - view.clock_m - dot(load(view.direction), shift_m)
    view.sbas_correction_m = correction_m
