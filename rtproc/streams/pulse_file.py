"""The run folder's time pulses, for a counter's readings. Without TIM-TP there is no file."""

import math
from collections.abc import Iterable

from rtproc.gnss.records import TimePulse
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import iso_text
from rtproc.streams.data_files import DataFile

HEADER = b"time_gps,time_base,quantization_error_s,locked\n"


def prepare_flush(file: DataFile, epochs: Iterable[Epoch]) -> list[DataFile]:
    """The file, if these epochs give it something new."""
    if not (rows := "".join(_row(pulse) for epoch in epochs for pulse in epoch.pulses)):
        return []
    file.write((b"" if file.exists else HEADER) + rows.encode())
    return [file]


def _row(pulse: TimePulse) -> str:
    error_s = pulse.quantization_error_s
    error = "" if math.isnan(error_s) else repr(error_s)
    return f"{iso_text(pulse.pulse_ns)},{pulse.time_base},{error},{pulse.is_locked:d}\n"
