"""A calibration as JSON, and its exports as CSV and Bias-SINEX."""

import re
from collections import Counter
from datetime import datetime

import msgspec

from rtproc.gnss.calibration import FORMAT_VERSION, Calibration
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.version import __version__

_NANOSECOND_M = LIGHT_SPEED_M_S * 1e-9
_SINEX_COLUMNS = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
    "__ESTIMATED_VALUE____ _STD_DEV___"
)


def encode_calibration(calibration: Calibration) -> bytes:
    return msgspec.json.format(msgspec.json.encode(calibration)) + b"\n"


def decode_calibration(text: str) -> Calibration:
    """Raises RtprocError with the reason, as the rest of a sentence about the file."""
    try:
        fields = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise RtprocError(f"is damaged or is no calibration ({error}); use a whole copy.") from None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if type(version) is not int or version < 1:
        raise RtprocError("has no format_version; give a file that `rtproc calibrate` wrote.")
    if version > FORMAT_VERSION:
        raise RtprocError(
            f"has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade rtproc."
        )
    try:
        calibration = msgspec.convert(fields, Calibration)
    except msgspec.ValidationError as error:
        reason = str(error).replace("`", "").replace("$.", "")
        raise RtprocError(
            f"is damaged or is no calibration ({reason}); use a whole copy."
        ) from None
    counts = Counter((entry.satellite, entry.signal) for entry in calibration.biases)
    if not counts:
        raise RtprocError("holds no biases; calibrate again.")
    if max(counts.values()) > 1:
        raise RtprocError(f"lists {' '.join(counts.most_common(1)[0][0])} twice; keep one entry.")
    return calibration


def calibration_csv(calibration: Calibration) -> bytes:
    lines = ["satellite,channel,signal,bias_m,sigma_m,passes,partial"]
    lines += [
        f"{entry.satellite},{entry.channel},{entry.signal},{entry.bias_m:.4f},"
        f"{entry.sigma_m:.4f},{entry.passes},{int(calibration.partial)}"
        for entry in calibration.biases
    ]
    return "\n".join([*lines, ""]).encode()


def calibration_sinex(calibration: Calibration, created: datetime) -> bytes:
    """Bias-SINEX 1.00, with a line for each satellite and code at this station.

    The format has no place for a pair's bias, which follows from those of its two codes.
    """
    station = re.sub(r"[^A-Z0-9]", "", calibration.equipment.marker.upper())[:9] or "SITE"
    start = _sinex_time(datetime.fromisoformat(calibration.spans_gps[0][0]))
    end = _sinex_time(datetime.fromisoformat(calibration.spans_gps[-1][1]))
    codes = [entry for entry in calibration.biases if "+" not in entry.signal]
    lines = [
        f"%=BIA 1.00 RTP {_sinex_time(created)} RTP {start} {end} A {len(codes):08d}",
        "+FILE/REFERENCE",
        f" {'DESCRIPTION':18} {'PARTIAL ' * calibration.partial}GLONASS receiver calibration",
        f" {'OUTPUT':18} Satellite and receiver delay together; zero mean per code",
        f" {'SOFTWARE':18} rtproc {__version__}",
        "-FILE/REFERENCE",
        "+BIAS/DESCRIPTION",
        f" {'DETERMINATION_METHOD':39} CLOCK_ANALYSIS",
        f" {'BIAS_MODE':39} ABSOLUTE",
        f" {'TIME_SYSTEM':39} G",
        "-BIAS/DESCRIPTION",
        "+BIAS/SOLUTION",
        _SINEX_COLUMNS,
        *(
            f" OSB  R    {entry.satellite} {station:9} {entry.signal:9} {start} {end} ns   "
            f"{entry.bias_m / _NANOSECOND_M:21.4f} {entry.sigma_m / _NANOSECOND_M:11.4f}"
            for entry in codes
        ),
        "-BIAS/SOLUTION",
        "%=ENDBIA",
    ]
    return "\n".join([*lines, ""]).encode()


def _sinex_time(moment: datetime) -> str:
    return f"{moment:%Y:%j}:{3600 * moment.hour + 60 * moment.minute + moment.second:05d}"
