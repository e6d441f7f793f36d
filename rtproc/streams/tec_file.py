"""The run folder's TEC file, with a row for each satellite and minute."""

import math

import numpy as np

from rtproc.atmosphere.ionosphere import TEC_SHELL_RATIO, pierce_point_in
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import SATELLITE_NAMES
from rtproc.gnss.sky import TEC_CALIBRATIONS
from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel

HEADER = (
    b"time_gps,satellite,elevation_deg,azimuth_deg,pierce_latitude_deg,pierce_longitude_deg,"
    b"slant_tec_tecu,vertical_tec_tecu,tec_sigma_tecu,roti_tecu_min,tec_calibration\n"
)
_ROW = "%s,%s,%.1f,%.1f,%.2f,%.2f,%.2f,%.2f,%.1f,%.3f,%s\n"
_TAG_SLACK_NS = 20 * MILLISECOND_NS


def is_due(previous_ns: int, time_ns: int) -> bool:
    """The first epoch of a minute, also where a receiver tags it a little early."""
    return (previous_ns + _TAG_SLACK_NS) // MINUTE_NS != (time_ns + _TAG_SLACK_NS) // MINUTE_NS


def encode_rows(epoch: Epoch) -> bytes:
    """A satellite with neither TEC nor ROTI has no row."""
    receiver_m = epoch.fix[:3] if epoch.fix else epoch.station.antenna_position_m
    keys, values = _columns(receiver_m or (math.nan, math.nan, math.nan), epoch.satellites)
    time_gps = iso_text(epoch.time_ns)
    rows = [
        _ROW % (time_gps, SATELLITE_NAMES[satellite], *own, TEC_CALIBRATIONS[calibration] or "")
        for (satellite, calibration), own in zip(keys.tolist(), values.tolist(), strict=True)
    ]
    return "".join(rows).replace("nan", "").encode()


@kernel
def _columns(receiver_m: Vector, sky: Array) -> tuple[Array, Array]:
    keys, values = np.empty((len(sky), 2), np.int64), np.empty((len(sky), 8))
    place, count = geodetic(receiver_m), 0
    for view in sky:
        if math.isnan(view.slant_tec_tecu) and math.isnan(view.roti_tecu_min):
            continue
        angles_deg = math.degrees(view.elevation_rad), math.degrees(view.azimuth_rad)
        point_deg = pierce_point_in(TEC_SHELL_RATIO, place, view.elevation_rad, view.azimuth_rad)
        tecu = view.slant_tec_tecu, view.vertical_tec_tecu, view.tec_sigma_tecu, view.roti_tecu_min
        for column, value in enumerate((*angles_deg, *point_deg, *tecu)):
            values[count, column] = value
        keys[count, 0], keys[count, 1] = view.satellite, view.tec_calibration
        count += 1
    return keys[:count], values[:count]
