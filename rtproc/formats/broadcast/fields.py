"""Widths and scales of the ephemeris fields, which RTCM copies from the satellites' messages."""

import math
from collections.abc import Mapping

from rtproc.formats.bits import Field, Layout


class FieldSet:
    """One system's fields, from which each of its messages picks an order.

    Of two fields with one name, the later holds.
    """

    def __init__(self, *fields: Field) -> None:
        self._fields = {field.name: field for field in fields}

    def layout(self, order: str) -> Layout:
        """`name` is a field of the set, `name:N` N unsigned bits, and `:N` N spare bits."""
        return Layout(self._field(word) for word in order.split())

    def check(self, values: Mapping[str, float]) -> None:
        """Raises ValueError for a value that no satellite can have sent."""
        for name, value in values.items():
            if (field := self._fields.get(name)) and abs(value / field.scale) > 2**field.bits:
                raise ValueError(f"{name} is out of range")

    def _field(self, word: str) -> Field:
        name, _, bits = word.partition(":")
        return Field(name, int(bits)) if bits else self._fields[name]


_KEPLER = (
    Field("root_semi_major_axis", 32, "unsigned", 2**-19),
    Field("eccentricity", 32, "unsigned", 2**-33),
    Field("mean_anomaly_rad", 32, "signed", math.pi * 2**-31),
    Field("mean_motion_offset_rad_s", 16, "signed", math.pi * 2**-43),
    Field("perigee_rad", 32, "signed", math.pi * 2**-31),
    Field("node_rad", 32, "signed", math.pi * 2**-31),
    Field("node_rate_rad_s", 24, "signed", math.pi * 2**-43),
    Field("inclination_rad", 32, "signed", math.pi * 2**-31),
    Field("inclination_rate_rad_s", 14, "signed", math.pi * 2**-43),
)
_KLOBUCHAR = (
    *(Field(f"alpha{n}", 8, "signed", 2.0**power) for n, power in enumerate((-30, -27, -24, -24))),
    *(Field(f"beta{n}", 8, "signed", 2.0**power) for n, power in enumerate((11, 14, 16, 16))),
)
_UTC = (
    Field("utc_offset_s", 32, "signed", 2**-30),
    Field("utc_rate", 24, "signed", 2**-50),
    Field("leap_seconds", 8, "signed"),
)


def _harmonics(bits: int, angle_scale: float, radius_scale: float) -> list[Field]:
    return [
        Field(f"{name}_rad", bits, "signed", angle_scale) for name in ("cuc", "cus", "cic", "cis")
    ] + [Field(f"{name}_m", bits, "signed", radius_scale) for name in ("crc", "crs")]


GPS_FIELDS = FieldSet(
    *_KEPLER,
    *_harmonics(16, 2**-29, 2**-5),
    Field("orbit_time_s", 16, "unsigned", 16),
    Field("clock_time_s", 16, "unsigned", 16),
    Field("clock_bias_s", 22, "signed", 2**-31),
    Field("clock_drift", 16, "signed", 2**-43),
    Field("clock_drift_rate_hz", 8, "signed", 2**-55),
    Field("group_delay_s", 8, "signed", 2**-31),
    *_KLOBUCHAR,
    *_UTC,
    Field("utc_time_s", 8, "unsigned", 2**12),
)

GALILEO_FIELDS = FieldSet(
    *_KEPLER,
    *_harmonics(16, 2**-29, 2**-5),
    Field("orbit_time_s", 14, "unsigned", 60),
    Field("clock_time_s", 14, "unsigned", 60),
    Field("clock_bias_s", 31, "signed", 2**-34),
    Field("clock_drift", 21, "signed", 2**-46),
    Field("clock_drift_rate_hz", 6, "signed", 2**-59),
    Field("group_delay_s", 10, "signed", 2**-32),
    Field("second_group_delay_s", 10, "signed", 2**-32),
    Field("nequick0", 11, "unsigned", 2**-2),
    Field("nequick1", 11, "signed", 2**-8),
    Field("nequick2", 14, "signed", 2**-15),
    *_UTC,
    *(Field(f"{name}_time_s", 8, "unsigned", 3600) for name in ("utc", "ggto")),
    Field("ggto_offset_s", 16, "signed", 2**-35),
    Field("ggto_rate", 12, "signed", 2**-51),
)

