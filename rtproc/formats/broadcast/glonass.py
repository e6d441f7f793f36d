"""GLONASS FDMA strings (ICD edition 5.1), as 85 bits that end with the Hamming code."""

from rtproc.formats.broadcast.fields import GLONASS_FIELDS
from rtproc.gnss.time import SECOND_NS

STRING_BITS = 85
STRINGS = {
    1: GLONASS_FIELDS.layout(
        ":1 string:4 :2 p1:2 hour:5 minute:6 half_minute:1 x_rate_m_s x_acceleration_m_s2 x_m :8"
    ),
    2: GLONASS_FIELDS.layout(
        ":1 string:4 health:1 :2 p2:1 orbit_time_s :5 y_rate_m_s y_acceleration_m_s2 y_m :8"
    ),
    3: GLONASS_FIELDS.layout(
        ":1 string:4 p3:1 clock_drift :1 p:2 unhealthy:1 z_rate_m_s z_acceleration_m_s2 z_m :8"
    ),
    4: GLONASS_FIELDS.layout(
        ":1 string:4 clock_bias_s group_delay_s age_days:5 :14 p4:1 accuracy:4 :3 day:11 number:5 "
        "modernised:2 :8"
    ),
}
_TIME_STRING = 5
_TIMES = GLONASS_FIELDS.layout(":16 tau_c_s :6 tau_gps_s :9")

# Data bits take, in order, the places of a Hamming code that are not powers of two.
_PLACES = [place for place in range(3, 85) if place & (place - 1)]
_PARITY_MASKS = tuple(
    sum(1 << bit for bit, place in enumerate(_PLACES) if place >> check & 1) for check in range(7)
)


def hamming_code(data: int) -> int:
    """The 8 check bits of a string's 77 data bits."""
    code = sum(((data & mask).bit_count() & 1) << n for n, mask in enumerate(_PARITY_MASKS))
    return code | ((data.bit_count() + code.bit_count()) & 1) << 7


class GlonassFrames:
    """Collects one satellite's strings."""

    def __init__(self) -> None:
        self._strings: list[int] = []
        self._frame = self._first_heard_ns = 0

    def add(self, string: int, frame: int, now_ns: int) -> dict[str, float] | None:
        """The ephemeris, after strings 1 to 4 of one frame; or the time offsets of string 5.

        Strings carry no issue of data (IOD), so only an unbroken run of one `frame` is trusted.
        """
        if hamming_code(string >> 8) != string & 0xFF:
            raise ValueError("bad Hamming code")
        if self._strings and string == self._strings[-1] and frame == self._frame:
            return None  # A receiver reports it once for each band.
        number = string >> 80 & 15
        if number == 1:
            self._strings, self._frame, self._first_heard_ns = [], frame, now_ns
        if number != len(self._strings) + 1 or number > 4 or frame != self._frame:
            self._strings = []
            return _TIMES.unpack(string) if number == _TIME_STRING else None
        self._strings.append(string)
        if number < 4 or (not frame and now_ns - self._first_heard_ns > 30 * SECOND_NS):
            return None
        fields: dict[str, float] = {}
        for layout, bits in zip(STRINGS.values(), self._strings, strict=True):
            fields |= layout.unpack(bits)
        return fields
