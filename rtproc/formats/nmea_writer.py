"""Positions as NMEA 0183 version 4.11 sentences."""

import math

from pynmeagps import calc_checksum

from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.sky import USED
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS, to_datetime

_TALKERS = ("GP", "GL", "GA", "GB")
_NUMBER_OFFSETS = (0, 64, 0, 0)
_MINUTE_PARTS = 10**7


def sentence(body: str) -> bytes:
    # pynmeagps's own number formats can give 60 minutes, exponents and `nan`.
    return f"${body}*{calc_checksum(body)}\r\n".encode()


def angle_fields(degrees: float, digits: int, hemispheres: str) -> str:
    """Degrees and minutes, rounded as a whole so that 59.99999999 minutes carry."""
    whole, parts = divmod(round(abs(degrees) * 60 * _MINUTE_PARTS), 60 * _MINUTE_PARTS)
    minutes, fraction = divmod(parts, _MINUTE_PARTS)
    return f"{whole:0{digits}d}{minutes:02d}.{fraction:07d},{hemispheres[degrees < 0]}"


def _place(latitude_deg: float, longitude_deg: float) -> str:
    return f"{angle_fields(latitude_deg, 2, 'NS')},{angle_fields(longitude_deg, 3, 'EW')}"


def _clock_and_date(time_ns: int, leap_seconds: int) -> tuple[str, int, int, int]:
    utc = to_datetime(time_ns - leap_seconds * SECOND_NS + 5 * MILLISECOND_NS)
    clock = f"{utc.hour:02d}{utc.minute:02d}{utc.second:02d}.{utc.microsecond // 10_000:02d}"
    return clock, utc.day, utc.month, utc.year


def caster_gga(place: tuple[float, float, float], time_ns: int, leap_seconds: int) -> bytes:
    """The sentence that tells a caster where we are. Some accept only the GP talker."""
    latitude_deg, longitude_deg, height_m = place
    clock = _clock_and_date(time_ns, leap_seconds)[0]
    position = _place(latitude_deg, longitude_deg)
    return sentence(f"GPGGA,{clock},{position},1,12,1.0,{height_m:.3f},M,0.0,M,,")


def encode_nmea(epoch: Epoch) -> bytes:
    """GGA, RMC, GSA, GSV, GST and ZDA. Without a fix, GGA and RMC say so."""
    clock, day, month, year = _clock_and_date(epoch.time_ns, epoch.leap_seconds)
    date, fix = f"{day:02d}{month:02d}{year % 100:02d}", epoch.fix
    if fix is None:
        bodies = [f"GNGGA,{clock},,,,,0,00,,,M,,M,,", f"GNRMC,{clock},V,,,,,,,{date},,,N,V"]
    else:
        position = _place(fix.latitude_deg, fix.longitude_deg)
        quality, mode = ("2", "D") if fix.mode == "sbas" else ("1", "A")
        bodies = [
            # There is no geoid model here, so the altitude is ellipsoidal and the separation zero.
            f"GNGGA,{clock},{position},{quality},{fix.satellites:02d},{fix.hdop:.1f},"
            f"{fix.height_m:.3f},M,0.0,M,,",
            f"GNRMC,{clock},A,{position},,,{date},,,{mode},V",
        ]
    bodies += _satellite_bodies(epoch)
    if fix is not None:
        bodies.append(f"GNGST,{clock},{_error_fields(fix)}")
    bodies.append(f"GNZDA,{clock},{day:02d},{month:02d},{year},00,00")
    return b"".join(map(sentence, bodies))


def _error_fields(fix: Fix) -> str:
    east_m2, north_m2, cross_m2 = (
        fix.sigma_east_m**2,
        fix.sigma_north_m**2,
        fix.east_north_covariance_m2,
    )
    mean_m2, spread_m2 = (east_m2 + north_m2) / 2, math.hypot((east_m2 - north_m2) / 2, cross_m2)
    bearing_deg = math.degrees(math.atan2(2 * cross_m2, north_m2 - east_m2)) / 2 % 180
    return (
        f"{fix.residual_rms_m:.2f},{math.sqrt(mean_m2 + spread_m2):.2f},"
        f"{math.sqrt(max(mean_m2 - spread_m2, 0.0)):.2f},{bearing_deg:.1f},"
        f"{fix.sigma_north_m:.2f},{fix.sigma_east_m:.2f},{fix.sigma_up_m:.2f}"
    )


def _satellite_bodies(epoch: Epoch) -> list[str]:
    sky, fix = epoch.satellites, epoch.fix
    used: list[list[str]] = [[] for _ in _TALKERS]
    visible: list[list[str]] = [[] for _ in _TALKERS]
    columns = (
        sky[name].tolist() for name in ("satellite", "status", "elevation_rad", "azimuth_rad")
    )
    strengths = epoch.observations["cn0_dbhz"][sky["first_row"]].tolist()
    for satellite, status, elevation_rad, azimuth_rad, cn0 in zip(*columns, strengths, strict=True):
        system, number = divmod(satellite, PER_SYSTEM)
        if system < POSITIONING_SYSTEM_COUNT:
            name, angles = f"{number + _NUMBER_OFFSETS[system]:02d}", ","
            if elevation_rad >= 0.0:
                azimuth_deg = round(math.degrees(azimuth_rad)) % 360
                angles = f"{round(math.degrees(elevation_rad)):02d},{azimuth_deg:03d}"
            strength = f"{round(min(cn0, 99)):02d}" if cn0 > 0 else ""
            visible[system].append(f"{name},{angles},{strength}")
            if status == USED:
                used[system].append(name)
    bodies = []
    for system, names in enumerate(used):
        for first in range(0, len(names) if fix else 0, 12):
            assert fix is not None
            slots = ",".join((names[first:] + [""] * 12)[:12])
            dilutions = f"{fix.pdop:.1f},{fix.hdop:.1f},{fix.vdop:.1f}"
            bodies.append(f"GNGSA,A,3,{slots},{dilutions},{system + 1}")
    for talker, entries in zip(_TALKERS, visible, strict=True):
        pages = (len(entries) + 3) // 4
        for page in range(pages):
            shown = ",".join(entries[4 * page : 4 * page + 4])
            bodies.append(f"{talker}GSV,{pages},{page + 1},{len(entries):02d},{shown},0")
    return bodies
