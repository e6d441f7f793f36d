"""Takes one SBAS message into a satellite's broadcast state."""

import math

from rtproc.corrections.sbas.state import (
    ALARM_IODF,
    LONGEST_SILENCE_NS,
    NOT_MONITORED_INDICATOR,
    Broadcast,
    GridPoint,
    SatelliteData,
    Service,
    grid_point,
    is_fresh,
)
from rtproc.formats import sbas_layout as layout
from rtproc.formats.bits import read_unsigned
from rtproc.formats.sbas_layout import BODY_BIT, HALF_BITS, MASK_PLACES, unpack
from rtproc.gnss.time import DAY_NS, SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table, Table2D

MASK_TIMEOUT_S, GRID_MASK_TIMEOUT_S = 600.0, 1200.0
_LONG_TERM_FIELDS = 6
"""Of one satellite in type 25: its place in the mask, its IODE, and four offsets."""
_REGION_HEADER_FIELDS, _REGION_FIELDS = 7, 5


@kernel
def take_message(kind: int, data: Array, sent_ns: int, prn: int, broadcast: Ref[Broadcast]) -> bool:
    """False if the message refers to a mask that has not arrived."""
    service, satellites, grid = broadcast[0].service, broadcast[0].satellites, broadcast[0].grid
    if sent_ns - service.heard_ns > LONGEST_SILENCE_NS:
        service.resumed_ns = sent_ns
    service.heard_ns = max(service.heard_ns, sent_ns)
    if kind == 1:
        _mask(data, sent_ns, service, satellites)
    elif 2 <= kind <= 5:
        return _fast(data, kind - 2, sent_ns, service, satellites)
    elif kind == 6:
        _integrity(data, sent_ns, service, satellites)
    elif kind == 7:
        return _fast_degradation(data, sent_ns, service, satellites)
    elif kind == 9:
        _, _, _, x_m, y_m, _ = unpack(data, BODY_BIT, layout.GEO_POSITION)
        service.longitude_deg = math.degrees(math.atan2(y_m, x_m))
    elif kind == 10:
        _degradation(data, sent_ns, service)
    elif kind == 17:
        _almanacs(data, prn, service)
    elif kind == 18:
        _grid_mask(data, sent_ns, service, grid)
    elif kind in (24, 25):
        if kind == 24:
            first = _mixed(data, sent_ns, service, satellites)
        else:
            first = _long_term(data, 0, sent_ns, service, satellites)
        return _long_term(data, HALF_BITS, sent_ns, service, satellites) and first
    elif kind == 26:
        return _grid_delays(data, sent_ns, service, grid)
    elif kind == 27:
        _regions(data, sent_ns, service)
    elif kind == 28:
        return _covariances(data, sent_ns, service, satellites)
    return True


@kernel
def _mask(data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]) -> None:
    iodp = read_unsigned(data, BODY_BIT + layout.MASK_NUMBERS, 2)
    service.iodp, service.mask_ns[iodp] = iodp, sent_ns
    count = 0
    for number in range(1, layout.MASK_NUMBERS + 1):
        listed = count < MASK_PLACES and read_unsigned(data, BODY_BIT + number - 1, 1) == 1
        satellites[number].in_mask = listed
        if listed:
            service.mask_numbers[iodp, count] = number
            count += 1
    for place in range(count, MASK_PLACES):
        service.mask_numbers[iodp, place] = 0


@kernel
def _has_mask(service: Service, iodp: float, sent_ns: int) -> bool:
    """A message that waited is older than its mask."""
    return abs(sent_ns - service.mask_ns[int(iodp)]) <= MASK_TIMEOUT_S * SECOND_NS


@kernel
def _at_place(
    service: Service, satellites: Table[SatelliteData], iodp: float, place: int
) -> SatelliteData:
    """An empty place gives row zero, which nothing reads."""
    return satellites[service.mask_numbers[int(iodp), place] if 0 <= place < MASK_PLACES else 0]


@kernel
def _set_fast(
    satellite: SatelliteData, sent_ns: int, iodf: float, value_m: float, indicator: float
) -> None:
    if sent_ns <= satellite.fast_ns:
        return
    monitored = satellite.error_indicator < NOT_MONITORED_INDICATOR
    satellite.earlier_fast_ns = satellite.fast_ns if monitored else 0
    satellite.earlier_fast_m, satellite.earlier_iodf = satellite.fast_m, satellite.iodf
    satellite.fast_ns = satellite.error_ns = satellite.degradation_from_ns = sent_ns
    satellite.fast_m, satellite.iodf = value_m, int(iodf)
    satellite.error_indicator = int(indicator)


