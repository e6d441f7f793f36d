"""The run folder's TEC file, with a row for each satellite and minute."""

import math

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_RATIO, pierce_point_in
from rtproc.formats.text import append_field, append_text
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.results import Epoch, SatelliteReport
from rtproc.gnss.satellites import SATELLITE_NAMES
from rtproc.gnss.status import TEC_CALIBRATIONS
from rtproc.gnss.time import MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array, Vector, byte_view, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table

INTERVAL_NS = MINUTE_NS
HEADER = (
    b"time_gps,satellite,elevation_deg,azimuth_deg,pierce_latitude_deg,pierce_longitude_deg,"
    b"slant_tec_tecu,vertical_tec_tecu,tec_sigma_tecu,roti_tecu_min,tec_calibration\n"
)
_DECIMALS = (1, 1, 2, 2, 2, 2, 1, 3)
_SATELLITES = constant([list(f",{name}".encode()) for name in SATELLITE_NAMES], "u1")
_ENDINGS = constant(
    [list(f",{name or ''}\n".encode().ljust(8, b"\0")) for name in TEC_CALIBRATIONS], "u1"
)
_LONGEST_ROW = 192
_NOWHERE = (math.nan, math.nan, math.nan)


def encode_rows(epoch: Epoch) -> bytes:
    """A satellite with neither TEC nor ROTI has no row."""
    receiver_m = epoch.fix.position_m if epoch.fix else epoch.station.antenna_position_m
    time_gps, sky = byte_view(iso_text(epoch.time_ns).encode()), epoch.satellites
    text = np.empty(len(sky) * _LONGEST_ROW, np.uint8)
    return text[: _write_rows(time_gps, receiver_m or _NOWHERE, sky, text)].tobytes()


@kernel
def _write_rows(
    time_gps: Array, receiver_m: Vector, sky: Table[SatelliteReport], text: Array
) -> int:
    place, end = geodetic(receiver_m), 0
    for view in sky:
        if math.isnan(view.slant_tec_tecu) and math.isnan(view.roti_tecu_min):
            continue
        end = append_text(text, append_text(text, end, time_gps), _SATELLITES[view.satellite])
        angles_deg = math.degrees(view.elevation_rad), math.degrees(view.azimuth_rad)
        point_deg = pierce_point_in(TEC_SHELL_RATIO, place, view.elevation_rad, view.azimuth_rad)
        tecu = view.slant_tec_tecu, view.vertical_tec_tecu, view.tec_sigma_tecu, view.roti_tecu_min
        for column, value in enumerate((*angles_deg, *point_deg, *tecu)):
            end = append_field(text, end, value, _DECIMALS[column])
        end = append_text(text, end, _ENDINGS[view.tec_calibration])
    return end
