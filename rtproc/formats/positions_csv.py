"""The positions file, with a row per fix, and the clock file, with one per epoch."""

from rtproc.gnss.results import Clock, Fix
from rtproc.gnss.time import iso_text

HEADER = (
    b"time_gps,x_m,y_m,z_m,latitude_deg,longitude_deg,height_m,clock_m,satellites,pdop,mode,"
    b"hpl_m,vpl_m,sigma_east_m,sigma_north_m,sigma_up_m,ionosphere,calibrated_satellites,"
    b"sbas_prn,sbas_test,solution,clock_aided\n"
)
CLOCK_HEADER = b"time_gps,offset_s,phase_s,frequency_offset,state\n"
_ROW = (
    "%s,%.4f,%.4f,%.4f,%.9f,%.9f,%.4f,%.3f,%d,%.2f,%s,%.2f,%.2f,%.3f,%.3f,%.3f,%s,%d,%s,%d,%s,%d\n"
)
_CLOCK_ROW = "%s,%.12f,%.15f,%.5e,%s\n"


def encode_position(time_ns: int, fix: Fix) -> bytes:
    row = _ROW % (
        iso_text(time_ns),
        fix.x_m,
        fix.y_m,
        fix.z_m,
        fix.latitude_deg,
        fix.longitude_deg,
        fix.height_m,
        fix.clock_m,
        fix.satellites,
        fix.pdop,
        fix.mode,
        fix.hpl_m,
        fix.vpl_m,
        fix.sigma_east_m,
        fix.sigma_north_m,
        fix.sigma_up_m,
        fix.ionosphere,
        fix.calibrated_satellites,
        fix.sbas_prn or "",
        fix.sbas_test,
        fix.solution,
        fix.clock_aided,
    )
    return row.replace("nan", "").encode()


def encode_clock(time_ns: int, clock: Clock) -> bytes:
    row = _CLOCK_ROW % (
        iso_text(time_ns),
        clock.offset_s,
        clock.phase_s,
        clock.frequency_offset,
        clock.state,
    )
    return row.replace("nan", "").encode()
