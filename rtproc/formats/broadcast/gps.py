"""GPS and QZSS LNAV subframes (IS-GPS-200), as 240 bits with the parity removed."""

from rtproc.formats.broadcast.fields import GPS_FIELDS

PREAMBLE = 0x8B
SUBFRAME_BITS = 240
IONOSPHERE_PAGE = 56

_START = "preamble:8 :16 time_count:17 :2 subframe:3 :2 "
HEADER = GPS_FIELDS.layout(_START + "data_id:2 page:6")
QZSS_L2_CODE, QZSS_L2_P_FLAG = 2, 1
"""IS-QZSS-PNT fixes these two fields of subframe 1."""
SUBFRAMES = {
    1: GPS_FIELDS.layout(
        _START + "week:10 l2_code:2 accuracy:4 health:6 iodc_high:2 l2_p_flag:1 :87 group_delay_s "
        "iodc:8 clock_time_s clock_drift_rate_hz clock_drift clock_bias_s :2"
    ),
    2: GPS_FIELDS.layout(
        _START + "iode:8 crs_m mean_motion_offset_rad_s mean_anomaly_rad cuc_rad eccentricity "
        "cus_rad root_semi_major_axis orbit_time_s fit_flag:1 :7"
    ),
    3: GPS_FIELDS.layout(
        _START + "cic_rad node_rad cis_rad inclination_rad crc_m perigee_rad node_rate_rad_s "
        "repeated_iode:8 inclination_rate_rad_s :2"
    ),
    4: GPS_FIELDS.layout(
        _START + "data_id:2 page:6 alpha0 alpha1 alpha2 alpha3 beta0 beta1 beta2 beta3 "
        "utc_rate utc_offset_s utc_time_s utc_week:8 leap_seconds leap_week:8 leap_day:8 "
        "next_leap_seconds:8 :16"
    ),
}
KLOBUCHAR_FIELDS = tuple(f"{name}{order}" for name in ("alpha", "beta") for order in range(4))


class GpsFrames:
    """Collects one satellite's subframes."""

    def __init__(self) -> None:
        self._subframes: dict[int, int] = {}

    def add(self, subframe: int) -> dict[str, float] | None:
        """The ephemeris once it is whole or has changed, or the fields of the ionosphere page."""
        header = HEADER.unpack(subframe, SUBFRAME_BITS)
        number = int(header["subframe"])
        if header["preamble"] != PREAMBLE:
            raise ValueError("no preamble")
        if number in (4, 5) and header["page"] == IONOSPHERE_PAGE:  # QZSS uses either.
            return SUBFRAMES[4].unpack(subframe)
        body = subframe & ((1 << 192) - 1)
        if not 1 <= number <= 3 or self._subframes.get(number) == body:
            return None
        self._subframes[number] = body
        if len(self._subframes) < 3:
            return None
        fields: dict[str, float] = {}
        for number, body in self._subframes.items():
            fields |= SUBFRAMES[number].unpack(body)
        if not fields["iode"] == fields["repeated_iode"] == fields["iodc"]:
            return None
        fields["iodc"] += 256 * fields["iodc_high"]
        return fields
