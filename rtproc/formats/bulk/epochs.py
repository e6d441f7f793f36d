"""Decodes a run of ordinary epochs in one call.

The usual decoders date an epoch and judge its oddities. An epoch is ordinary if it differs from one
that they have dated only by its time. Whatever is not ordinary ends the run, and goes to them.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from rtproc.formats.bits import read_unsigned
from rtproc.formats.blocks import read_little
from rtproc.formats.framing import NMEA, RTCM, SBF, UBX
from rtproc.formats.rtcm.msm import decode_msm
from rtproc.formats.rtcm.msm_layout import MAXIMUM_CELLS, SYSTEM_OF_DECADE
from rtproc.formats.ubx import layout
from rtproc.formats.ubx.observations import decode_rawx
from rtproc.gnss.observations import Observation
from rtproc.gnss.satellites import SYSTEM_COUNT
from rtproc.gnss.time import MILLISECOND_NS, WEEK_NS
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ref, Row, Table

FRAME, TIME_NS, END_ROW = range(3)
"""The columns of a run's steps. A frame that holds no epoch has a time of zero."""
_MOST_RAWX_BLOCKS = 255
_FIRST_DECADE = min(SYSTEM_OF_DECADE)
_SYSTEMS = constant(list(SYSTEM_OF_DECADE.values()), "i8")
_LAST_LEGACY = 1012
_TIME_BIT, _TIME_BITS = 48, 30
_RAWX_BLOCKS_START, _RAWX_BLOCK_BYTES = 6 + layout.RAWX_HEADER.size, layout.RAWX_BLOCK.itemsize


class MsmEpoch(Row):
    """What the messages of an epoch say of its time."""

    time_ns: int
    step_ms: int  # From the epoch before.
    systems: int  # A bit for each.
    time_fields: Annotated[Ints, SYSTEM_COUNT]


class Run(NamedTuple):
    """What a run's kernel fills."""

    rows: Table[Observation]
    steps: Array
    unread: Array


class RawxScratch(NamedTuple):
    """The same memory as bytes and as fields, since a frame's own bytes are not aligned."""

    raw: Array
    seconds: Array
    blocks: Table[layout.RawxBlock]


def rawx_scratch() -> RawxScratch:
    seconds = np.zeros(1 + _MOST_RAWX_BLOCKS * _RAWX_BLOCK_BYTES // 8)
    blocks: Any = seconds[1:].view(layout.RAWX_BLOCK)
    return RawxScratch(seconds.view(np.uint8), seconds, blocks)


@kernel
def msm_time_field(data: Array, start: int) -> int:
    return read_unsigned(data, 8 * start + _TIME_BIT, _TIME_BITS)


@kernel
def rawx_kind(data: Array, start: int) -> int:
    """Its week, its leap seconds, whether those are known, and its version."""
    known = int(data[start + 18]) & layout.LEAP_SECONDS_KNOWN
    return read_little(data, start + 14, 3) | known << 24 | int(data[start + 19]) << 25


@kernel
def read_msm_run(data: Array, spans: Array, first: int, latest_ref: Ref[MsmEpoch], run: Run) -> int:
    """Epochs that follow the latest at its own step, with its systems. Returns the steps' count."""
    latest, (rows, steps, unread) = latest_ref[0], run
    count = whole_count = end_row = systems = 0
    for index in range(first, len(spans)):
        start, end = spans[index, 0], spans[index, 1]
        is_sentence = data[start] == NMEA and data[start + 1] != SBF
        if not is_sentence and (data[start] != RTCM or end - start < 13):
            break
        message = 0 if is_sentence else read_unsigned(data, 8 * start + 24, 12)
        decade, level = divmod(message, 10)
        if not 0 <= decade - _FIRST_DECADE < len(_SYSTEMS):
            if 1001 <= message <= 1004 or 1009 <= message <= _LAST_LEGACY:
                break
            steps[count, FRAME], steps[count, TIME_NS] = index, 0
            count += 1
            continue
        system = _SYSTEMS[decade - _FIRST_DECADE]
        is_in_step = msm_time_field(data, start) == latest.time_fields[system] + latest.step_ms
        if not (is_in_step and 4 <= level <= 7 and end_row + MAXIMUM_CELLS <= len(rows)):
            break
        added = decode_msm(data[start + 3 : end - 3], system, level, rows[end_row:], unread)
        end_row, systems = end_row + added, systems | 1 << system
        more_follow = read_unsigned(data, 8 * start + _TIME_BIT + _TIME_BITS, 1)
        if added < 0 or (not more_follow and systems != latest.systems):
            break
        if not more_follow:
            latest.time_ns += latest.step_ms * MILLISECOND_NS
            for each in range(SYSTEM_COUNT):
                latest.time_fields[each] += latest.step_ms
            steps[count, FRAME], steps[count, TIME_NS] = index, latest.time_ns
            steps[count, END_ROW] = end_row
            count = whole_count = count + 1
            systems = 0
    return whole_count


@kernel
def read_rawx_run(
    data: Array, spans: Array, first: int, kind: int, scratch: RawxScratch, run: Run
) -> int:
    """Epochs of this `rawx_kind`. Returns the steps' count."""
    rows, steps, unread = run
    count = end_row = 0
    for index in range(first, len(spans)):
        start, end, time_ns = spans[index, 0], spans[index, 1], 0
        if data[start] == UBX and (int(data[start + 2]) << 8 | int(data[start + 3])) == layout.RAWX:
            blocks = (end - 2 - start - _RAWX_BLOCKS_START) // _RAWX_BLOCK_BYTES
            if blocks < 1 or blocks != data[start + 17] or rawx_kind(data, start) != kind:
                break
            for place in range(8):
                scratch.raw[place] = data[start + 6 + place]
            if not 0.0 <= scratch.seconds[0] < 604_800.0 or end_row + blocks > len(rows):
                break
            source, target = data[start + _RAWX_BLOCKS_START : end - 2], scratch.raw[8:]
            for place in range(blocks * _RAWX_BLOCK_BYTES):
                target[place] = source[place]
            end_row += decode_rawx(scratch.blocks[:blocks], kind >> 25, rows[end_row:], unread)
            time_ns = (kind & 0xFFFF) * WEEK_NS + round(scratch.seconds[0] * 1e7) * 100
        steps[count, FRAME], steps[count, TIME_NS], steps[count, END_ROW] = index, time_ns, end_row
        count += 1
    return count
