"""Our fixes and RTKLIB's single-frequency ones, scored against the same truth."""

import re
from datetime import datetime

import numpy as np

from tests.support import rtklib
from tests.support.data import unpacked
from tests.support.running import process
from tests.support.truth import score

_GPS_EPOCH, _WEEK_S = datetime(1980, 1, 6), 604_800
ALL_SYSTEMS = "pos1-navsys=61\npos1-elmask=10\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
SOLUTIONS = {
    "RTKLIB, L1": ALL_SYSTEMS,
    "RTKLIB, two frequencies": ALL_SYSTEMS.replace("brdc", "dual-freq"),
}


def peers_errors_m(known, paths, folder, options):
    fixes_m = rtklib.position(paths, folder, options)
    seconds = [(time - _GPS_EPOCH).total_seconds() % _WEEK_S for time in fixes_m]
    if not fixes_m:
        return np.empty((0, 3))
    return known.errors_m(seconds, list(fixes_m.values()))[1]


def as_rinex(known, folder, start=""):
    """RINEX as it is, or a capture as `convbin` converts it. RTCM needs its start."""
    if len(known.paths) > 1:
        return rtklib.plain_files(known.paths, folder)
    return rtklib.convert(unpacked(known.paths[0]), folder, start)[:2]


def heights_without_klobuchar_m(known, folder, start=""):
    """The RMS errors of our heights and of RTKLIB's, on L1, from files without the terms."""
    paths = as_rinex(known, folder, start)
    for path in paths[1:]:
        path.write_bytes(
            re.sub(rb".*(IONOSPHERIC CORR|ION ALPHA|ION BETA).*\n", b"", path.read_bytes())
        )
    ours_m = score(known, process(*paths, frequencies="single", corrections="broadcast")).errors_m
    theirs_m = peers_errors_m(known, paths, folder, ALL_SYSTEMS)
    return tuple(np.sqrt(np.mean(errors_m[:, 2] ** 2)) for errors_m in (ours_m, theirs_m))