BEIDOU_FIELDS = FieldSet(
    *_KEPLER,
    *_harmonics(18, 2**-31, 2**-6),
    Field("orbit_time_s", 17, "unsigned", 8),
    Field("clock_time_s", 17, "unsigned", 8),
    Field("clock_bias_s", 24, "signed", 2**-33),
    Field("clock_drift", 22, "signed", 2**-50),
    Field("clock_drift_rate_hz", 11, "signed", 2**-66),
    Field("group_delay_s", 10, "signed", 1e-10),
    Field("second_group_delay_s", 10, "signed", 1e-10),
    *_KLOBUCHAR,
    *_UTC,
)

NAVIC_FIELDS = FieldSet(
    *_KEPLER,
    *_harmonics(15, 2**-28, 2**-4),
    Field("mean_motion_offset_rad_s", 22, "signed", math.pi * 2**-41),
    Field("node_rate_rad_s", 22, "signed", math.pi * 2**-41),
    Field("orbit_time_s", 16, "unsigned", 16),
    Field("clock_time_s", 16, "unsigned", 16),
    Field("clock_bias_s", 22, "signed", 2**-31),
    Field("clock_drift", 16, "signed", 2**-43),
    Field("clock_drift_rate_hz", 8, "signed", 2**-55),
    Field("group_delay_s", 8, "signed", 2**-31),
)

_CNAV_ORBIT = (
    *(Field(f"{name}_time_s", 11, "unsigned", 300) for name in ("orbit", "repeated", "clock")),
    Field("axis_offset_m", 26, "signed", 2**-9),
    Field("axis_rate_m_s", 25, "signed", 2**-21),
    Field("mean_motion_offset_rad_s", 17, "signed", math.pi * 2**-44),
    Field("mean_motion_rate_rad_s2", 23, "signed", math.pi * 2**-57),
    Field("eccentricity", 33, "unsigned", 2**-34),
    *(
        Field(f"{name}_rad", 33, "signed", math.pi * 2**-32)
        for name in ("mean_anomaly", "perigee", "node", "inclination")
    ),
    Field("inclination_rate_rad_s", 15, "signed", math.pi * 2**-44),
    *(Field(f"{name}_rad", 16, "signed", 2**-30) for name in ("cis", "cic")),
    *(Field(f"{name}_m", 24, "signed", 2**-8) for name in ("crs", "crc")),
    *(Field(f"{name}_rad", 21, "signed", 2**-30) for name in ("cus", "cuc")),
)

CNAV_FIELDS = FieldSet(
    *_CNAV_ORBIT,
    Field("node_rate_rad_s", 17, "signed", math.pi * 2**-44),
    Field("accuracy", 5, "signed"),
    Field("ura_ned0", 5, "signed"),
    Field("prediction_time_s", 11, "unsigned", 300),
    Field("clock_bias_s", 26, "signed", 2**-35),
    Field("clock_drift", 20, "signed", 2**-48),
    Field("clock_drift_rate_hz", 10, "signed", 2**-60),
    Field("group_delay_s", 13, "signed", 2**-35),
    *(Field(f"isc_{name}_s", 13, "signed", 2**-35) for name in ("l1ca", "l2c", "l5i", "l5q")),
)

BEIDOU_CNAV_FIELDS = FieldSet(
    *_CNAV_ORBIT,
    Field("node_rate_rad_s", 19, "signed", math.pi * 2**-44),
    Field("clock_bias_s", 25, "signed", 2**-34),
    Field("clock_drift", 22, "signed", 2**-50),
    Field("clock_drift_rate_hz", 11, "signed", 2**-66),
    *(
        Field(f"{name}_s", 12, "signed", 2**-34)
        for name in ("tgd_b1cp", "tgd_b2ap", "tgd_b2bi", "isc_b1cd", "isc_b2ad")
    ),
)

GLONASS_FIELDS = FieldSet(
    *(Field(f"{axis}_m", 27, "magnitude", 1e3 * 2**-11) for axis in "xyz"),
    *(Field(f"{axis}_rate_m_s", 24, "magnitude", 1e3 * 2**-20) for axis in "xyz"),
    *(Field(f"{axis}_acceleration_m_s2", 5, "magnitude", 1e3 * 2**-30) for axis in "xyz"),
    Field("orbit_time_s", 7, "unsigned", 900),
    Field("clock_bias_s", 22, "magnitude", -(2**-30)),  # The message holds the negative, tau.
    Field("clock_drift", 11, "magnitude", 2**-40),
    Field("group_delay_s", 5, "magnitude", 2**-30),
    Field("tau_c_s", 32, "magnitude", 2**-31),
    Field("tau_gps_s", 22, "magnitude", 2**-30),
)
