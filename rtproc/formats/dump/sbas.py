"""The fields of an SBAS L1 message. A `slot` counts the satellites of the PRN mask, from one."""

from collections.abc import Iterator, Sequence

from rtproc.formats import sbas_layout as layout
from rtproc.formats.dump.fields import row, wrapped_rows
from rtproc.formats.sbas_layout import BODY_BIT, FAST_PLACES, HALF_BITS
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.time import iso_text
from rtproc.numerics.arrays import Array, byte_view

_OFFSETS = "slot iode dx_m dy_m dz_m clock_m"
_RATES = "dx_m_s dy_m_s dz_m_s clock_m_s time_of_day_s iodp"
_DEGRADATION = (
    "b_rrc_m c_ltc_lsb_m c_ltc_v1_m_s i_ltc_v1_s c_ltc_v0_m i_ltc_v0_s _ c_er_m c_iono_step_m "
    "i_iono_s c_iono_ramp_m_s rss_udre rss_iono c_covariance"
)
_COVARIANCE = "slot scale_exponent e11 e22 e33 e44 e12 e13 e14 e23 e24 e34"
_REGION = "latitude_1_deg longitude_1_deg latitude_2_deg longitude_2_deg is_square"


def sbas_rows(message: SbasMessage) -> Iterator[str]:
    facts = {"prn": message.prn or None, "type": message.message_type}
    yield row("sbas", facts | {"sent_gps": iso_text(message.sent_ns), "bits": message.data.hex()})
    for fields in _fields(message.message_type, message.data):
        yield from wrapped_rows(row("sbas", facts), fields)


def _fields(kind: int, data: bytes) -> Iterator[dict[str, object]]:
    if kind == 1:
        mask = _mask(data, 0, layout.MASK_NUMBERS)
        yield {"iodp": _bits(data, layout.MASK_NUMBERS, 2), "prn_mask": mask}
    elif 2 <= kind <= 5:
        iodf, iodp, *values = _unpack(data, layout.FAST)
        yield _fast(iodp, kind - 2, iodf, values)
    elif kind == 6:
        values = _unpack(data, layout.INTEGRITY)
        yield {"iodf": values[:4], "udrei": values[4:]}
    elif kind == 7:
        latency_s, iodp, _, *indicators = _unpack(data, layout.FAST_DEGRADATION)
        yield {"iodp": iodp, "latency_s": latency_s, "degradation_indicator": indicators}
    elif kind == 9:
        yield _named("_ _ ura x_m y_m z_m", _unpack(data, layout.GEO_POSITION))
    elif kind == 10:
        yield _named(_DEGRADATION, _unpack(data, layout.DEGRADATION))
    elif kind == 17:
        for third in range(3):
            values = _unpack(data, layout.ALMANAC, third * layout.ALMANAC_BITS)
            if values[1]:
                yield _named("_ listed_prn provider health", values)
    elif kind == 18:
        header = _named("bands band iodi", _unpack(data, layout.GRID_MASK_HEADER))
        yield header | {"igp_mask": _mask(data, 10, layout.BAND_POINTS)}
    elif kind == 24:
        *values, iodp, block, iodf, _ = _unpack(data, layout.MIXED)
        yield _fast(iodp, int(block), iodf, values)
        yield from _long_term(data, HALF_BITS)
    elif kind == 25:
        yield from _long_term(data, 0)
        yield from _long_term(data, HALF_BITS)
    elif kind == 26:
        band, block, *values, iodi = _unpack(data, layout.GRID_DELAYS)
        header = {"band": band, "block": block, "iodi": iodi}
        yield header | {"delay_m": values[::2], "givei": values[1::2]}
    elif kind == 27:
        values = _unpack(data, layout.REGIONS)
        yield _named("iods _ _ regions priority udre_inside udre_outside", values)
        for region in range(min(int(values[3]), 5)):
            yield _named(_REGION, values[7 + 5 * region :])
    elif kind == 28:
        iodp, *values = _unpack(data, layout.COVARIANCE)
        for half in (values, values[len(values) // 2 :]):
            if half[0]:
                yield {"iodp": iodp} | _named(_COVARIANCE, half)


def _fast(iodp: float, block: int, iodf: float, values: list[float]) -> dict[str, object]:
    count = len(values) // 2
    return {
        "iodp": iodp,
        "iodf": iodf,
        "first_slot": FAST_PLACES * block + 1,
        "correction_m": values[:count],
        "udrei": values[count:],
    }


def _long_term(data: bytes, start: int) -> Iterator[dict[str, object]]:
    if _bits(data, start, 1):
        _, *values = _unpack(data, layout.LONG_TERM_WITH_RATES, start)
        entries = [_named(f"{_OFFSETS} {_RATES}", values)]
    else:
        _, *values, iodp, _ = _unpack(data, layout.LONG_TERM, start)
        halves = (values, values[len(values) // 2 :])
        entries = [_named(_OFFSETS, half) | {"iodp": iodp} for half in halves]
    return (entry for entry in entries if entry["slot"])


def _unpack(data: bytes, table: Array, start: int = 0) -> list[float]:
    return layout.unpack(byte_view(data), BODY_BIT + start, table).tolist()


def _bits(data: bytes, start: int, width: int) -> int:
    return int.from_bytes(data) >> (8 * len(data) - BODY_BIT - start - width) & (1 << width) - 1


def _mask(data: bytes, start: int, width: int) -> list[int]:
    """The numbers of the bits that are set, from one."""
    bits = f"{_bits(data, start, width):0{width}b}"
    return [number for number, bit in enumerate(bits, start=1) if bit == "1"]


def _named(names: str, values: Sequence[float]) -> dict[str, object]:
    """Values named `_`, and those beyond the names, are left out."""
    return {name: value for name, value in zip(names.split(), values, strict=False) if name != "_"}
