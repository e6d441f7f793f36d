"""Runs the feed for chrony on clocks of its own, for the tests and the benchmark."""

import struct
from typing import NamedTuple

from rtproc import Engine, Epoch, Settings
from rtproc.streams.arrivals import Arrivals
from rtproc.streams.time_samples import TimeSamples
from tests.support.running import feed

ALARMS = ("jamming", "spoofing")
SAMPLE = struct.Struct("=qqdiiii")
HOST_START_S = 1_700_000_000
"""What the computer's clock reads at the first epoch, which is years off."""


class Outcome(NamedTuple):
    time_s: float
    """Since the scenario's start."""
    cause: str
    utc_s: float | None = None
    """As chronyd would take it from the sample, as a Unix time."""
    leap: int | None = None


def fed(stream, arrival_s=lambda time_s: time_s, heeded=ALARMS, **settings):
    """Each burst of a simulation arrives in one piece, and is processed 20 ms later."""
    engine, arrivals, now_ns = Engine(Settings(**settings)), Arrivals(), 0
    engine.vouch_for_time(heeded)
    inlet = engine.add_inlet("receiver", live=True)
    samples = TimeSamples(engine.status, arrivals, lambda: (now_ns, HOST_START_S * 10**9 + now_ns))
    outcomes = []
    for burst in stream.bursts:
        piece_ns = round((1 + arrival_s(burst.time_s)) * 1e9)
        now_ns = piece_ns + 20_000_000
        inlet.put(burst.data)
        decoder = inlet.decoder
        arrivals.note(0, piece_ns, decoder.tally.messages.total(), decoder.calendar.epoch_ns)
        for result in engine.drain():
            if not isinstance(result, Epoch):
                continue
            if data := samples.encode(result):
                seconds, microseconds, offset_s, _, leap, _, _ = SAMPLE.unpack(data)
                utc_s = seconds + microseconds * 1e-6 + offset_s
                outcomes.append(Outcome(burst.time_s, "", utc_s, leap))
            else:
                outcomes.append(Outcome(burst.time_s, samples.doubt.cause))
    return outcomes


def doubts(*sources, **settings):
    """The engine's verdict on each epoch of recorded data."""
    engine = Engine(Settings(**settings))
    engine.vouch_for_time(ALARMS)
    return [engine.status.time_doubt for each in feed(engine, sources) if isinstance(each, Epoch)]