@kernel
def _fast(
    data: Array, block: int, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    fields = unpack(data, BODY_BIT, layout.FAST)
    iodf, iodp = fields[:2]
    corrections_m, udreis = fields[2 : -layout.FAST_PLACES], fields[-layout.FAST_PLACES :]
    if not _has_mask(service, iodp, sent_ns):
        return False
    for member in range(layout.FAST_PLACES):
        satellite = _at_place(service, satellites, iodp, layout.FAST_PLACES * block + member)
        _set_fast(satellite, sent_ns, iodf, corrections_m[member], udreis[member])
    return True


@kernel
def _mixed(data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]) -> bool:
    fields = unpack(data, BODY_BIT, layout.MIXED)
    corrections_m, udreis = fields[: layout.MIXED_PLACES], fields[layout.MIXED_PLACES :]
    iodp, block, iodf, _ = fields[2 * layout.MIXED_PLACES :]
    if not _has_mask(service, iodp, sent_ns):
        return False
    for member in range(layout.MIXED_PLACES):
        satellite = _at_place(service, satellites, iodp, layout.FAST_PLACES * int(block) + member)
        _set_fast(satellite, sent_ns, iodf, corrections_m[member], udreis[member])
    return True


@kernel
def _integrity(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> None:
    fields = unpack(data, BODY_BIT, layout.INTEGRITY)
    iodfs, udreis = fields[:-MASK_PLACES], fields[-MASK_PLACES:]
    for place in range(MASK_PLACES):
        satellite = _at_place(service, satellites, float(service.iodp), place)
        iodf = int(iodfs[place // layout.FAST_PLACES])
        if iodf in (ALARM_IODF, satellite.iodf):
            if satellite.error_indicator >= NOT_MONITORED_INDICATOR:
                satellite.fast_ns = 0  # What was sent with such a mark is no correction.
            satellite.error_ns, satellite.error_indicator = sent_ns, int(udreis[place])
            if iodf != ALARM_IODF:
                satellite.degradation_from_ns = sent_ns


@kernel
def _fast_degradation(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    fields = unpack(data, BODY_BIT, layout.FAST_DEGRADATION)
    latency_s, iodp, _ = fields[:-MASK_PLACES]
    indicators = fields[-MASK_PLACES:]
    if not _has_mask(service, iodp, sent_ns):
        return False
    service.latency_s = latency_s
    for place in range(MASK_PLACES):
        satellite = _at_place(service, satellites, iodp, place)
        satellite.degradation_ns, satellite.degradation_indicator = sent_ns, int(indicators[place])
    return True


@kernel
def _degradation(data: Array, sent_ns: int, service: Service) -> None:
    """The names in the comments are DO-229's."""
    service.degradation_ns = sent_ns
    (
        service.rate_bound_m,  # B_rrc
        service.long_term_rounding_m,  # C_ltc_lsb
        service.long_term_rate_m_s,  # C_ltc_v1
        service.long_term_span_s,  # I_ltc_v1
        service.long_term_step_m,  # C_ltc_v0
        long_term_interval_s,  # I_ltc_v0
        _,
        service.en_route_m,  # C_er
        service.grid_step_m,  # C_iono_step
        grid_interval_s,  # I_iono
        service.grid_ramp_m_s,  # C_iono_ramp
        rss_udre,
        rss_iono,
        service.covariance_rounding,  # C_covariance
    ) = unpack(data, BODY_BIT, layout.DEGRADATION)
    service.long_term_interval_s = max(long_term_interval_s, 1.0)
    service.grid_interval_s = max(grid_interval_s, 1.0)
    service.range_errors_independent = rss_udre > 0
    service.grid_errors_independent = rss_iono > 0


@kernel
def _almanacs(data: Array, prn: int, service: Service) -> None:
    for third in range(3):
        start = BODY_BIT + third * layout.ALMANAC_BITS
        _, listed_prn, provider, health, _ = unpack(data, start, layout.ALMANAC)
        if prn > 0 and listed_prn == prn:
            service.provider, service.health = int(provider) + 1, int(health)


@kernel
def _long_term(
    data: Array, offset: int, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    has_rates = read_unsigned(data, BODY_BIT + offset, 1) == 1
    fields = unpack(
        data, BODY_BIT + offset, layout.LONG_TERM_WITH_RATES if has_rates else layout.LONG_TERM
    )
    iodp = fields[-1] if has_rates else fields[-2]  # Without rates, a spare bit follows it.
    entries = fields[1:]  # After the velocity code.
    if entries[0] > 0 and not _has_mask(service, iodp, sent_ns):
        return False
    for number in range(1 if has_rates else 2):
        entry = entries[number * _LONG_TERM_FIELDS :]
        place, iode = entry[:2]
        offsets_m, rates_m_s = entry[2:], entry[_LONG_TERM_FIELDS:]
        satellite = _at_place(service, satellites, iodp, int(place) - 1)
        if sent_ns < satellite.long_term_ns:
            continue
        satellite.long_term_ns = satellite.reference_ns = sent_ns
        satellite.iode, satellite.has_rates = int(iode), has_rates
        for axis in range(4):
            satellite.offsets_m[axis] = offsets_m[axis]
            satellite.rates_m_s[axis] = rates_m_s[axis] if has_rates else 0.0
        if has_rates:
            time_of_day_s = fields[-2]
            ahead_ns = int(time_of_day_s) * SECOND_NS - sent_ns
            satellite.reference_ns += (ahead_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
    return True


@kernel
def _covariances(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    fields = unpack(data, BODY_BIT, layout.COVARIANCE)
    service.covariance_ns = max(service.covariance_ns, sent_ns)
    iodp, entries = fields[0], fields[1:]
    if not _has_mask(service, iodp, sent_ns):
        return False
    for entry in (entries[: len(entries) // 2], entries[len(entries) // 2 :]):
        place, exponent = entry[:2]
        satellite = _at_place(service, satellites, iodp, int(place) - 1)
        satellite.covariance_ns = sent_ns
        satellite.covariance_scale = 2.0 ** (exponent - 5)
        for element, value in enumerate(entry[2:]):
            satellite.covariance_factor[element] = value
    return True


@kernel
def _regions(data: Array, sent_ns: int, service: Service) -> None:
    fields = unpack(data, BODY_BIT, layout.REGIONS)
    iods, _, number, region_count, priority, inside, outside = fields[:_REGION_HEADER_FIELDS]
    for other in service.regions:
        if other.iods != iods:  # A new issue of data replaces the whole set.
            other.sent_ns = 0
    own = service.regions[int(number)]
    own.sent_ns, own.iods, own.priority = sent_ns, int(iods), int(priority)
    own.inside_indicator, own.outside_indicator = int(inside), int(outside)
    own.count = min(int(region_count), len(own.regions))
    for place, region in enumerate(own.regions):
        start = _REGION_HEADER_FIELDS + place * _REGION_FIELDS
        (
            region.first_latitude_deg,
            region.first_longitude_deg,
            region.second_latitude_deg,
            region.second_longitude_deg,
            shape,
        ) = fields[start : start + _REGION_FIELDS]
        region.is_square = shape > 0


@kernel
def _grid_mask(data: Array, sent_ns: int, service: Service, grid: Table2D[GridPoint]) -> None:
    _, band_field, iodi_field = unpack(data, BODY_BIT, layout.GRID_MASK_HEADER)
    band, iodi = int(band_field), int(iodi_field)
    if band >= layout.BAND_COUNT:
        return
    service.grid_mask_ns[band, iodi] = sent_ns
    count = 0
    for bit in range(layout.BAND_SIZES[band]):
        point = grid_point(
            grid, layout.GRID_POINTS_DEG[band, bit, 0], layout.GRID_POINTS_DEG[band, bit, 1]
        )
        point.bands &= ~(1 << band)
        if read_unsigned(data, BODY_BIT + 10 + bit, 1):
            point.bands |= 1 << band
            point.mask_ns = sent_ns
            service.grid_mask_points[band, iodi, count] = bit + 1
            count += 1
    for place in range(count, layout.BAND_POINTS):
        service.grid_mask_points[band, iodi, place] = 0


@kernel
def _grid_delays(data: Array, sent_ns: int, service: Service, grid: Table2D[GridPoint]) -> bool:
    fields = unpack(data, BODY_BIT, layout.GRID_DELAYS)
    band, first, iodi = int(fields[0]), layout.BLOCK_POINTS * int(fields[1]), int(fields[-1])
    if band >= layout.BAND_COUNT:
        return True
    mask_ns = service.grid_mask_ns[band, iodi]
    if not is_fresh(min(mask_ns, sent_ns), max(mask_ns, sent_ns), GRID_MASK_TIMEOUT_S):
        return False
    for member in range(min(layout.BLOCK_POINTS, layout.BAND_POINTS - first)):
        bit = service.grid_mask_points[band, iodi, first + member] - 1
        if bit >= 0:
            point = grid_point(
                grid, layout.GRID_POINTS_DEG[band, bit, 0], layout.GRID_POINTS_DEG[band, bit, 1]
            )
            if sent_ns >= point.delay_ns:
                point.delay_ns, point.delay_m = sent_ns, fields[2 + 2 * member]
                point.error_indicator = int(fields[3 + 2 * member])
    return True
