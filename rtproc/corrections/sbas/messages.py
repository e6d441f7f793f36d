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
        fields = unpack(data, BODY_BIT, layout.GEO_POSITION)
        service.longitude_deg = math.degrees(math.atan2(fields[4], fields[3]))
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
    if not _has_mask(service, fields[1], sent_ns):
        return False
    for member in range(layout.FAST_PLACES):
        satellite = _at_place(service, satellites, fields[1], layout.FAST_PLACES * block + member)
        _set_fast(satellite, sent_ns, fields[0], fields[2 + member], fields[15 + member])
    return True


@kernel
def _mixed(data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]) -> bool:
    fields = unpack(data, BODY_BIT, layout.MIXED)
    iodp, block, iodf = fields[12], int(fields[13]), fields[14]
    if not _has_mask(service, iodp, sent_ns):
        return False
    for member in range(layout.MIXED_PLACES):
        satellite = _at_place(service, satellites, iodp, layout.FAST_PLACES * block + member)
        _set_fast(satellite, sent_ns, iodf, fields[member], fields[6 + member])
    return True


@kernel
def _integrity(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> None:
    fields = unpack(data, BODY_BIT, layout.INTEGRITY)
    for place in range(MASK_PLACES):
        satellite = _at_place(service, satellites, float(service.iodp), place)
        iodf = int(fields[place // layout.FAST_PLACES])
        if iodf in (ALARM_IODF, satellite.iodf):
            if satellite.error_indicator >= NOT_MONITORED_INDICATOR:
                satellite.fast_ns = 0  # What was sent with such a mark is no correction.
            satellite.error_ns, satellite.error_indicator = sent_ns, int(fields[4 + place])
            if iodf != ALARM_IODF:
                satellite.degradation_from_ns = sent_ns


@kernel
def _fast_degradation(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    fields = unpack(data, BODY_BIT, layout.FAST_DEGRADATION)
    if not _has_mask(service, fields[1], sent_ns):
        return False
    service.latency_s = fields[0]
    for place in range(MASK_PLACES):
        satellite = _at_place(service, satellites, fields[1], place)
        satellite.degradation_ns, satellite.degradation_indicator = sent_ns, int(fields[3 + place])
    return True


@kernel
def _degradation(data: Array, sent_ns: int, service: Service) -> None:
    fields = unpack(data, BODY_BIT, layout.DEGRADATION)
    service.degradation_ns = sent_ns
    service.rate_bound_m, service.long_term_rounding_m = fields[0], fields[1]
    service.long_term_rate_m_s, service.long_term_span_s = fields[2], fields[3]
    service.long_term_step_m, service.long_term_interval_s = fields[4], max(fields[5], 1.0)
    service.en_route_m, service.grid_step_m = fields[7], fields[8]
    service.grid_interval_s, service.grid_ramp_m_s = max(fields[9], 1.0), fields[10]
    service.range_errors_independent = fields[11] > 0
    service.grid_errors_independent = fields[12] > 0
    service.covariance_rounding = fields[13]


@kernel
def _almanacs(data: Array, prn: int, service: Service) -> None:
    for third in range(3):
        fields = unpack(data, BODY_BIT + third * layout.ALMANAC_BITS, layout.ALMANAC)
        if prn > 0 and fields[1] == prn:
            service.provider, service.health = int(fields[2]) + 1, int(fields[3])


@kernel
def _long_term(
    data: Array, offset: int, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    has_rates = read_unsigned(data, BODY_BIT + offset, 1) == 1
    fields = unpack(
        data, BODY_BIT + offset, layout.LONG_TERM_WITH_RATES if has_rates else layout.LONG_TERM
    )
    iodp = fields[12] if has_rates else fields[13]
    if fields[1] > 0 and not _has_mask(service, iodp, sent_ns):
        return False
    for start in range(1, 2 if has_rates else 8, 6):
        satellite = _at_place(service, satellites, iodp, int(fields[start]) - 1)
        if sent_ns < satellite.long_term_ns:
            continue
        satellite.long_term_ns = satellite.reference_ns = sent_ns
        satellite.iode, satellite.has_rates = int(fields[start + 1]), has_rates
        for axis in range(4):
            satellite.offsets_m[axis] = fields[start + 2 + axis]
            satellite.rates_m_s[axis] = fields[7 + axis] if has_rates else 0.0
        if has_rates:
            ahead_ns = int(fields[11]) * SECOND_NS - sent_ns
            satellite.reference_ns += (ahead_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
    return True


@kernel
def _covariances(
    data: Array, sent_ns: int, service: Service, satellites: Table[SatelliteData]
) -> bool:
    fields = unpack(data, BODY_BIT, layout.COVARIANCE)
    service.covariance_ns = max(service.covariance_ns, sent_ns)
    if not _has_mask(service, fields[0], sent_ns):
        return False
    for start in (1, 13):
        satellite = _at_place(service, satellites, fields[0], int(fields[start]) - 1)
        satellite.covariance_ns, satellite.covariance_scale = (
            sent_ns,
            2.0 ** (fields[start + 1] - 5),
        )
        for element in range(10):
            satellite.covariance_factor[element] = fields[start + 2 + element]
    return True


@kernel
def _regions(data: Array, sent_ns: int, service: Service) -> None:
    fields = unpack(data, BODY_BIT, layout.REGIONS)
    for number in range(8):
        if service.regions[number, 0] != fields[0]:  # A new issue replaces the whole set.
            service.regions_ns[number] = 0
    service.regions_ns[int(fields[2])] = sent_ns
    for field in range(len(fields)):
        service.regions[int(fields[2]), field] = fields[field]


@kernel
def _grid_mask(data: Array, sent_ns: int, service: Service, grid: Table2D[GridPoint]) -> None:
    fields = unpack(data, BODY_BIT, layout.GRID_MASK_HEADER)
    band, iodi = int(fields[1]), int(fields[2])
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
