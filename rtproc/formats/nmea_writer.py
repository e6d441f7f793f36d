"""Positions as NMEA 0183 version 4.11 sentences.

They are on the path whose latency counts, so they are formatted here and not by pynmeagps.
"""

import math

import numpy as np

from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.sky import USED
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS, to_datetime
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

_TALKERS = ("GP", "GL", "GA", "GB")
_NUMBER_OFFSETS = (0, 64, 0, 0)
_MINUTE_PARTS = 10**7
_START, _END = b"$*"
_HEXADECIMAL = constant(list(b"0123456789ABCDEF"), "u1")
_TWO_DIGITS = (*(f"{number:02d}" for number in range(128)), "")
_THREE_DIGITS = (*(f"{number:03d}" for number in range(360)), "")
"""Index -1 is an empty field."""


def sentences(bodies: list[str]) -> bytes:
    text = bytearray("$" + "*00\r\n$".join(bodies) + "*00\r\n", "ascii")
    _fill_checksums(np.frombuffer(text, np.uint8))
    return bytes(text)


@kernel
def _fill_checksums(text: Array) -> None:
    checksum = 0
    for index in range(len(text)):
        if text[index] == _END:
            text[index + 1], text[index + 2] = (
                _HEXADECIMAL[checksum >> 4],
                _HEXADECIMAL[checksum & 15],
            )
        checksum = 0 if text[index] == _START else checksum ^ int(text[index])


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
    return sentences([f"GPGGA,{clock},{position},1,12,1.0,{height_m:.3f},M,0.0,M,,"])


def encode_nmea(epoch: Epoch) -> bytes:
    """GGA, RMC, GSA, GSV, GST and ZDA. Without a fix, GGA and RMC say so."""
    clock, day, month, year = _clock_and_date(epoch.time_ns, epoch.leap_seconds)
    date, fix = f"{day:02d}{month:02d}{year % 100:02d}", epoch.fix
    if fix is None:
        bodies = [f"GNGGA,{clock},,,,,0,00,,,M,,M,,", f"GNRMC,{clock},V,,,,,,,{date},,,N,V"]
    else:
        position = _place(fix.latitude_deg, fix.longitude_deg)
        quality, mode = ("2", "D") if fix.mode != "broadcast" else ("1", "A")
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
    return sentences(bodies)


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


@kernel
def _sky_numbers(rows: Array, sky: Array) -> Array:
    """System, NMEA number, elevation, azimuth, strength and use; -1 where not known."""
    numbers, count = np.empty((len(sky), 6), np.int64), 0
    for view in sky:
        system, number = divmod(view.satellite, PER_SYSTEM)
        if system < POSITIONING_SYSTEM_COUNT:
            risen, cn0_dbhz = view.elevation_rad >= 0.0, rows[view.first_row].cn0_dbhz
            numbers[count, 0], numbers[count, 1] = system, number + _NUMBER_OFFSETS[system]
            numbers[count, 2] = round(math.degrees(view.elevation_rad)) if risen else -1
            numbers[count, 3] = round(math.degrees(view.azimuth_rad)) % 360 if risen else -1
            numbers[count, 4] = round(min(cn0_dbhz, 99.0)) if cn0_dbhz > 0.0 else -1
            numbers[count, 5] = view.status == USED
            count += 1
    return numbers[:count]


def _satellite_bodies(epoch: Epoch) -> list[str]:
    fix, digits = epoch.fix, _TWO_DIGITS
    used: list[list[str]] = [[] for _ in _TALKERS]
    visible: list[list[str]] = [[] for _ in _TALKERS]
    for system, number, elevation, azimuth, strength, is_used in _sky_numbers(
        epoch.observations, epoch.satellites
    ).tolist():
        visible[system].append(
            f"{digits[number]},{digits[elevation]},{_THREE_DIGITS[azimuth]},{digits[strength]}"
        )
        if is_used:
            used[system].append(digits[number])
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
