"""Names what an observation file holds and is not read, or is read under another name."""

import numpy as np

from rtproc.formats.rinex.columns import NUMBER_OUT_OF_RANGE, UNLISTED_SYSTEM, Columns, modern_name
from rtproc.formats.rinex.header import ObservationHeader
from rtproc.formats.tally import Tally
from rtproc.gnss.records import Record
from rtproc.gnss.satellites import BEIDOU, PER_SYSTEM, SYSTEM_LETTERS, SYSTEM_NAMES
from rtproc.numerics.rows import Table


def note_readings(header: ObservationHeader, tally: Tally) -> list[Record]:
    """Of types that no version of RINEX defines, and that are read all the same."""
    types = header.types.get("C", [])
    guessed = [
        name
        for name in types
        if name[1:] == "1C" and modern_name(name, BEIDOU, types, header.version) != name
    ]
    text = f"BeiDou has no signal 1C, so {' '.join(guessed)} are read as B1I, which RINEX names 2I."
    return tally.warn_once(0, "type_renamed", text) if guessed else []


def name_unread(
    header: ObservationHeader, table: Table[Columns], tally: Tally, time_ns: int
) -> list[Record]:
    """What the column table has marked since the last call."""
    found: list[Record] = []
    for system in np.flatnonzero(table["news"]).tolist():
        columns, name = table[system], SYSTEM_NAMES[system]
        news, columns.news = columns.news, 0
        if news & NUMBER_OUT_OF_RANGE:
            reason = f"numbers run from 1 to {PER_SYSTEM - 1} here"
            found += tally.leave_out(time_ns, "satellites with other numbers", reason)
        if news & UNLISTED_SYSTEM:
            reason = "the header lists no observation types for that system"
            found += tally.leave_out(time_ns, f"the {name} satellites", reason)
        types = header.types.get(SYSTEM_LETTERS[system] if header.version >= 3 else " ", [])
        named = {word for what in tally.unused if what.startswith(name) for word in what.split()}
        unread = [each for each, marked in zip(types, columns.unread, strict=False) if marked]
        if unread := [each for each in unread if each not in named]:
            # Channel numbers and ionospheric delays are no measurements.
            is_routine = all(each[0] in "XI" for each in unread)
            what = f"{name} observation type{'s' * (len(unread) > 1)} {' '.join(unread)}"
            reason = f"no code, phase, Doppler or strength of a {name} signal has such a name"
            found += tally.leave_out(time_ns, what, reason, is_routine=is_routine)
    return found
