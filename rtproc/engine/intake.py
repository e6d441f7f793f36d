"""The one door by which input reaches the engine, so that a recording can hold all of it."""

import struct

from rtproc.engine.engine import Engine, Inlet
from rtproc.engine.shared_products import picked_up
from rtproc.formats import recording
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import Entry
from rtproc.gnss.errors import RtprocError

MARKER = struct.Struct("<3d")


def take(engine: Engine, inlets: list[Inlet], entry: Entry) -> None:
    """`inlets` are those that the entries number. The caller drains the engine, or expires it."""
    engine.hints.host_ns = entry.host_ns or engine.hints.host_ns
    match entry.kind:
        case recording.DATA:
            inlets[entry.source].put(entry.payload)
        case recording.INTERRUPT:
            inlets[entry.source].interrupt()
        case recording.END:
            inlets[entry.source].end()
        case recording.CHECKPOINT if not engine.status.time_ns:
            try:
                checkpoint = entry.checkpoint or Checkpoint.decode(entry.payload)
            except RtprocError as error:
                raise RtprocError(f"The recorded checkpoint cannot be used: {error}.") from None
            engine.resume(checkpoint)
        case recording.PRODUCT:
            file = picked_up(entry.payload)
            engine.pick_up(file.name, file, live=entry.host_ns > 0)
        case recording.SURVEY if len(entry.payload) == MARKER.size:
            engine.offer_survey(MARKER.unpack(entry.payload))
