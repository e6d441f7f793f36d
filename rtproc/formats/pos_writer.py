"""Positions in the solution format of RTKLIB, with latitude, longitude and ellipsoidal height."""

import math

from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import iso_text

_SBAS, _SINGLE, _PPP, _DEAD_RECKONING = 3, 5, 6, 7
_HEADER = (
    b"% program   : rtproc\r\n"
    b"% (lat/lon/height=WGS84/ellipsoidal,Q=3:sbas,5:single,6:ppp,7:dr,ns=# of satellites)\r\n"
    b"%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)"
    b"   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\r\n"
)
"""RTKLIB takes the time scale, the columns and their separator from the last line."""
_LINE = "%s %14.9f %14.9f %10.4f %3d %3d" + 6 * " %8.4f" + "   0.00    0.0\r\n"


class PosEncoder:
    def __init__(self) -> None:
        self._has_begun = False

    def greeting(self) -> bytes:
        """For a reader that has missed the start."""
        return _HEADER if self._has_begun else b""

    def encode(self, epoch: Epoch) -> bytes:
        if (fix := epoch.fix) is None:
            return b""
        start, self._has_begun = b"" if self._has_begun else _HEADER, True
        line = _LINE % (
            iso_text(fix.measured_ns).replace("-", "/").replace("T", " "),
            fix.latitude_deg,
            fix.longitude_deg,
            fix.height_m,
            _quality(fix),
            fix.satellites,
            fix.sigma_north_m,
            fix.sigma_east_m,
            fix.sigma_up_m,
            _signed_root_m(fix.east_north_covariance_m2),
            _signed_root_m(fix.east_up_covariance_m2),
            _signed_root_m(fix.north_up_covariance_m2),
        )
        return start + line.encode()


def _quality(fix: Fix) -> int:
    """As in RTKLIB, a code position is single even with precise orbits."""
    if fix.solution == "code":
        return _SBAS if fix.mode == "sbas" else _SINGLE
    return _PPP if fix.solution == "phase" else _DEAD_RECKONING


def _signed_root_m(covariance_m2: float) -> float:
    return math.copysign(math.sqrt(abs(covariance_m2)), covariance_m2)
