"""Real atomic clocks with their products, and ways to score a clock against another's."""

import functools
import json
from datetime import datetime, timedelta

import numpy as np

from rtproc.gnss.time import HOUR_NS, from_datetime
from tests.support.data import STATIONS, real, real_files, unpacked
from tests.support.running import rtproc

BRUS_M, BRUX_M = (4027893.6577, 307045.9453, 4919475.1873), STATIONS["BRUX"][1]
_IGS_2011 = ("week*/igs1657[012].sp3.gz", "week*/igs16566*", "week*/igs16571.clk.gz", "week*/P1C1*")
_ANTENNAS_2011 = "models/igs08_1648*"
SETS = {
    "BRUS": ("week*/brus283*", *_IGS_2011, _ANTENNAS_2011),
    "BRUS without ANTEX": ("week*/brus283*", *_IGS_2011),
    "BRUS, two days": ("week*/brus28*", *_IGS_2011, _ANTENNAS_2011),
    "CAGZ": ("week*/cagz283*", *_IGS_2011, _ANTENNAS_2011),
    "BRUX": (*STATIONS["BRUX"][0], "net9*/gbm*.sp3.gz", "net9*/P1C1*", "models/leo16*"),
    "BRUX, broadcast": STATIONS["BRUX"][0],
}


def sources(name):
    return real_files(*SETS[name])


def station_clock_s(text, station):
    """The AR records of clock RINEX by their columns, without the product's own reader."""
    clocks_s = {}
    for line in text.partition("END OF HEADER")[2].splitlines():
        if line.startswith(f"AR {station} "):
            moment = datetime(*map(int, line[8:24].split())) + timedelta(seconds=float(line[24:34]))
            clocks_s[from_datetime(moment)] = float(line[40:59])
    return clocks_s


@functools.cache
def igs_clock_s(station):
    return station_clock_s(unpacked(real("week*/igs16571.clk.gz")).decode(), station)


def less_igs_ns(clocks_s, station="BRUS", after_hours=0):
    """At the IGS's epochs. `clocks_s` is by time."""
    first_ns, theirs_s = min(clocks_s) + after_hours * HOUR_NS, igs_clock_s(station)
    common = [time_ns for time_ns in clocks_s if time_ns in theirs_s and time_ns >= first_ns]
    return 1e9 * np.array([clocks_s[time_ns] - theirs_s[time_ns] for time_ns in common])


def column_s(results, name):
    """One of the clock's, by time."""
    return {epoch.time_ns: getattr(epoch.clock, name) for epoch in results.epochs}


def row_at(clock, tau_s):
    """Of the stability in a summary's `clock`."""
    (row,) = (row for row in clock["stability"] if row["tau_s"] == tau_s)
    return row


def time_clock(out, *arguments):
    """Runs the command. Returns its clock by time, the summary's `clock`, and what it printed."""
    done = rtproc("time", "clock", *arguments, "--out", out)
    (path,) = out.glob("*.clk")
    clock = json.loads((out / "summary.json").read_text())["clock"]
    return station_clock_s(path.read_text(), path.name[:4]), clock, done.stdout.decode()
