"""The positions file, with a row per fix, and the files of the clock and the troposphere."""

import itertools
from collections.abc import Sequence

from rtproc.formats.decimals import DecimalColumns
from rtproc.gnss.modes import RTK
from rtproc.gnss.results import Clock, Fix, Troposphere

HEADER = (
    b"time_gps,x_m,y_m,z_m,latitude_deg,longitude_deg,height_m,clock_m,satellites,pdop,mode,"
    b"hpl_m,vpl_m,sigma_east_m,sigma_north_m,sigma_up_m,ionosphere,calibrated_satellites,"
    b"sbas_prn,sbas_test,solution,clock_aided,"
    b"velocity_east_m_s,velocity_north_m_s,velocity_up_m_s,"
    b"sigma_velocity_east_m_s,sigma_velocity_north_m_s,sigma_velocity_up_m_s,standing,"
    b"ambiguities,base_age_s,base_distance_m\n"
)
CLOCK_HEADER = (
    b"time_gps,offset_s,phase_s,frequency_offset,state,time_scale,estimator,offset_utc_s,"
    b"offset_gps_s,offset_glonass_s,offset_galileo_s,offset_beidou_s,offset_qzss_s,offset_navic_s,"
    b"offset_ppp_s\n"
)
TROPOSPHERE_HEADER = (
    b"time_gps,zenith_delay_m,sigma_zenith_delay_m,gradient_east_m,gradient_north_m,"
    b"sigma_gradient_east_m,sigma_gradient_north_m\n"
)
_PLACE = DecimalColumns(
    x_m=4,
    y_m=4,
    z_m=4,
    latitude_deg=9,
    longitude_deg=9,
    height_m=4,
    clock_m=3,
    satellites=0,
    pdop=2,
)
_ERRORS = DecimalColumns(hpl_m=2, vpl_m=2, sigma_east_m=4, sigma_north_m=4, sigma_up_m=4)
_VELOCITY = DecimalColumns(
    velocity_east_m_s=4,
    velocity_north_m_s=4,
    velocity_up_m_s=4,
    sigma_velocity_east_m_s=4,
    sigma_velocity_north_m_s=4,
    sigma_velocity_up_m_s=4,
)
_OFFSETS = DecimalColumns(offset_s=12, phase_s=15)
_OTHER_OFFSETS = DecimalColumns(
    offset_utc_s=12,
    offset_gps_s=12,
    offset_glonass_s=12,
    offset_galileo_s=12,
    offset_beidou_s=12,
    offset_qzss_s=12,
    offset_navic_s=12,
    offset_ppp_s=13,
)
_DELAYS = DecimalColumns(
    zenith_delay_m=4,
    sigma_zenith_delay_m=4,
    gradient_east_m=5,
    gradient_north_m=5,
    sigma_gradient_east_m=5,
    sigma_gradient_north_m=5,
)


def encode_positions(times_gps: Sequence[str], fixes: Sequence[Fix | None]) -> bytes:
    """An epoch without a fix has no row."""
    found = [fix for fix in fixes if fix]
    times = itertools.compress(times_gps, fixes)
    texts = _PLACE.texts(found), _ERRORS.texts(found), _VELOCITY.texts(found)
    rows = zip(times, found, *texts, strict=True)
    lines = [
        f"{time_gps},{place},{fix.mode},{errors},{fix.ionosphere},{fix.calibrated_satellites},"
        f"{fix.sbas_prn or ''},{int(fix.sbas_test)},{fix.solution},{int(fix.clock_aided)},"
        f"{velocity},{int(fix.standing)},{fix.ambiguities},{_base_fields(fix)}\n"
        for time_gps, fix, place, errors, velocity in rows
    ]
    return "".join(lines).encode()


def _base_fields(fix: Fix) -> str:
    return f"{fix.base_age_s:z.3f},{fix.base_distance_m:.3f}" if fix.mode == RTK else ","


def encode_troposphere(estimates: Sequence[Troposphere]) -> bytes:
    rows = zip(estimates, _DELAYS.texts(estimates), strict=True)
    return "".join(f"{estimate.time_gps},{delays}\n" for estimate, delays in rows).encode()


def encode_clocks(times_gps: Sequence[str], clocks: Sequence[Clock]) -> bytes:
    rows = zip(times_gps, clocks, _OFFSETS.texts(clocks), _OTHER_OFFSETS.texts(clocks), strict=True)
    lines = [
        f"{time_gps},{offsets},{clock.frequency_offset:.5e},{clock.state},{clock.time_scale},"
        f"{clock.estimator},{others}\n"
        for time_gps, clock, offsets, others in rows
    ]
    return "".join(lines).replace(",nan,", ",,").encode()
