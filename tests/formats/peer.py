"""Holds what a stream decodes to against what convbin makes of the same bytes."""

import math

import pytest

from rtproc import satellite_name, signal_name
from rtproc.gnss.ephemeris import EPHEMERIS_FIELDS
from rtproc.gnss.records import Ephemerides, Observations, SbasMessage
from rtproc.gnss.time import SECOND_NS, WEEK_NS, to_datetime
from tests.support import rtklib
from tests.support.running import decode

_KINDS = {"C": "code_m", "L": "phase_cycles", "D": "doppler_hz", "S": "cn0_dbhz"}
_RESOLUTION = 0.0011
"""RINEX has three decimals, and RTKLIB holds the Doppler in single precision."""
_OWN_BOOK_KEEPING = ("sent_ns", "accuracy_m")


def observations(data, **hints):
    """As {time: {(satellite, type): (value, indicators)}}."""
    return {
        to_datetime(epoch.time_ns): {
            (satellite_name(row.satellite), kind + signal_name(row.satellite, row.signal)): (
                float(row[field]),
                int(row.indicators),
            )
            for row in epoch.rows
            for kind, field in _KINDS.items()
            if not math.isnan(row[field])
        }
        for epoch in decode(data, Observations, **hints)
    }


def check_observations(data, path, kinds="CLDS"):
    ours, peer = observations(data), rtklib.read_observations(path.read_text())
    assert peer
    assert ours.keys() == peer.keys()
    for time, values in peer.items():
        for key, (value, flags) in values.items():
            if key[1][0] in kinds:
                assert abs(ours[time][key][0] - value) < _RESOLUTION, (time, key)
            assert key[1][0] != "L" or ours[time][key][1] & 2 == flags & 2, (time, key)


def ephemerides(data):
    rows = [row for record in decode(data, Ephemerides) for row in record.rows]
    rows = [row for row in rows if not row.is_cnav]  # RTKLIB reads none.
    return {(row.satellite, row.orbit_time_ns, row.is_fnav): row for row in rows}


def check_ephemerides(ours, theirs, ignored=()):
    """Each of theirs is among ours. Returns the letters of their systems."""
    for key, row in theirs.items():
        for name in set(EPHEMERIS_FIELDS) - {*_OWN_BOOK_KEEPING, *ignored}:
            expected = row[name] if name.endswith("_ns") else pytest.approx(row[name], 2e-7, 1e-20)
            assert ours[key][name] == expected, (satellite_name(row.satellite), name)
    return {satellite_name(satellite)[0] for satellite, _, _ in theirs}


def check_sbas(data, path, stamp_lag_s):
    """`stamp_lag_s` is how long after a message's start the receiver stamps it."""
    lines = [line.split() for line in path.read_text().splitlines()]
    peer = [(int(line[0]), int(line[1]) - stamp_lag_s, int(line[2]), line[5]) for line in lines]
    ours = [
        (
            message.sent_ns // WEEK_NS,
            message.sent_ns % WEEK_NS // SECOND_NS,
            message.prn,
            f"{int.from_bytes(message.data[:29]) >> 6 << 6:058X}",
        )
        for message in decode(data, SbasMessage)
    ]
    assert ours == peer
    assert ours
